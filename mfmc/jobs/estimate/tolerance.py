"""Sampling to a tolerance, in two stages after Stein.

Samples that lack the rare large values show both a low mean and a small error, so a run that stops
as soon as its own error looks small reports just those. Here trial samples, on streams of their
own, fix the counts. The reported samples can only add to them. Each round depends on values alone,
so a resumed run passes through the same rounds.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mfmc.design import level_allocation, plans
from mfmc.design.groups import group_costs
from mfmc.design.plans import Plan
from mfmc.design.tolerances import Targets
from mfmc.inference.means import Mean, Samples
from mfmc.jobs.estimate.stages import Run
from mfmc.results.curves import curves

_START = {False: 1 / 8, True: 1 / 32}  # Of the plan. Sobol points often do far better than it.
_REACH = {False: 8.0, True: 4.0}  # How many times their own number the trial samples can vouch for.
_MOST_GROWTH = 4.0  # In one round, as an early error is a rough guide.
_RISK = 0.2  # That the variance is above what the counts allow for.
_PATIENCE = 2048  # Fine samples, after which an output is taken to be constant.


def reach_tolerance(run: Run, targets: Targets) -> None:
    """Leave the run with a plan and samples that meet the targets."""
    sobol, planned = run.plan.sobol, np.array(run.plan.design.counts, float)
    run.require_room(planned * (_START[sobol] if sobol else 1))
    trial = plans.resized(run.plan, planned * _START[sobol])
    while True:
        samples, counts = run.collect(trial, trial=True), np.array(trial.design.counts, float)
        wanted = _wanted(run, trial, samples, targets)
        if quiet := _too_quiet(samples, targets):
            run.sampler.say(
                f"{quiet} has not varied in {len(samples[quiet].fine)} samples, so sampling goes "
                "on. If it is constant, give a tolerance for the other outputs only."
            )
            more = 2 * counts
        elif (wanted > _REACH[sobol] * counts).any():
            more = np.clip(1.2 * wanted / _REACH[sobol], counts, _MOST_GROWTH * counts)
        else:
            break
        trial = plans.resized(trial, more)
    run.trial_cost = trial.design.cost(trial.costs)
    run.plan = plans.resized(trial, wanted)
    while True:
        run.sample()
        counts, means = np.array(run.plan.design.counts, float), _means(run, run.plan, run.samples)
        errors = _errors(means, run.samples, targets)
        if _too_quiet(run.samples, targets):
            more = 2 * counts
        elif any(mean.stderr > error for mean, error in zip(means, errors, strict=True)):
            wanted = _wanted(run, run.plan, run.samples, targets)
            more = np.clip(wanted, 1.1 * counts, _MOST_GROWTH * counts)
        else:
            run.errors = dict(zip(run.samples, errors.tolist(), strict=True))
            shares = np.divide(trial.design.counts, counts)
            for name, mean in zip(samples, _means(run, run.plan, samples), strict=True):
                variance = shares @ [term.variance for term in mean.terms]
                run.foreseen[name] = math.sqrt(_margin(mean) * variance)
            return
        run.sampler.say("The tolerance is not certain to be met yet; sampling goes on.")
        run.plan = plans.resized(run.plan, more)


def _means(run: Run, plan: Plan, samples: Mapping[str, Samples]) -> list[Mean]:
    return [own.mean(run.weights(name, plan)) for name, own in samples.items()]


def _errors(means: list[Mean], samples: Mapping[str, Samples], targets: Targets) -> np.ndarray:
    fine = np.column_stack([own.fine for own in samples.values()])
    return targets.errors(np.array([mean.value for mean in means]), fine)


def _margin(mean: Mean) -> float:
    """By which the variance may exceed its estimate."""
    from scipy.special import chdtri

    dof = max(mean.dof, 2)
    return dof / float(chdtri(dof, 1 - _RISK))


def _wanted(run: Run, plan: Plan, samples: Mapping[str, Samples], targets: Targets) -> np.ndarray:
    """The cheapest counts, from those of the samples up, that are likely to meet the targets."""
    counts = wanted = np.array(plan.design.counts, float)
    prices = np.array(group_costs(plan.design.groups, plan.costs))
    for _ in range(1 + (len(counts) > 1)):  # The weights change with the counts.
        design = replace(plan.design, counts=tuple(np.ceil(wanted).astype(int).tolist()))
        means = _means(run, replace(plan, design=design), samples)
        spreads = [
            [term.variance / error**2 * _margin(mean) for term in mean.terms]
            for mean, error in zip(means, _errors(means, samples, targets), strict=True)
            if 0 < error < math.inf
        ]
        if not spreads:
            break
        each = np.array(spreads) * counts
        wanted = np.minimum(
            level_allocation.size(each, prices, counts, np.ones(len(each)), math.inf).counts, 1e15
        )
    return wanted


def _too_quiet(samples: Mapping[str, Samples], targets: Targets) -> str:
    """Any output that has not varied yet, while an event too rare to have shown could matter.

    Such an event is taken to change it by 1 or by its own size. A curve need only vary somewhere.
    """
    varied = {name for name, own in samples.items() if np.ptp(own.fine)}
    for parts in curves(samples).values():
        varied.update(parts if varied.intersection(parts) else ())
    for (name, own), size, relative in zip(
        samples.items(), targets.sizes, targets.relative, strict=True
    ):
        if name not in varied:
            value = abs(own.fine[0])
            error = size * value if relative else size
            if len(own.fine) < _PATIENCE and len(own.fine) * error < 3 * max(value, 1):
                return name
    return ""
