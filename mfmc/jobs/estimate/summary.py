"""From a finished run to its `Result`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mfmc.design import plans
from mfmc.design.allocation import unused
from mfmc.design.groups import group_costs, samples_per_model
from mfmc.design.tolerances import NEAR_ZERO, by_output
from mfmc.errors import ComputationError
from mfmc.inference import intervals
from mfmc.inference.diagnostics import doubts, gathered
from mfmc.inference.functionals import Functionals
from mfmc.inference.means import FEW, Mean, Samples
from mfmc.inputs.streams import SCRAMBLINGS
from mfmc.jobs.estimate.stages import Run
from mfmc.jobs.pilot import typical_cost
from mfmc.results.curves import in_short
from mfmc.results.estimate import Group, Output, Result, Step

type Thresholds = Sequence[float] | Mapping[str, Sequence[float]]

_KEPT_VALUES = 20_000
_KEPT_IN_ALL = 200_000
_TRACED = 6  # Components of a long curve that get a history.
_HISTORY_STEPS = 13  # Each has √2 times the samples of the one before.
_SMALL_PILOT = 20


def summarise(run: Run, quantiles: Sequence[float], thresholds: Thresholds) -> Result:
    sampler, request, pilot = run.sampler, run.request, run.pilot
    timings = [sampler.timings(need) for need in run.needs()]
    if pilot is None and sampler.pool[0].cost is None:
        run.plan = replace(run.plan, costs=[typical_cost(timings[0])])
    plan, design = run.plan, run.plan.design
    weights = {name: run.weights(name) for name in run.samples}
    outputs, doubted, named = {}, {}, list(run.samples)
    if isinstance(thresholds, Mapping):
        levels = by_output(thresholds, named, "thresholds")
    else:
        levels = dict.fromkeys(named, thresholds)
    traced = set(in_short(named, _TRACED))
    for name, samples in run.samples.items():
        mean = samples.mean(weights[name])
        history = _history(samples, weights[name], plan) if name in traced else []
        outputs[name] = _output(run, name, mean, quantiles, levels.get(name, ()), history)
        doubted[name] = doubts(name, mean, samples, run.models.names)
    constant = {name for name, own in run.samples.items() if not np.ptp(own.fine)}
    warnings = sampler.warnings() + gathered(_near_zero(run, outputs, doubted), constant)
    if len(design.groups) > 1 and request.pilot < _SMALL_PILOT:
        warnings.append(f"a pilot of {request.pilot} gives rough correlations, and so a poor plan")

    counts = samples_per_model(design.groups, design.counts)
    used = {
        run.models.names[k]: n for k, n in sorted(counts.items(), key=lambda kn: (kn[0] > 0, kn[1]))
    }
    groups = [
        Group(
            [run.models.names[k] for k in group],
            design.counts[g],
            stream.label,
            {name: w[g, list(group)].tolist() for name, w in weights.items()},
        )
        for g, (group, stream) in enumerate(
            zip(design.groups, plan.streams(run.models.names), strict=True)
        )
    ]
    planned_for, tables, left_out = list(outputs)[plan.output], {}, {}
    if pilot:
        names = run.models.names[: len(pilot.costs)]
        tables = {name: pilot.table(q, names, plan.costs) for q, name in enumerate(outputs)}
        left_out = unused(tables[planned_for], list(used))
        if len(outputs) > 1:
            left_out = {name: f"for {planned_for}, {why}" for name, why in left_out.items()}
        left_out |= pilot.drop_reasons(names)
    if plan.no_fit:
        left_out[run.models.unused_name("fitted")] = plan.no_fit
    scale = tables[planned_for][0].std ** 2 if tables else 0.0
    stages = ("setup", "pilot", "training", "levels", "trial", "sampling")
    return Result(
        outputs=outputs,
        method=plan.method,
        reason=plans.explain(plan) if request.method == "auto" else "it was asked for",
        candidates={name: scale * variance for name, variance in plan.candidates.items()},
        planned_for=planned_for,
        samples=used,
        groups=groups,
        left_out=left_out,
        evaluated=sampler.evaluated,
        budget=request.budget,
        tolerance=request.tolerance,
        cost=design.cost(plan.costs) + plan.training_cost,
        training={run.models.names[plan.training.source]: plan.training.count}
        if plan.training
        else {},
        pilot=tables,
        pilot_samples=len(pilot.values) if pilot else 0,
        pilot_cost=_pilot_cost(run),
        seconds={stage: sampler.seconds[stage] for stage in stages}
        | {"models": float(sum(seconds.sum() for seconds in timings))},
        warnings=warnings,
        provenance=sampler.provenance,
        trial_cost=run.trial_cost,
    )


def _near_zero(
    run: Run, outputs: Mapping[str, Output], doubted: dict[str, list[str]]
) -> dict[str, list[str]]:
    """Add a doubt for each output whose relative tolerance was eased."""
    if targets := run.targets:
        parts = zip(outputs.items(), targets.sizes, targets.relative, strict=True)
        for (name, output), size, relative in parts:
            if relative and output.stderr > size * abs(output.mean):
                doubted[name].append(
                    f"{name}: the mean is too near 0 for a relative tolerance, which was taken of "
                    f"{NEAR_ZERO:g} standard deviations instead"
                )
    return doubted


def _pilot_cost(run: Run) -> float:
    counts = run.pilot.counts[: len(run.sampler.pool)] if run.pilot else []
    return float(math.sumprod(counts, run.plan.costs[: len(counts)]))


def _output(
    run: Run,
    name: str,
    mean: Mean,
    quantiles: Sequence[float],
    thresholds: Sequence[float],
    history: list[Step],
) -> Output:
    samples, plan, moments, predicted = run.samples[name], run.plan, None, None
    if run.pilot and (assumed := run.assumed(name)):
        moments = run.pilot.moments(run.pilot.outputs.index(name))
        predicted = float(moments.std[0]) * math.sqrt(plan.design.variance(assumed))
    functionals = Functionals(samples, plan.design, moments)
    variance = functionals.variance(mean)
    value, low, high = intervals.estimate(
        samples, run.weights(name), mean, run.foreseen.get(name, 0)
    )
    if not math.isfinite(high - low + variance.high + variance.stderr):
        raise ComputationError(f"the moments of {name} overflow; scale the output down")
    fine_solves = (plan.design.cost(plan.costs) + plan.training_cost) / plan.costs[0]
    comparable = mean.stderr**2 > 0 and variance.value > 0
    gain = variance.value / fine_solves / mean.stderr**2 if comparable else None
    preparation = (_pilot_cost(run) + run.trial_cost) / plan.costs[0]
    kept, error = min(_KEPT_VALUES, _KEPT_IN_ALL // len(run.samples) + 1), run.errors.get(name)
    return Output(
        mean=value,
        stderr=mean.stderr,
        interval=(low, high),
        dof=mean.dof,
        predicted_stderr=predicted,
        gain=gain,
        gain_with_pilot=gain and gain / (1 + preparation / fine_solves),
        variance=variance,
        quantiles=functionals.quantiles(quantiles),
        exceedances=[functionals.exceedance(threshold) for threshold in thresholds],
        history=history,
        fine_values=samples.fine[:kept].tolist(),
        tolerance=None if error == math.inf else error,
    )


def _history(samples: Samples, weights: np.ndarray, plan: plans.Plan) -> list[Step]:
    unit, steps = SCRAMBLINGS if samples.sobol else 1, []
    prices = group_costs(samples.groups, plan.costs)
    for back in range(_HISTORY_STEPS):
        counts = [max(int(n / unit * 2 ** (-back / 2)), 1) * unit for n in plan.design.counts]
        if back and counts[0] < FEW:
            break
        firsts = tuple(values[:n] for values, n in zip(samples.values, counts, strict=True))
        mean = replace(samples, values=firsts).mean(weights)
        steps.append(
            Step(math.sumprod(counts, prices) + plan.training_cost, mean.value, mean.stderr)
        )
    return list(dict.fromkeys(reversed(steps)))
