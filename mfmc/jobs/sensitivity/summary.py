"""Builds the result of a finished sensitivity analysis: Sobol indices, warnings and costs.

A row is one pick-freeze sample: a model's values at two independent inputs A and B, and at A with
each group of inputs in turn taken from B. Level 0 holds the fine (high-fidelity) model.
"""

import math

import numpy as np

from mfmc.design.groups import samples_per_model
from mfmc.design.moments import varies
from mfmc.errors import ComputationError
from mfmc.inference.diagnostics import merge_warnings
from mfmc.inference.sobol_indices import LevelValues, estimate_indices
from mfmc.inference.solver_noise import describe_noise, is_noise, noise_warnings
from mfmc.inputs.dependence import join_names
from mfmc.jobs.sensitivity.stages import SensitivityRun
from mfmc.results.sensitivity import Index, Indices, Level, Sensitivity

# All of these constants are heuristics.
_FEW_FINE_ROWS = 64  # Fewer rows of the fine model bring a warning.
# If the output's variance has a larger relative standard error, the indices are far from Gaussian.
_MAX_VARIANCE_ERROR = 0.15
_MAX_UNSEEN_FAILED_ROWS = 1.5  # The intervals allow for at most so many missed rows with a failure.
_ROUND_OFF = 1e-11  # A std below this share of the output's largest value may be round-off.


def summarise(run: SensitivityRun) -> Sensitivity:
    """The indices of every output of a finished run, with its warnings and costs."""
    sampler, plan, request, names = run.sampler, run.plan, run.request, run.models.names
    outputs, output_warnings, allowance = {}, {}, _failure_allowance(run)
    for q, name in enumerate(run.pilot.outputs):
        outputs[name], texts = _indices(run, q, allowance)
        output_warnings[name] = [f"{name}: {text}" for text in texts]
    warnings = sampler.warnings() + merge_warnings(output_warnings, ())
    levels, rows = plan.ladder.levels, plan.ladder.rows
    if rows[0] < _FEW_FINE_ROWS and not all(map(run.holds_all_randomness, request.groups)):
        warnings.append(
            f"each index rests on only {rows[0]} changes of the fine model's inputs, so its "
            "interval may be too short; raise the budget, or join inputs in groups"
        )
    if run.noisy:
        warnings.append(
            f"{names[0]} takes a seed, so the variance includes its own noise, which has no "
            "index; the total indices include their interactions with it"
        )
    counts = samples_per_model(levels, [n * request.row_width for n in rows])
    reason = "the pilot shows too little gain for its cost"
    left_out = {name: reason for k, name in enumerate(names) if k not in counts}
    left_out |= run.pilot.drop_reasons(names)
    return Sensitivity(
        outputs=outputs,
        groups=request.groups,
        levels=[Level([names[k] for k in level], n) for level, n in zip(levels, rows, strict=True)],
        samples={names[k]: count for k, count in counts.items()},
        training={names[k]: count for k, count in plan.training_counts.items()},
        left_out=left_out,
        costs=dict(zip(names, plan.costs, strict=True)),
        budget=request.budget,
        cost=plan.training_cost + sum(count * plan.costs[k] for k, count in counts.items()),
        pilot_samples=plan.pilot[0],
        pilot_cost=sum(count * plan.costs[k] for k, count in enumerate(plan.pilot)),
        evaluated=sampler.evaluated,
        seconds={key: sampler.seconds[key] for key in ("setup", "pilot", "training", "sampling")},
        warnings=warnings,
        provenance=sampler.provenance,
    )


def _failure_allowance(run: SensitivityRun) -> float:
    """The half-width to add to each interval for surrogate failures that level 0 may have missed.

    A failed sample's imputed value is about a standard deviation off, so each row that holds one
    moves an index by about 1 / rows.
    """
    losses, models, rows = (
        run.sampler.failure_summary(),
        run.plan.ladder.levels[0],
        run.plan.ladder.rows[0],
    )
    tallies = [losses.tally(k) for k in models[1:] if k < len(run.sampler.pool)]
    failure_rate = sum(failed / tried for failed, tried in tallies if tried)
    return min(2 * failure_rate, _MAX_UNSEEN_FAILED_ROWS / rows)


def _widened(index: Index, allowance: float) -> Index:
    """The index with `allowance` added in quadrature to the half-width of its interval."""
    half = math.hypot(index.interval[1] - index.value, allowance)
    return Index(index.value, (index.value - half, index.value + half)) if allowance else index


def _predictor_pairs(run: SensitivityRun, output: int) -> list[LevelValues]:
    """For each level, its predictor of the fine model and the next level's, on its own rows.

    Each has shape (rows, row width). The last level has no next one, and gets zeros.
    """
    pairs: list[LevelValues] = []
    for level, values in zip(run.plan.ladder.levels, run.values, strict=True):
        pair = run.predictors.predict_pair(level, values, output)
        upper, lower = pair.reshape(2, -1, run.request.row_width)
        pairs.append((upper, lower))
    upper, lower = pairs[-1]  # Fitted corrections may remain, but they have no level of their own.
    return [*pairs[:-1], (upper, np.zeros_like(lower))]


def _indices(run: SensitivityRun, output: int, allowance: float) -> tuple[Indices, list[str]]:
    """One output's first-order and total indices, and the warnings about them.

    Each interval is widened by `allowance`, in quadrature.
    """
    fine, groups = run.values[0][:, 0, output], list(run.request.groups)
    model, name = run.sampler.pool[0], run.pilot.outputs[output]
    if not varies(fine) or is_noise(model, fine):
        message = f"it is constant at {fine[0]:.8g} in {len(fine)} samples, so it has no indices"
        if varies(pilot := run.pilot.values[:, 0, output]) and not is_noise(model, pilot):
            message = "it changes too rarely for this budget to give indices; raise the budget"
        elif varies(fine):
            message = f"{describe_noise(model, fine)}, so it has no indices"
        return Indices({}, {}, 0.0, message), [message]
    warnings = noise_warnings(model, name, fine, "indices")
    pairs = _predictor_pairs(run, output)
    if not (found := estimate_indices(pairs)):
        warnings.append(
            "the surrogates gave a negative variance, so only the fine samples are used"
        )
        centred = (fine - fine[0] - np.mean(fine - fine[0])).reshape(pairs[0][0].shape)
        if not (found := estimate_indices([(centred, 0 * centred)])):
            raise ComputationError(f"the output {name} overflows; scale it down")
    first, total = (
        {name: _widened(index, allowance) for name, index in zip(groups, indices, strict=True)}
        for indices in (found.first, found.total)
    )
    effects = zip(groups, _had_effect(run, output), strict=True)
    inert = [name for name, had_effect in effects if not had_effect]
    known = dict.fromkeys(inert, 0.0) | dict.fromkeys(filter(run.holds_all_randomness, groups), 1.0)
    for name, value in known.items():
        first[name] = total[name] = Index(value, (value, value))
    if inert:
        warnings.append(
            f"no change of {join_names(inert)} had any effect, so those indices are given as 0; an "
            f"effect rarer than about 3 in {len(pairs[0][0])} may have been missed"
        )
    if found.variance_relative_error > _MAX_VARIANCE_ERROR and len(known) < len(groups):
        warnings.append(
            f"the variance itself has a standard error of {found.variance_relative_error:.0%}, "
            "as with heavy tails, rare events or a small budget, so the intervals may be too short"
        )
    if found.std < _ROUND_OFF * np.abs(fine).max():
        warnings.append(
            "it varies only in its last digits, so the indices may be those of round-off"
        )
    return Indices(first, total, found.std), warnings


def _had_effect(run: SensitivityRun, output: int) -> np.ndarray:
    """For each group of inputs, whether changing it ever changed this output of a user's model.

    Fitted surrogates do not count, as they respond a little to every input.
    """
    had_effect, width = np.zeros(len(run.request.groups), bool), run.request.row_width
    for level, values in zip(run.plan.ladder.levels, run.values, strict=True):
        solved = values[:, np.array(level) < len(run.sampler.pool), output]
        rows = solved.reshape(len(solved) // width, width, -1)
        had_effect |= (rows[:, 2:] != rows[:, :1]).any(axis=(0, 2))
    return had_effect
