"""From the rows of a finished run to its indices, and the doubts about them."""

import math

import numpy as np

from mfmc.design.groups import samples_per_model
from mfmc.design.moments import varies
from mfmc.errors import ComputationError
from mfmc.inference.diagnostics import gathered
from mfmc.inference.sobol_indices import Pair, shares
from mfmc.inputs.dependence import listed
from mfmc.jobs.sensitivity.stages import Run
from mfmc.results.sensitivity import Index, Indices, Level, Sensitivity

_FEW_ROWS = 64
_ROUGH = 0.15  # A relative error of the variance at which its ratios are far from Gaussian.
_UNSEEN_ROWS = 1.5
_LAST_DIGITS = 1e-11


def summarise(run: Run) -> Sensitivity:
    sampler, plan, request = run.sampler, run.plan, run.request
    outputs, doubted, unseen = {}, {}, _unseen(run)
    for q, name in enumerate(run.pilot.outputs):
        outputs[name], doubts = _indices(run, q, unseen)
        doubted[name] = [f"{name}: {text}" for text in doubts]
    warnings = sampler.warnings() + gathered(doubted, ())
    levels = list(zip(plan.ladder.levels, plan.ladder.rows, strict=True))
    if levels[0][1] < _FEW_ROWS and not all(map(run.is_everything, request.groups)):
        warnings.append(
            f"each index rests on only {levels[0][1]} changes of the fine model's inputs, so its "
            "interval may be too short; raise the budget, or join inputs in groups"
        )
    if run.noisy:
        warnings.append(
            f"{run.models.names[0]} takes a seed, so the variance includes its own noise, which has no "
            "index; the total indices include their interactions with it"
        )
    counts = samples_per_model(plan.ladder.levels, [n * request.width for n in plan.ladder.rows])
    reason = "the pilot shows too little gain for its cost"
    left_out = {name: reason for k, name in enumerate(run.models.names) if k not in counts}
    left_out |= run.pilot.drop_reasons(run.models.names)
    return Sensitivity(
        outputs=outputs,
        groups=request.groups,
        levels=[Level([run.models.names[k] for k in level], rows) for level, rows in levels],
        samples={run.models.names[k]: count for k, count in counts.items()},
        training={run.models.names[k]: count for k, count in plan.training.items()},
        left_out=left_out,
        costs=dict(zip(run.models.names, plan.costs, strict=True)),
        budget=request.budget,
        cost=plan.training_cost + sum(count * plan.costs[k] for k, count in counts.items()),
        pilot_samples=plan.pilot[0],
        pilot_cost=sum(count * plan.costs[k] for k, count in enumerate(plan.pilot)),
        evaluated=sampler.evaluated,
        seconds={key: sampler.seconds[key] for key in ("setup", "pilot", "training", "sampling")},
        warnings=warnings,
        provenance=sampler.provenance,
    )


def _unseen(run: Run) -> float:
    """What each interval must allow for failures of surrogates that the fine rows may have missed.

    A stand-in is about a standard deviation off, so each such row moves an index by about 1 / rows.
    """
    losses, (models, *_), (rows, *_) = (
        run.sampler.losses(),
        run.plan.ladder.levels,
        run.plan.ladder.rows,
    )
    tallies = [losses.tally(k) for k in models[1:] if k < len(run.sampler.pool)]
    return min(2 * sum(failed / tried for failed, tried in tallies if tried), _UNSEEN_ROWS / rows)


def _widened(index: Index, by: float) -> Index:
    half = math.hypot(index.interval[1] - index.value, by)
    return Index(index.value, (index.value - half, index.value + half)) if by else index


def _pairs(run: Run, q: int) -> list[Pair]:
    pairs: list[Pair] = []
    for level, values in zip(run.plan.ladder.levels, run.values, strict=True):
        upper, lower = run.predictors.pair(level, values, q).reshape(2, -1, run.request.width)
        pairs.append((upper, lower))
    upper, lower = pairs[-1]  # Corrections may remain, but they have no level of their own.
    return [*pairs[:-1], (upper, np.zeros_like(lower))]


def _indices(run: Run, q: int, unseen: float) -> tuple[Indices, list[str]]:
    fine, groups, doubts = run.values[0][:, 0, q], list(run.request.groups), []
    if not varies(fine):
        message = f"it is constant at {fine[0]:.8g} in {len(fine)} samples, so it has no indices"
        if varies(run.pilot.values[:, 0, q]):
            message = "it changes too rarely for this budget to give indices; raise the budget"
        return Indices({}, {}, 0.0, message), [message]
    pairs = _pairs(run, q)
    if not (found := shares(pairs)):
        doubts.append("the surrogates gave a negative variance, so only the fine samples are used")
        alone = (fine - fine[0] - np.mean(fine - fine[0])).reshape(pairs[0][0].shape)
        if not (found := shares([(alone, 0 * alone)])):
            raise ComputationError(f"the output {run.pilot.outputs[q]} overflows; scale it down")
    first, total = (
        {name: _widened(index, unseen) for name, index in zip(groups, own, strict=True)}
        for own in (found.first, found.total)
    )
    idle = [name for name, moved in zip(groups, _moved(run, q), strict=True) if not moved]
    known = dict.fromkeys(idle, 0.0) | dict.fromkeys(filter(run.is_everything, groups), 1.0)
    for name, value in known.items():
        first[name] = total[name] = Index(value, (value, value))
    if idle:
        doubts.append(
            f"no change of {listed(idle)} had any effect, so those indices are given as 0; an "
            f"effect rarer than about 3 in {len(pairs[0][0])} may have been missed"
        )
    if found.doubt > _ROUGH and len(known) < len(groups):
        doubts.append(
            f"the variance itself has a standard error of {found.doubt:.0%}, as with heavy tails, "
            "rare events or a small budget, so the intervals may be too short"
        )
    if found.std < _LAST_DIGITS * np.abs(fine).max():
        doubts.append("it varies only in its last digits, so the indices may be those of round-off")
    return Indices(first, total, found.std), doubts


def _moved(run: Run, q: int) -> np.ndarray:
    """For each group, whether changing it ever changed a model. A fit responds to every input."""
    moved = np.zeros(len(run.request.groups), bool)
    for level, values in zip(run.plan.ladder.levels, run.values, strict=True):
        real = values[:, np.array(level) < len(run.sampler.pool), q]
        rows = real.reshape(len(real) // run.request.width, run.request.width, -1)
        moved |= (rows[:, 2:] != rows[:, :1]).any(axis=(0, 2))
    return moved
