"""The continuum limit of one output's mean, by multilevel Monte Carlo and extrapolation.

With f_k the output on level k, b a base level and L the finest, the estimate is the telescoping sum

    E[f_b] + Σ_{b < k ≤ L} E[f_k − f_(k−1)] + tail

The tail comes from Richardson extrapolation of the differences, those below level b included.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfmc.design.level_allocation import INITIAL_SAMPLES, SAMPLES_FOR_VARIANCE
from mfmc.inference.extrapolation import Extrapolation, extrapolate
from mfmc.inference.means import Mean, Samples, Term
from mfmc.inputs.streams import SCRAMBLINGS

# These constants are heuristics; `benchmarks/limits.py` measures the coverage that they give.

# The weight, in samples, of the variance that the two coarser differences predict for a new one.
_PRIOR_SAMPLES = 4
# The least ratio of successive differences' variances in that prediction, which is that of order 8.
_MIN_VARIANCE_RATIO = 4.0**-8
# Where there is no limit, the error that no number of samples lowers, in standard deviations of the
# last difference.
_NO_LIMIT_ERROR = 0.3
# The round-off error of a difference, relative to the output's largest value.
_ROUND_OFF = 1e-13
# How far a solver lets a conserved output vary, in multiples of the round-off.
_SOLVER_NOISE = 1e3
# Two levels are unrelated if their difference keeps this share of the output's variance, and of the
# variance of the difference before.
_UNRELATED_SHARE = 0.3


@dataclass(frozen=True)
class LimitEstimate:
    """The multilevel estimate of one output's limit, with the parts that it is made of.

    Group 0 samples the base level, and group k > 0 the difference of level k from level k − 1.

    Attributes:
        terms: The sample mean of each group, with its variance.
        weights: The factor with which each group's sampling error enters `value`, directly and
            through the tail.
        value: The estimate: the sum of group 0, the groups above the base level, and the tail.
        extrapolation: The extrapolation beyond the finest level.
        no_limit_reason: Why the levels give no limit, or "" if they give one.
        sparse: For each group, whether it is in the sum but has too few nonzero samples to estimate
            its variance.
    """

    terms: list[Term]
    weights: np.ndarray
    value: float
    extrapolation: Extrapolation
    no_limit_reason: str
    sparse: np.ndarray

    @property
    def sampling_error(self) -> Mean:
        """The sampling error of `value`, as the terms with their variances times `weights`²."""
        pairs = zip(self.terms, self.weights.tolist(), strict=True)
        return Mean(tuple(replace(term, variance=w * w * term.variance) for term, w in pairs))


def _group_term(values: np.ndarray) -> Term:
    """The sample mean of a single column, or of the first minus the second, on Sobol points."""
    members = tuple(range(values.shape[1]))
    # A count that is no multiple of `SCRAMBLINGS` is small, and is treated as independent samples:
    # the first `SCRAMBLINGS` points each come from another scrambling.
    samples = Samples((members,), (values,), sobol=len(values) % SCRAMBLINGS == 0)
    return samples.mean(np.array([[1, -1][: len(members)]])).terms[0]


def estimate_limit(groups: Sequence[np.ndarray], base_level: int) -> LimitEstimate:
    """Estimate one output's limit from the sampled base level and level differences.

    There is no limit if the differences do not shrink, if the output is a count that shows no
    order, or if the last levels are unrelated on the same inputs. The tail is then 0, and its error
    is only a lower estimate.

    Args:
        groups: Each group's values, shape (samples, models). Group k > 0 has the columns (level k,
            level k − 1). Group 0 has the base level, and may have a second model to subtract.
        base_level: The level that group 0 samples.
    """
    pairs = groups[1:]
    variances = [float(np.var(pair[:, 0] - pair[:, 1], ddof=1)) for pair in pairs]
    terms = [_group_term(groups[0])]
    for k, pair in enumerate(pairs):
        term = _group_term(pair)
        if k > 1 and len(pair) < SAMPLES_FOR_VARIANCE and variances[k - 2]:
            # A few samples of a skewed difference mostly underestimate its variance. So a variance
            # below the geometric trend of the two coarser ones is shrunk towards that trend.
            decay = min(max(variances[k - 1] / variances[k - 2], _MIN_VARIANCE_RATIO), 1)
            shortfall = max(decay * variances[k - 1] - variances[k], 0)
            shortfall *= _PRIOR_SAMPLES / (_PRIOR_SAMPLES + len(pair) - 1)
            variances[k] += shortfall
            term = Term(term.mean, term.variance + shortfall / len(pair), term.dof + _PRIOR_SAMPLES)
        terms.append(term)
    level_values = np.concatenate([pair[:, 0] for pair in pairs])
    round_off = max(_ROUND_OFF * np.abs(level_values).max(), 1e-100)
    differences = np.array([term.mean for term in terms[1:]])
    stderrs = np.sqrt([term.variance for term in terms[1:]]) + round_off
    extrapolation, no_limit = extrapolate(differences, stderrs), ""
    output_variance = np.var(np.concatenate([pair[:, 0] for pair in pairs[-2:]]))
    unrelated_above = 2 * _UNRELATED_SHARE * output_variance + (_SOLVER_NOISE * round_off) ** 2
    if extrapolation.stalled:
        no_limit = "the differences between the last levels do not shrink"
    elif extrapolation.order is None and (level_values % 1 == 0).all() and level_values.any():
        no_limit = "its samples are all whole numbers, as of a count, and show no order"
        extrapolation = replace(extrapolation, error=max(extrapolation.error, 1 / len(pairs[-1])))
    elif sum(variances[-2:]) > unrelated_above and _UNRELATED_SHARE * variances[-2] < variances[-1]:
        no_limit = "on the same inputs, the last levels give unrelated values"
    if no_limit:
        min_error = math.hypot(terms[-1].mean, _NO_LIMIT_ERROR * math.sqrt(variances[-1]))
        error, slopes = max(extrapolation.error, min_error), 0 * differences
        extrapolation = replace(extrapolation, tail=0.0, error=error, slopes=slopes, order=None)
    used = np.arange(len(terms)) > base_level
    used[0] = True
    summands = [groups[0][:, 0], *(pair[:, 0] - pair[:, 1] for pair in pairs)]
    sparse = used & (
        np.array([np.count_nonzero(summand) for summand in summands]) < INITIAL_SAMPLES
    )
    value = math.fsum(term.mean for term, use in zip(terms, used, strict=True) if use)
    weights = used + np.r_[0, extrapolation.slopes]
    return LimitEstimate(
        terms, weights, value + extrapolation.tail, extrapolation, no_limit, sparse
    )


def total_error_and_half_width(sampling: Mean, discretisation: float) -> tuple[float, float]:
    """The total root-mean-square error, and the half-width of the 95% interval.

    The standard error of `sampling` and the `discretisation` error add in quadrature. In the
    half-width, the first has Student's t quantile and the second the Gaussian 1.96.
    """
    half_width = math.hypot(sampling.t_quantile * sampling.stderr, 1.96 * discretisation)
    return math.hypot(sampling.stderr, discretisation), half_width
