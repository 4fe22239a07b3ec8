"""Adaptive multilevel sampling: decides when to add samples, add a finer level, or stop.

Each round forecasts the cost and the total error of finishing with 0, 1, 2, ... more levels, and
takes a bounded step toward the best forecast. The total error is √(bias² + sampling variance),
where the bias is the error of the extrapolation beyond the finest level. While no convergence order
can be measured, finer levels are explored as long as they are cheap.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfmc.design.level_allocation import (
    INITIAL_FINEST_LEVEL,
    INITIAL_SAMPLES,
    SAMPLES_FOR_VARIANCE,
    SampleSizes,
    cheapest_counts,
    round_counts,
)
from mfmc.ensemble.evaluation.sampler import MAX_SAMPLES
from mfmc.inference.continuum_limit import LimitEstimate
from mfmc.inference.diagnostics import merge_warnings
from mfmc.jobs.limit.level_hierarchy import LevelHierarchy
from mfmc.results.curves import evenly_spaced
from mfmc.results.limit import Limit

# The numbers below are heuristics.
# The bias may be this share of the accuracy. Beyond it, the estimate would rest on extrapolation.
_MAX_BIAS_SHARE = 0.8
# A sampling error below this share of the bias hardly lowers the total error.
_MIN_SAMPLING_ERROR_OVER_BIAS = 0.4
# The factor on the counts in one round. Early variances are rough, and Sobol points beat them.
_MAX_GROWTH = 3.0
# A round aims at this share of the allowed variance, so that it is likely to be the last.
_VARIANCE_SAFETY_FACTOR = 0.93
# A group whose samples are nearly all 0 is doubled until it has this many.
_MIN_SAMPLES_IF_SPARSE = 64
# An exploratory level may cost this many times the finest of the initial levels.
_MAX_EXPLORATION_COST_RATIO = 32
_MAX_LEVELS_AHEAD = 12  # Forecasts look this far beyond the finest level.
_MAX_PLANNED_OUTPUTS = 12  # With a budget alone, so many evenly spaced outputs stand for all.
_MAX_SOBOL_GAIN = 8.0  # The most by which further Sobol points are expected to cut a variance.

_TOO_MANY_SAMPLES = "it would take more samples than a run can hold"


@dataclass(frozen=True)
class _Forecast:
    """The predicted cost and error of finishing the run with some more levels.

    Attributes:
        extra_levels: The levels to add beyond the finest.
        sizes: The final sample counts of the groups, and their cost.
        error_ratio: The worst output's total error over the accuracy, but at least 1. With no
            accuracy, the geometric mean of the outputs' total errors.
        exploratory: Whether any extra level is only tried in order to find a convergence order. The
            `sizes` and the `error_ratio` are then those of the present levels.
    """

    extra_levels: int
    sizes: SampleSizes
    error_ratio: float
    exploratory: bool = False

    @property
    def too_many_samples(self) -> bool:
        return bool(self.sizes.counts.sum() > MAX_SAMPLES / 4)


def refine(
    hierarchy: LevelHierarchy, accuracy: float | None, budget: float, *, no_finer_reason: str
) -> str:
    """Add samples and levels until every output meets the accuracy, or no more can be gained.

    With no accuracy, the budget is spent on the least error. Returns the reason to give users if
    the accuracy was missed, which is `no_finer_reason` if the levels ran out, and may be "".
    """
    announced_cost, initial_price = 0.0, hierarchy.prices[-1]
    while True:
        hierarchy.raise_base_if_cheaper(budget)
        evidence, available = hierarchy.evidence(), budget - hierarchy.discarded_cost
        if accuracy is None:  # A budget serves only the outputs that can gain from it.
            can_gain = [e for e in evidence if e.sampling_error.stderr and not e.no_limit_reason]
            evidence = evenly_spaced(can_gain, _MAX_PLANNED_OUTPUTS) or evidence[:1]
        counts, prices = hierarchy.counts, hierarchy.prices
        sparse = np.any([e.sparse & (not e.no_limit_reason) for e in evidence], axis=0)
        sparse = sparse & (counts < _MIN_SAMPLES_IF_SPARSE)
        if sparse.any() and (doubled := np.where(sparse, 2 * counts, counts)) @ prices <= available:
            hierarchy.sample(round_counts(doubled, counts, prices, available))
            continue

        forecast, stop_reason = _choose_forecast(
            hierarchy, evidence, accuracy or 0.0, available, no_finer_reason, initial_price
        )
        new_level_cost = INITIAL_SAMPLES * hierarchy.next_price() * bool(forecast.extra_levels)
        if forecast.exploratory and forecast.extra_levels:
            finer, sampler = hierarchy.level_name(hierarchy.finest + 1), hierarchy.sampler
            sampler.say(
                f"No order shows yet; {finer} should take {sampler.describe_cost(new_level_cost)}."
            )
            hierarchy.add_level()
            continue
        if forecast.too_many_samples:
            return _TOO_MANY_SAMPLES
        if accuracy and not forecast.exploratory and forecast.sizes.cost > 1.5 * announced_cost:
            announced_cost = forecast.sizes.cost
            _announce_effort(hierarchy, forecast, accuracy, stop_reason)

        grown = np.minimum(forecast.sizes.counts[: len(counts)], _MAX_GROWTH * counts)
        grown = round_counts(grown, counts, prices, available - new_level_cost)
        # Samples that cost little beside a new level come first, as they may show it is not needed.
        cheap = (grown - counts) @ prices < new_level_cost / 2
        if forecast.extra_levels and not (cheap and (grown > 1.2 * counts).any()):
            hierarchy.add_level()
        elif (grown > counts).any() and (
            forecast.extra_levels or not _enough_samples(evidence, accuracy or 0.0)
        ):
            hierarchy.sample(grown)
        else:
            return stop_reason


def _enough_samples(evidence: Sequence[LimitEstimate], accuracy: float) -> bool:
    """Whether every output's sampling variance is within what its present bias allows."""
    return all(
        e.sampling_error.stderr**2 <= _allowed_variance(e, e.extrapolation.error, accuracy)
        for e in evidence
    )


def _allowed_variance(evidence: LimitEstimate, bias: float, accuracy: float) -> float:
    """The sampling variance to aim at: accuracy² − bias², but at least (0.3 accuracy)².

    If the bias alone exceeds the accuracy, the aim is the variance below which more samples would
    hardly lower the total error.
    """
    if bias < accuracy:
        return max(accuracy**2 - bias**2, (0.3 * accuracy) ** 2)
    return max(
        ((1 if evidence.no_limit_reason else _MIN_SAMPLING_ERROR_OVER_BIAS) * bias) ** 2, 1e-200
    )


def _choose_forecast(
    hierarchy: LevelHierarchy,
    evidence: Sequence[LimitEstimate],
    accuracy: float,
    budget: float,
    no_finer_reason: str,
    initial_price: float,
) -> tuple[_Forecast, str]:
    """Choose how many levels to add: the cheapest of the choices that come nearest to the accuracy.

    Returns that choice's forecast, and the reason to give if the run ends short of the accuracy. An
    `accuracy` of 0 asks for the least error. `initial_price` is the cost of one sample of the
    finest group that the run started with.
    """
    present = _forecast(hierarchy, evidence, 0, accuracy, budget)
    levels_left = len(hierarchy.levels) - 1 - hierarchy.finest
    new_level_cost = INITIAL_SAMPLES * hierarchy.next_price()
    can_add = levels_left > 0 and hierarchy.counts @ hierarchy.prices + new_level_cost <= budget
    # Each level counts as at least doubling the cost, so exploring ends even if costs are flat.
    cost_ratio = max(
        hierarchy.next_price() / initial_price, 2 ** (hierarchy.finest - INITIAL_FINEST_LEVEL)
    )
    can_explore = can_add and cost_ratio <= _MAX_EXPLORATION_COST_RATIO
    explore = replace(present, extra_levels=1, exploratory=True)

    biased = [e for e in evidence if e.extrapolation.error > _MAX_BIAS_SHARE * accuracy]
    if biased and all(e.no_limit_reason for e in biased):
        # No convergence is seen, but the levels may only be too coarse to show it yet.
        max_ratio = _MAX_EXPLORATION_COST_RATIO * (
            4 if any(e.extrapolation.stalled for e in biased) else 1
        )
        return replace(explore, extra_levels=int(can_add and cost_ratio <= max_ratio)), ""
    # Levels that agree with no measurable order may all miss the same feature.
    merely_agree = accuracy and not biased and all(e.extrapolation.order is None for e in evidence)
    if merely_agree and can_explore and new_level_cost < present.sizes.cost:
        return explore, ""

    forecasts, stop_reason = [present], "the budget is spent"
    # The forecasts go one level beyond the last that exists, since measured orders often rise.
    for extra_levels in range(1, min(levels_left + 1, _MAX_LEVELS_AHEAD) + 1):
        forecast = _forecast(hierarchy, evidence, extra_levels, accuracy, budget)
        if forecast.sizes.cost > budget:
            break
        forecasts.append(forecast)
        stop_reason = no_finer_reason if extra_levels >= levels_left else stop_reason
    # Errors within about 1% of each other tie, and the cost decides.
    best = min(forecasts, key=lambda f: (round(math.log(f.error_ratio), 2), f.sizes.cost))
    out_of_reach = accuracy and best.error_ratio > 1 and len(forecasts) <= _MAX_LEVELS_AHEAD
    if out_of_reach and budget == math.inf:
        # Even the finest levels would miss the accuracy, so spare them.
        return present, stop_reason
    if best.too_many_samples:
        # Coarse levels that are unstable make any accuracy look out of reach.
        no_order = any(e.extrapolation.order is None for e in evidence)
        if (no_order or hierarchy.base < hierarchy.finest - 1) and can_explore:
            return explore, _TOO_MANY_SAMPLES
        return replace(best, extra_levels=0), _TOO_MANY_SAMPLES
    return (best if levels_left else present), stop_reason


def _forecast(
    hierarchy: LevelHierarchy,
    evidence: Sequence[LimitEstimate],
    extra_levels: int,
    accuracy: float,
    budget: float,
) -> _Forecast:
    """Predict the sample counts, cost and total error of finishing with so many more levels.

    Each new level is taken to shrink the variance of the difference by the last observed factor,
    and the bias by the fitted convergence ratio.
    """
    prices = np.r_[hierarchy.prices, [hierarchy.next_price(k + 1) for k in range(extra_levels)]]
    counts = np.r_[hierarchy.counts, [INITIAL_SAMPLES] * extra_levels]
    in_sum = np.r_[1, np.arange(1, len(counts)) > hierarchy.base]
    per_output, biases = [], []
    for e in evidence:
        observed = np.array([term.variance for term in e.terms]) * hierarchy.counts
        decay = min(max(observed[-1] / observed[-2], 1 / 256), 1) if observed[-2] else 1.0
        predicted = observed[-1] * decay ** np.arange(1, extra_levels + 1)
        # The extrapolated tail is taken to depend on the last differences just as it does now.
        weights = in_sum + np.r_[np.zeros(1 + extra_levels), e.extrapolation.slopes]
        per_output.append(weights**2 * np.r_[observed, predicted])
        biases.append(
            e.extrapolation.error
            * (1 if e.no_limit_reason else e.extrapolation.ratio) ** extra_levels
        )
    sample_variances = np.array(per_output)
    targets = _VARIANCE_SAFETY_FACTOR * np.array(
        [_allowed_variance(e, bias, accuracy) for e, bias in zip(evidence, biases, strict=True)]
    )
    if not accuracy and len(evidence) > 1:
        # An output with next to no bias would otherwise ask for far more than the whole budget.
        targets = np.maximum(targets, np.sqrt(sample_variances * prices).sum(axis=1) ** 2 / budget)
    sizes = cheapest_counts(sample_variances, prices, counts, targets, budget)
    # Sobol points gain more as their number grows. The next round shows whether they did.
    growth = np.maximum(sizes.counts / np.maximum(counts, SAMPLES_FOR_VARIANCE), 1)
    sobol_gain = np.minimum(growth ** (1 / 3), _MAX_SOBOL_GAIN)
    sizes = cheapest_counts(sample_variances / sobol_gain, prices, counts, targets, budget)
    errors = [
        max(math.hypot(bias, math.sqrt(variance)), bias / _MAX_BIAS_SHARE * bool(accuracy))
        for e, bias, variance in zip(evidence, biases, sizes.variances, strict=True)
        if not e.no_limit_reason
    ]
    if accuracy:
        return _Forecast(extra_levels, sizes, max(max(errors, default=0.0) / accuracy, 1))
    # In the geometric mean, no output's scale matters.
    mean_error = statistics.geometric_mean(max(error, 1e-300) for error in errors or [0])
    return _Forecast(extra_levels, sizes, mean_error)


def _announce_effort(
    hierarchy: LevelHierarchy, forecast: _Forecast, accuracy: float, stop_reason: str
) -> None:
    """Tell the user what the rest of the run should take, and if the accuracy is out of reach."""
    last = min(hierarchy.finest + forecast.extra_levels, len(hierarchy.levels) - 1)
    finest = hierarchy.level_name(last)
    text = f"An accuracy of {accuracy:g} should take"
    if forecast.error_ratio > 1 and stop_reason:
        text = f"An accuracy of {accuracy:g} seems out of reach, as {stop_reason}. The rest takes"
    effort = hierarchy.sampler.describe_cost(forecast.sizes.cost - hierarchy.cost)
    hierarchy.sampler.say(f"{text} about {effort} from here, with levels up to {finest}.")


def limit_warnings(
    limits: dict[str, Limit], accuracy: float | None, stop_reason: str, *, over_budget: bool
) -> list[str]:
    """The warnings about outputs that do not converge or miss the accuracy, and about overspending.

    `stop_reason` is what `refine` returned.
    """
    by_output: dict[str, list[str]] = {name: [] for name in limits}
    for name, limit in limits.items():
        if limit.doubt:
            by_output[name].append(
                f"{name}: no limit shows, as {limit.doubt}. The mean given is the finest level's, "
                f"and its error may be larger than {limit.error:.2g}"
            )
        elif accuracy and limit.error > accuracy:
            by_output[name].append(
                f"{name}: the error is {limit.error:.2g}, short of the accuracy {accuracy:g}, as "
                f"{stop_reason or 'another output has no limit'}"
            )
    warnings = merge_warnings(by_output, ())
    if over_budget:
        warnings.append("the first look at the levels alone cost more than the budget")
    return warnings
