"""Statistics of failed samples: their probability, their place among the inputs, their effect."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfmc.results.estimate import Output
from mfmc.results.failures import Bracket, Region

# The probability of blaming any input for the failures when none is to blame.
_FAMILYWISE_SIGNIFICANCE = 0.01
# The p-value below which one part of a run has a failure rate of its own. A heuristic.
_UNEVEN_P_VALUE = 1e-5
# The number of failures by which a count of rare ones may fall short, beyond what its own variance
# suggests. Compare the rule of three: none in n samples leaves a probability of up to 3/n.
_MISSED_FAILURES = 3.0


def failure_probability_interval(failed: int, tried: int) -> tuple[float, float]:
    """The exact 95% Clopper-Pearson interval (low, high) for the probability of a failure."""
    from scipy.stats import binomtest

    low, high = binomtest(failed, tried).proportion_ci()
    return float(low), float(high)


def failure_rates_differ(failed: np.ndarray, tried: np.ndarray) -> bool:
    """Whether the failure rate differs between parts of a run, which θ alone cannot cause.

    `failed` and `tried` hold the counts of each part. Each part is compared with all the others by
    Fisher's exact test, in both tails of the hypergeometric distribution.
    """
    from scipy.stats import hypergeom

    law = hypergeom(tried.sum(), failed.sum(), tried)
    return bool(np.minimum(law.cdf(failed), law.sf(failed - 1)).min() < _UNEVEN_P_VALUE)


def failure_regions(
    names: Sequence[str], failed: np.ndarray, solved: np.ndarray, rate: float
) -> list[Region]:
    """Each input's range over the failed samples, with the input that best explains them first.

    The inputs are ranked by the two-sample Kolmogorov-Smirnov statistic between the failed and the
    solved samples. A region is `telling` if that test is significant after a Bonferroni correction.

    Args:
        names: The names of the inputs.
        failed: θ of the failed samples, shape (samples, inputs).
        solved: θ of solved samples, shape (samples, inputs).
        rate: The fraction of all samples that failed.
    """
    from scipy.stats import ks_2samp

    ranked = []
    for name, at_failures, at_successes in zip(names, failed.T, solved.T, strict=True):
        low, median, high = np.quantile(at_failures, [0, 0.5, 1]).tolist()
        share = rate + (1 - rate) * float(np.mean((low <= at_successes) & (at_successes <= high)))
        method = "exact" if len(at_failures) < 30 else "asymp"
        test = ks_2samp(at_failures, at_successes, method=method)
        significant = bool(test.pvalue < _FAMILYWISE_SIGNIFICANCE / len(names))
        ranked.append((-test.statistic, Region(name, low, median, high, share, significant)))
    return [region for _, region in sorted(ranked, key=lambda pair: pair[0])]


def widen_for_unsampled_failures(output: Output, count: int) -> Output:
    """The output with the intervals of its mean and variance widened for unsampled failures.

    Surrogates and Sobol points do not reduce the variance that failures cause: each failure is a
    jump in the residual that they leave, and may be as large as the distance from the estimate to
    the furthest value. Each side therefore grows, in quadrature, by `_MISSED_FAILURES` such jumps
    among the `count` high-fidelity samples, but not beyond the range of the sampled values.
    """

    def widened(value: float, low: float, high: float, sampled: np.ndarray) -> tuple[float, float]:
        smallest, largest = float(sampled.min()), float(sampled.max())
        down = math.hypot(value - low, _MISSED_FAILURES * (largest - value) / count)
        up = math.hypot(high - value, _MISSED_FAILURES * (value - smallest) / count)
        return min(low, max(value - down, smallest)), max(high, min(value + up, largest))

    values, variance = np.array(output.fine_values), output.variance
    low, high = widened(variance.value, variance.low, variance.high, (values - output.mean) ** 2)
    return replace(
        output,
        interval=widened(output.mean, *output.interval, values),
        variance=replace(variance, low=low, high=high),
    )


def worst_case_interval(
    mean: float,
    interval: tuple[float, float],
    dof: float,
    max_failure_probability: float,
    bounds: tuple[float, float],
) -> Bracket:
    """A 95% interval for the mean over all inputs, whatever values the failed samples would have.

    This is Manski's worst-case bound for missing data. The mean is (1 − q) μ + q y, where q is the
    probability of a failure, μ the mean given success, and y anywhere within `bounds`. By
    Bonferroni's inequality, the 5% risk is split: the interval of μ is widened to miss in 2.5% of
    runs, and q exceeds its upper bound in another 2.5%.

    Args:
        mean: The estimate of μ.
        interval: The 95% interval of μ.
        dof: The degrees of freedom of Student's t for that interval.
        max_failure_probability: The upper end of the 95% interval of q.
        bounds: The least and the greatest possible value of the output. An infinite bound leaves
            that end of the result None.
    """
    from scipy.special import stdtrit

    widening = float(stdtrit(dof, 0.9875) / stdtrit(dof, 0.975))
    ends = []
    for end, bound in zip(interval, bounds, strict=True):
        given_success = float(np.clip(mean + widening * (end - mean), *bounds))
        worst = given_success + max_failure_probability * (bound - given_success)
        ends.append(worst if math.isfinite(bound) else None)
    return Bracket(*ends)
