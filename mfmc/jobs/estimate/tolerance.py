"""Samples until each output's standard error meets its tolerance, in two stages (Stein, 1945).

Samples that lack the rare large values show both a low mean and a small error, so stopping as soon
as the error looks small would bias the mean. Instead, trial samples on separate streams of inputs
fix the counts. The main samples, which give the result, can raise these counts but never lower
them. Each round depends on values alone, so a resumed run passes through the same rounds.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mfmc.design import level_allocation, plans
from mfmc.design.groups import group_costs
from mfmc.design.plans import Plan
from mfmc.design.tolerances import ErrorTargets
from mfmc.inference.means import Mean, Samples
from mfmc.jobs.estimate.stages import EstimateRun
from mfmc.results.curves import curves

# All of these constants are heuristics.
# The first trial counts, as a share of the planned ones. Sobol points often beat the plan by far.
_TRIAL_SHARE, _TRIAL_SHARE_SOBOL = 1 / 8, 1 / 32
# The trial grows until the counts that it calls for are at most this many times its own.
_MAX_MAIN_PER_TRIAL, _MAX_MAIN_PER_TRIAL_SOBOL = 8.0, 4.0
_MAX_GROWTH = 4.0  # The factor on the counts in one round, since an early error is a rough guide.
_VARIANCE_RISK = 0.2  # The probability that a variance is above what the counts allow for.
_SAMPLES_TO_ACCEPT_CONSTANT = 2048  # An output that is the same in so many is taken as constant.


def reach_tolerance(run: EstimateRun, targets: ErrorTargets) -> None:
    """Sample until the targets are met, leaving the final plan and samples in `run`."""
    trial, trial_samples, wanted = _sample_trial(run, targets)
    run.trial_cost = trial.design.cost(trial.costs)
    run.plan = plans.with_counts(trial, wanted)
    _sample_main(run, targets)
    shares = np.divide(trial.design.counts, np.array(run.plan.design.counts, float))
    for name, mean in zip(trial_samples, _means(run, run.plan, trial_samples), strict=True):
        variance = shares @ [term.variance for term in mean.terms]
        run.trial_stderrs[name] = math.sqrt(_variance_margin(mean) * variance)


def _sample_trial(
    run: EstimateRun, targets: ErrorTargets
) -> tuple[Plan, dict[str, Samples], np.ndarray]:
    """Draw trial samples, in growing rounds, until they suffice to fix the main sample counts.

    Returns the trial's plan, its samples by output, and the counts that they call for.
    """
    sobol, planned = run.plan.sobol, np.array(run.plan.design.counts, float)
    share = _TRIAL_SHARE_SOBOL if sobol else _TRIAL_SHARE
    max_ratio = _MAX_MAIN_PER_TRIAL_SOBOL if sobol else _MAX_MAIN_PER_TRIAL
    run.require_memory(planned * (share if sobol else 1))
    trial = plans.with_counts(run.plan, planned * share)
    while True:
        samples, counts = run.evaluate(trial, trial=True), np.array(trial.design.counts, float)
        wanted = _required_counts(run, trial, samples, targets)
        if name := _output_yet_to_vary(samples, targets):
            run.sampler.say(
                f"{name} has not varied in {len(samples[name].fine)} samples, so sampling goes "
                "on. If it is constant, give a tolerance for the other outputs only."
            )
            grown = 2 * counts
        elif (wanted > max_ratio * counts).any():
            grown = np.clip(1.2 * wanted / max_ratio, counts, _MAX_GROWTH * counts)
        else:
            return trial, samples, wanted
        trial = plans.with_counts(trial, grown)


def _sample_main(run: EstimateRun, targets: ErrorTargets) -> None:
    """Draw the plan's main samples, and raise its counts until their errors meet the targets."""
    while True:
        run.sample()
        counts, means = np.array(run.plan.design.counts, float), _means(run, run.plan, run.samples)
        errors = _target_stderrs(means, run.samples, targets)
        if _output_yet_to_vary(run.samples, targets):
            grown = 2 * counts
        elif any(mean.stderr > error for mean, error in zip(means, errors, strict=True)):
            wanted = _required_counts(run, run.plan, run.samples, targets)
            grown = np.clip(wanted, 1.1 * counts, _MAX_GROWTH * counts)
        else:
            run.target_stderrs = dict(zip(run.samples, errors.tolist(), strict=True))
            return
        run.sampler.say("The tolerance is not certain to be met yet; sampling goes on.")
        run.plan = plans.with_counts(run.plan, grown)


def _means(run: EstimateRun, plan: Plan, samples: Mapping[str, Samples]) -> list[Mean]:
    """The estimate of each output's mean from these samples, with the weights of `plan`."""
    return [values.mean(run.weights(name, plan)) for name, values in samples.items()]


def _target_stderrs(
    means: list[Mean], samples: Mapping[str, Samples], targets: ErrorTargets
) -> np.ndarray:
    """The standard error that each output must reach, with percentages taken of these means."""
    fine = np.column_stack([values.fine for values in samples.values()])
    return targets.standard_errors(np.array([mean.value for mean in means]), fine)


def _variance_margin(mean: Mean) -> float:
    """The factor that raises the mean's estimated variance to an upper confidence bound.

    The factor is ν / χ²_ν(α): the degrees of freedom over their χ² quantile at `_VARIANCE_RISK`.
    """
    from scipy.special import chdtri

    dof = max(mean.dof, 2)
    return dof / float(chdtri(dof, 1 - _VARIANCE_RISK))


def _required_counts(
    run: EstimateRun, plan: Plan, samples: Mapping[str, Samples], targets: ErrorTargets
) -> np.ndarray:
    """The cheapest counts, none below the plan's, that its samples predict to meet the targets."""
    counts = wanted = np.array(plan.design.counts, float)
    prices = np.array(group_costs(plan.design.groups, plan.costs))
    # The weights of several groups change with the counts, which calls for a second pass.
    for _ in range(2 if len(counts) > 1 else 1):
        design = replace(plan.design, counts=tuple(np.ceil(wanted).astype(int).tolist()))
        means = _means(run, replace(plan, design=design), samples)
        over_target = [
            [term.variance / error**2 * _variance_margin(mean) for term in mean.terms]
            for mean, error in zip(means, _target_stderrs(means, samples, targets), strict=True)
            if 0 < error < math.inf
        ]
        if not over_target:
            break
        per_sample, unit_targets = np.array(over_target) * counts, np.ones(len(over_target))
        sizes = level_allocation.cheapest_counts(per_sample, prices, counts, unit_targets, math.inf)
        wanted = np.minimum(sizes.counts, 1e15)
    return wanted


def _output_yet_to_vary(samples: Mapping[str, Samples], targets: ErrorTargets) -> str:
    """The name of an output that is constant so far and needs more samples, or "" if none does.

    n equal samples leave room for an event of probability 3 / n (the rule of three). Such an event
    is taken to change the output by 1 or by its own size, and matters if it could then move the
    mean by more than the tolerance. A curve counts as varying if any of its components varies.
    """
    varied = {name for name, values in samples.items() if np.ptp(values.fine)}
    for parts in curves(samples).values():
        varied.update(parts if varied.intersection(parts) else ())
    for (name, values), size, relative in zip(
        samples.items(), targets.sizes, targets.relative, strict=True
    ):
        if name not in varied:
            value, count = abs(values.fine[0]), len(values.fine)
            error = size * value if relative else size
            if count < _SAMPLES_TO_ACCEPT_CONSTANT and count * error < 3 * max(value, 1):
                return name
    return ""
