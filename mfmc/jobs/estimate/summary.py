"""From a finished run to its `Result`."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mfmc.design import plans
from mfmc.design.allocation import unused
from mfmc.design.groups import group_costs
from mfmc.errors import ComputationError
from mfmc.inference.diagnostics import doubts
from mfmc.inference.functionals import Functionals
from mfmc.inference.means import FEW, Samples
from mfmc.inputs.streams import SCRAMBLINGS
from mfmc.jobs.estimate.stages import Run
from mfmc.jobs.pilot import typical_cost
from mfmc.results.estimate import Group, Output, Result, Step

type Thresholds = Sequence[float] | Mapping[str, Sequence[float]]

_KEPT_VALUES = 20_000
_HISTORY_STEPS = 13  # Each has √2 times the samples of the one before.
_SMALL_PILOT = 20


def summarise(run: Run, quantiles: Sequence[float], thresholds: Thresholds) -> Result:
    sampler, request, pilot = run.sampler, run.request, run.pilot
    timings = [sampler.timings(need) for need in run.needs()]
    if pilot is None and sampler.pool[0].cost is None:
        run.plan = replace(run.plan, costs=[typical_cost(timings[0])])
    plan, design = run.plan, run.plan.design
    weights = {name: run.weights(name) for name in run.samples}
    outputs, warnings = {}, sampler.warnings()
    for name, samples in run.samples.items():
        levels = thresholds.get(name, ()) if isinstance(thresholds, Mapping) else thresholds
        outputs[name] = _output(run, name, weights[name], quantiles, levels)
        warnings += doubts(name, samples.mean(weights[name]), samples, run.names)
    if len(design.groups) > 1 and request.pilot < _SMALL_PILOT:
        warnings.append(f"a pilot of {request.pilot} gives rough correlations, and so a poor plan")

    counts = Counter[int]()
    for group, count in zip(design.groups, design.counts, strict=True):
        counts.update(dict.fromkeys(group, count))
    used = {run.names[k]: n for k, n in sorted(counts.items(), key=lambda kn: (kn[0] > 0, kn[1]))}
    groups = [
        Group(
            [run.names[k] for k in group],
            design.counts[g],
            stream.label,
            {name: w[g, list(group)].tolist() for name, w in weights.items()},
        )
        for g, (group, stream) in enumerate(
            zip(design.groups, plan.streams(run.names), strict=True)
        )
    ]
    planned_for, tables, left_out = list(outputs)[plan.output], {}, {}
    if pilot:
        names = run.names[: len(pilot.costs)]
        tables = {name: pilot.table(q, names, plan.costs) for q, name in enumerate(outputs)}
        left_out = unused(tables[planned_for], list(used))
        for k, own in pilot.dropped.items():
            left_out[names[k]] = f"dropped after {len(own)} pilot samples"
    if plan.no_fit:
        left_out[run.fitted_name] = plan.no_fit
    scale = tables[planned_for][0].std ** 2 if tables else 0.0
    stages = ("setup", "pilot", "training", "levels", "sampling")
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
        training={run.names[plan.training.source]: plan.training.count} if plan.training else {},
        pilot=tables,
        pilot_samples=len(pilot.values) if pilot else 0,
        pilot_cost=_pilot_cost(run),
        seconds={stage: sampler.seconds[stage] for stage in stages}
        | {"models": float(sum(seconds.sum() for seconds in timings))},
        warnings=warnings,
        provenance=sampler.provenance,
    )


def _pilot_cost(run: Run) -> float:
    counts = run.pilot.counts[: len(run.sampler.pool)] if run.pilot else []
    return float(math.sumprod(counts, run.plan.costs[: len(counts)]))


def _output(
    run: Run,
    name: str,
    weights: np.ndarray,
    quantiles: Sequence[float],
    thresholds: Sequence[float],
) -> Output:
    samples, plan, moments, predicted = run.samples[name], run.plan, None, None
    if run.pilot:
        q = run.pilot.outputs.index(name)
        moments = run.pilot.moments(q)
        assumed = plans.assumed_moments(run.pilot, q, plan.method, hedged=plan.hedged)
        predicted = float(moments.std[0]) * math.sqrt(plan.design.variance(assumed))
    mean, functionals = samples.mean(weights), Functionals(samples, plan.design, moments)
    variance, half = functionals.variance(mean), mean.factor * mean.stderr
    if not math.isfinite(mean.value + half + variance.value + variance.stderr):
        raise ComputationError(f"the moments of {name} overflow; scale the output down")
    fine_solves = (plan.design.cost(plan.costs) + plan.training_cost) / plan.costs[0]
    comparable = mean.stderr**2 > 0 and variance.value > 0
    gain = variance.value / fine_solves / mean.stderr**2 if comparable else None
    return Output(
        mean=mean.value,
        stderr=mean.stderr,
        interval=(mean.value - half, mean.value + half),
        dof=mean.dof,
        predicted_stderr=predicted,
        gain=gain,
        gain_with_pilot=gain and gain / (1 + _pilot_cost(run) / plan.costs[0] / fine_solves),
        variance=variance,
        quantiles=functionals.quantiles(quantiles),
        exceedances=[functionals.exceedance(threshold) for threshold in thresholds],
        history=_history(samples, weights, plan),
        fine_values=samples.fine[:_KEPT_VALUES].tolist(),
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
