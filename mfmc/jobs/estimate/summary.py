"""Builds the `Result` of a finished estimate: statistics, warnings and an account of the costs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mfmc.design import plans
from mfmc.design.allocation import reasons_left_out
from mfmc.design.groups import group_costs, samples_per_model
from mfmc.design.tolerances import MIN_RELATIVE_SCALE, by_output
from mfmc.errors import ComputationError
from mfmc.inference import intervals
from mfmc.inference.diagnostics import interval_warnings, merge_warnings
from mfmc.inference.functionals import Functionals
from mfmc.inference.means import FEW_SAMPLES, Mean, Samples
from mfmc.inference.solver_noise import is_noise, noise_warnings
from mfmc.inputs.streams import SCRAMBLINGS
from mfmc.jobs.estimate.stages import EstimateRun
from mfmc.jobs.pilot import typical_cost
from mfmc.results.curves import thin_long_curves
from mfmc.results.estimate import Group, Output, Result, Step

type Thresholds = Sequence[float] | Mapping[str, Sequence[float]]
"""Values whose probability of being exceeded is wanted: one list for all outputs, or by output."""

# The high-fidelity values that a result keeps: of each output, and of all outputs together.
_MAX_KEPT_VALUES, _MAX_KEPT_VALUES_IN_ALL = 20_000, 200_000
_COMPONENTS_WITH_HISTORY = 6  # Only so many components of a long curve get a convergence history.
_HISTORY_STEPS = 13
_SMALL_PILOT = 20  # Fewer pilot samples than this bring a warning.


def summarise(run: EstimateRun, quantiles: Sequence[float], thresholds: Thresholds) -> Result:
    """The result of a run whose main samples are complete, without failures or continuum limits."""
    sampler, request, pilot, names = run.sampler, run.request, run.pilot, run.models.names
    timings = [sampler.timings(sample_request) for sample_request in run.requests(run.plan)]
    if pilot is None and sampler.pool[0].cost is None:  # Only the main samples tell the cost.
        run.plan = replace(run.plan, costs=[typical_cost(timings[0])])
    plan, design = run.plan, run.plan.design
    weights = {name: run.weights(name) for name in run.samples}
    outputs, output_warnings = _outputs(run, weights, quantiles, thresholds)
    warnings = sampler.warnings() + output_warnings
    if len(design.groups) > 1 and request.pilot < _SMALL_PILOT:
        warnings.append(f"a pilot of {request.pilot} gives rough correlations, and so a poor plan")

    counts = samples_per_model(design.groups, design.counts)
    used = {names[k]: counts[k] for k in sorted(counts, key=lambda k: (k > 0, counts[k]))}
    groups = [
        Group(
            [names[k] for k in group],
            design.counts[g],
            stream.label,
            {name: w[g, list(group)].tolist() for name, w in weights.items()},
        )
        for g, (group, stream) in enumerate(zip(design.groups, plan.streams(names), strict=True))
    ]
    planned_for, tables, left_out = list(outputs)[plan.output], {}, {}
    if pilot:
        in_pilot = names[: len(pilot.costs)]
        tables = {name: pilot.table(q, in_pilot, plan.costs) for q, name in enumerate(outputs)}
        left_out = reasons_left_out(tables[planned_for], list(used))
        if len(outputs) > 1:
            left_out = {name: f"for {planned_for}, {why}" for name, why in left_out.items()}
        left_out |= pilot.drop_reasons(in_pilot)
    if plan.no_fit:
        left_out[run.models.unused_name("fitted")] = plan.no_fit
    fine_variance = tables[planned_for][0].std ** 2 if tables else 0.0
    stages = ("setup", "pilot", "training", "levels", "trial", "sampling")
    return Result(
        outputs=outputs,
        method=plan.method,
        reason=plans.explain_choice(plan) if request.method == "auto" else "it was asked for",
        candidates={name: fine_variance * ratio for name, ratio in plan.candidates.items()},
        planned_for=planned_for,
        samples=used,
        groups=groups,
        left_out=left_out,
        evaluated=sampler.evaluated,
        budget=request.budget,
        tolerance=request.tolerance,
        cost=design.cost(plan.costs) + plan.training_cost,
        training={names[plan.training.source]: plan.training.count} if plan.training else {},
        pilot=tables,
        pilot_samples=len(pilot.values) if pilot else 0,
        pilot_cost=_pilot_cost(run),
        seconds={stage: sampler.seconds[stage] for stage in stages}
        | {"models": float(sum(seconds.sum() for seconds in timings))},
        warnings=warnings,
        provenance=sampler.provenance,
        trial_cost=run.trial_cost,
    )


def _outputs(
    run: EstimateRun,
    weights: Mapping[str, np.ndarray],
    quantiles: Sequence[float],
    thresholds: Thresholds,
) -> tuple[dict[str, Output], list[str]]:
    """The statistics of each output by name, and the warnings about them."""
    names = list(run.samples)
    if isinstance(thresholds, Mapping):
        by_name = by_output(thresholds, names, "thresholds")
    else:
        by_name = dict.fromkeys(names, thresholds)
    with_history = set(thin_long_curves(names, _COMPONENTS_WITH_HISTORY))
    outputs, warnings = {}, {}
    for name, samples in run.samples.items():
        mean = samples.mean(weights[name])
        history = _history(samples, weights[name], run.plan) if name in with_history else []
        outputs[name] = _statistics(run, name, mean, quantiles, by_name.get(name, ()), history)
        warnings[name] = interval_warnings(name, mean, samples, run.models.names)
        fine, statistics = samples.fine_with_pilot, "error, spread and correlations"
        noise = noise_warnings(run.sampler.pool[0], name, fine, statistics)
        warnings[name] += [f"{name}: {text}" for text in noise]
    for name in _outputs_with_eased_tolerance(run, outputs):
        warnings[name].append(
            f"{name}: the mean is too near 0 for a relative tolerance, which was taken of "
            f"{MIN_RELATIVE_SCALE:g} standard deviations instead"
        )
    constant = {name for name, samples in run.samples.items() if not np.ptp(samples.fine)}
    return outputs, merge_warnings(warnings, constant)


def _outputs_with_eased_tolerance(run: EstimateRun, outputs: Mapping[str, Output]) -> list[str]:
    """The outputs whose error exceeds their relative tolerance, since their mean is near 0."""
    if not (targets := run.targets):
        return []
    parts = zip(outputs.items(), targets.sizes, targets.relative, strict=True)
    return [
        name
        for (name, output), size, relative in parts
        if relative and output.stderr > size * abs(output.mean)
    ]


def _pilot_cost(run: EstimateRun) -> float:
    """The cost of the pilot's samples of the user's models; 0 if there was no pilot."""
    counts = run.pilot.counts[: len(run.sampler.pool)] if run.pilot else []
    return float(math.sumprod(counts, run.plan.costs[: len(counts)]))


def _statistics(
    run: EstimateRun,
    name: str,
    mean: Mean,
    quantiles: Sequence[float],
    thresholds: Sequence[float],
    history: list[Step],
) -> Output:
    """One output's mean, variance, quantiles and exceedances, and its gain over Monte Carlo.

    The gain is the variance of plain Monte Carlo at equal cost, over the estimator's variance.
    """
    samples, plan, moments, predicted = run.samples[name], run.plan, None, None
    if run.pilot and (assumed := run.assumed_moments(name)):
        moments = run.pilot.moments(run.pilot.outputs.index(name))
        predicted = float(moments.std[0]) * math.sqrt(plan.design.variance(assumed))
    functionals = Functionals(samples, plan.design, moments)
    variance = functionals.variance(mean)
    value, low, high = intervals.mean_with_interval(
        samples, run.weights(name), mean, run.trial_stderrs.get(name, 0)
    )
    if not math.isfinite(high - low + variance.high + variance.stderr):
        raise ComputationError(f"the moments of {name} overflow; scale the output down")
    fine_solves = (plan.design.cost(plan.costs) + plan.training_cost) / plan.costs[0]
    has_gain = mean.stderr**2 > 0 and variance.value > 0
    has_gain &= not is_noise(run.sampler.pool[0], samples.fine_with_pilot)
    gain = variance.value / fine_solves / mean.stderr**2 if has_gain else None
    preparation = (_pilot_cost(run) + run.trial_cost) / plan.costs[0]
    kept = min(_MAX_KEPT_VALUES, _MAX_KEPT_VALUES_IN_ALL // len(run.samples) + 1)
    target = run.target_stderrs.get(name)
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
        tolerance=None if target == math.inf else target,
    )


def _history(samples: Samples, weights: np.ndarray, plan: plans.Plan) -> list[Step]:
    """The convergence history: the cost, mean and error from ever more of each group's samples.

    Each step has about √2 times the samples of the one before, and the last has them all.
    """
    unit, steps = SCRAMBLINGS if samples.sobol else 1, []
    prices = group_costs(samples.groups, plan.costs)
    for back in range(_HISTORY_STEPS):
        counts = [max(int(n / unit * 2 ** (-back / 2)), 1) * unit for n in plan.design.counts]
        if back and counts[0] < FEW_SAMPLES:
            break
        leading = tuple(values[:n] for values, n in zip(samples.values, counts, strict=True))
        mean = replace(samples, values=leading).mean(weights)
        cost = math.sumprod(counts, prices) + plan.training_cost
        steps.append(Step(cost, mean.value, mean.stderr))
    return list(dict.fromkeys(reversed(steps)))
