"""What failed samples tell: how likely they are, where they lie, and what they could change."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfmc.results.estimate import Output
from mfmc.results.failures import Bracket, Region

_TELLING = 0.01  # The chance of naming any input where none matters.
_UNEVEN = 1e-5
_UNSEEN = 3.0  # A count of rare events may be short by so many more than its own spread suggests.


def probability(failed: int, tried: int) -> tuple[float, float]:
    """The 95% interval of Clopper and Pearson."""
    from scipy.stats import binomtest

    low, high = binomtest(failed, tried).proportion_ci()
    return float(low), float(high)


def uneven(failed: np.ndarray, tried: np.ndarray) -> bool:
    """Whether some parts of a run fail more often than others, as θ alone cannot cause."""
    from scipy.stats import hypergeom

    law = hypergeom(tried.sum(), failed.sum(), tried)
    return bool(np.minimum(law.cdf(failed), law.sf(failed - 1)).min() < _UNEVEN)


def regions(
    names: Sequence[str], failed: np.ndarray, solved: np.ndarray, rate: float
) -> list[Region]:
    """The most telling first. The inputs have shape (samples, inputs), and `rate` of all fail."""
    from scipy.stats import ks_2samp

    found = []
    for name, bad, good in zip(names, failed.T, solved.T, strict=True):
        low, median, high = np.quantile(bad, [0, 0.5, 1]).tolist()
        share = rate + (1 - rate) * float(np.mean((low <= good) & (good <= high)))
        test = ks_2samp(bad, good, method="exact" if len(bad) < 30 else "asymp")
        telling = bool(test.pvalue < _TELLING / len(names))
        found.append((-test.statistic, Region(name, low, median, high, share, telling)))
    return [region for _, region in sorted(found, key=lambda pair: pair[0])]


def allowing_for_more(output: Output, count: int) -> Output:
    """With room in its intervals for a few more failures than the `count` fine samples met.

    Surrogates and Sobol points know nothing of failures, so each is a jump in what they leave. It
    may be as large as the way from the mean to the furthest value.
    """

    def wider(value: float, low: float, high: float, seen: np.ndarray) -> tuple[float, float]:
        least, most = float(seen.min()), float(seen.max())
        down = math.hypot(value - low, _UNSEEN * (most - value) / count)
        up = math.hypot(high - value, _UNSEEN * (value - least) / count)
        return min(low, max(value - down, least)), max(high, min(value + up, most))

    values, variance = np.array(output.fine_values), output.variance
    low, high = wider(variance.value, variance.low, variance.high, (values - output.mean) ** 2)
    return replace(
        output,
        interval=wider(output.mean, *output.interval, values),
        variance=replace(variance, low=low, high=high),
    )


def whatever_failed(
    mean: float,
    interval: tuple[float, float],
    dof: float,
    most_failing: float,
    bounds: tuple[float, float],
) -> Bracket:
    """For the mean over all inputs, (1 − q) μ + q y, with any y within the bounds.

    The interval of μ, the mean given success, is widened to miss in 2.5% of runs. The chance q of
    a failure exceeds `most_failing` in another 2.5%.
    """
    from scipy.special import stdtrit

    wider = float(stdtrit(dof, 0.9875) / stdtrit(dof, 0.975))
    ends = []
    for end, bound in zip(interval, bounds, strict=True):
        given_success = float(np.clip(mean + wider * (end - mean), *bounds))
        worst = given_success + most_failing * (bound - given_success)
        ends.append(worst if math.isfinite(bound) else None)
    return Bracket(*ends)
