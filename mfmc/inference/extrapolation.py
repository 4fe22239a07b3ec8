"""Richardson extrapolation with an unknown order, from noisy differences between levels.

Each level halves a width h. An error C h^p makes the differences d between neighbouring levels
shrink by the ratio r = 2^−p, so the differences after the last one add up to

    tail = d_last · r / (1 − r)

The order p is measured, never assumed: the tail is averaged over a grid of orders, each weighted by
its likelihood. The fit is trusted only as far as the last few ratios agree.

Throughout, `d` holds the differences, coarsest first, and `s` their standard errors. The constants
are heuristics; `benchmarks/limits.py` measures the coverage that they give.
"""

import math
from dataclasses import dataclass

import numpy as np

MIN_ORDER = 0.25
"""The lowest order p that counts as convergence."""

# The candidate orders, evenly spaced in their logarithm, and their ratios r.
_ORDERS = np.geomspace(MIN_ORDER, 8, 500)
_RATIOS = 2.0**-_ORDERS
# The relative deviation from C h^p that the fit tolerates in each of the last four differences.
# The coarser ones come first, and are further from the asymptotic range.
_MODEL_ERRORS = np.array([0.6, 0.25, 0.02, 0.02])
# The number of standard errors by which a significant difference exceeds zero.
_SIGNIFICANT = 2.5
# The most variance from an uncertain order that counts as sampling error, in multiples of the last
# difference's variance. Noise does not explain more than that.
_MAX_ORDER_VARIANCE = 6.0
# The relative scatter of successive ratios at which they no longer show an asymptotic order.
_MAX_RATIO_SCATTER = 0.125
# The tail's relative error where successive ratios agree, and where they do not.
_STEADY_TAIL_ERROR, _UNSTEADY_TAIL_ERROR = 0.1, 0.5


@dataclass(frozen=True)
class Extrapolation:
    """What remains beyond the finest level: the limit is that level's value plus `tail`.

    Attributes:
        tail: The estimated sum of all further differences.
        error: The estimated root-mean-square error of `tail`, without the sampling error that
            `slopes` carries.
        slopes: The derivative of `tail` by each difference, which propagates their sampling errors.
            The last is enlarged to carry the uncertainty of the order as well.
        ratio: The factor r by which one more level should shrink the error.
        order: The measured order p, or None if the differences are erratic or lost in noise.
        stalled: Whether the differences demonstrably do not shrink. `tail` is then 0.
        unproven: Whether the differences are significant, but too noisy to show that they shrink.
    """

    tail: float
    error: float
    slopes: np.ndarray
    ratio: float
    order: float | None
    stalled: bool
    unproven: bool = False


def extrapolate(differences: np.ndarray, stderrs: np.ndarray) -> Extrapolation:
    """Extrapolate the differences between successive levels to zero width.

    The error is the largest of these estimates, each without the part that sampling noise explains:

    - a share of the tail, which grows as successive ratios disagree;
    - where they disagree, the distance to the tail of an error a h + b h²;
    - half of how far the last level has moved the extrapolated limit;
    - the uncertainty of the order, where it is too large to count as sampling error;
    - half the last difference but one, if the last three change sign or grow.

    Args:
        differences: Each level's value minus that of the level below, coarsest first; two or more.
        stderrs: The standard errors of the differences, all > 0.
    """
    scale = float(np.max(np.abs(differences) + stderrs))
    d, s = differences / scale, stderrs / scale
    if _is_stalled(d, s):
        # Nothing bounds the remaining error, so this is only a lower estimate of it.
        error = 2 * scale * float(np.abs(d[-2:]).max())
        return Extrapolation(0.0, error, 0 * d, ratio=1.0, order=None, stalled=True)
    tail, tail_std, ratio = _fit_tail(d, s)
    slopes = _tail_gradient(d, s)
    unsteadiness = _unsteadiness(d, s)

    def beyond_noise(value: float, weights: np.ndarray) -> float:
        """|value| less twice its sampling variance, in quadrature; `weights` is its gradient in d.

        What noise explains is in the sampling error already, and no finer level would remove it.
        """
        return math.sqrt(max(value**2 - 2 * float(np.sum((weights * s) ** 2)), 0))

    # A first-order term may hide beneath a second-order one, as where the error changes sign.
    # These weights on d give the exact tail of an error a h + b h².
    two_order_weights = np.pad([-1 / 3, 5 / 3], (len(d) - 2, 0))
    two_order_gap = beyond_noise(tail - float(two_order_weights @ d), slopes - two_order_weights)
    errors = [
        max(_STEADY_TAIL_ERROR, _UNSTEADY_TAIL_ERROR * unsteadiness) * beyond_noise(tail, slopes),
        0.6 * unsteadiness * two_order_gap,
    ]
    if len(d) > 2:
        limit_shift = d[-1] + tail - _fit_tail(d[:-1], s[:-1])[0]
        shift_gradient = slopes + np.r_[-_tail_gradient(d[:-1], s[:-1]), 1]
        errors.append(0.5 * beyond_noise(limit_shift, shift_gradient))
    # Noise also makes the order uncertain. More samples reduce that variance, so it is counted as
    # sampling error of the last difference, which enters the limit with the weight 1 + slope.
    order_variance = tail_std**2 - float(np.sum((slopes * s) ** 2))
    if order_variance > 0:
        share = min(order_variance / s[-1] ** 2, _MAX_ORDER_VARIANCE)
        slopes[-1] = math.sqrt((1 + slopes[-1]) ** 2 + share) - 1
        errors.append(math.sqrt(max(order_variance - share * s[-1] ** 2, 0)))
    significant = d[-3:][np.abs(d[-3:]) > _SIGNIFICANT * s[-3:]]
    lower, upper = np.abs(d[-3:]) - _SIGNIFICANT * s[-3:], np.abs(d[-3:]) + _SIGNIFICANT * s[-3:]
    erratic = len(set(np.sign(significant))) > 1 or (lower[1:] > upper[:-1]).any()
    if erratic:  # The last difference may be small by chance.
        errors.append(0.5 * beyond_noise(d[-2], np.arange(len(d)) == len(d) - 2))
    unproven = len(significant) > 1 and _evidence_of_shrinking(d, s) < _SIGNIFICANT**2
    has_order = len(significant) > 1 and not erratic
    return Extrapolation(
        scale * tail,
        scale * max(errors),
        slopes,
        ratio,
        order=-math.log2(ratio) if has_order else None,
        stalled=False,
        unproven=unproven,
    )


def _fit_tail(d: np.ndarray, s: np.ndarray) -> tuple[float, float, float]:
    """The tail, its standard deviation and the ratio r, averaged over the candidate orders.

    This is Bayesian model averaging: each order has the weight exp(−χ²/2) of its fit. The standard
    deviation holds the scatter between the orders and the error of each fit. The ratio is that of
    the mean order.
    """
    last, information, chi_squared = _fit_geometric(d, s, _RATIOS)
    posterior = np.exp((chi_squared.min() - chi_squared) / 2)
    posterior /= posterior.sum()
    factors = _RATIOS / (1 - _RATIOS)
    tail = float(posterior @ (last * factors))
    std = math.sqrt(posterior @ ((last * factors - tail) ** 2 + factors**2 / information))
    return tail, std, float(2 ** -(posterior @ _ORDERS))


def _fit_geometric(d: np.ndarray, s: np.ndarray, ratios: np.ndarray) -> tuple[np.ndarray, ...]:
    """Fit a geometric sequence of each ratio to the last four differences, by least squares.

    A difference's variance in the fit is that of its sampling error plus that of `_MODEL_ERRORS`.

    Returns:
        The fitted last difference, its inverse variance, and the fit's χ², each shaped as `ratios`.
    """
    d, s = d[-len(_MODEL_ERRORS) :], s[-len(_MODEL_ERRORS) :]
    # A difference that passes through zero would get no model error and decide the fit alone, so
    # its size is taken to be at least that of the next finer one.
    sizes = np.maximum(np.abs(d), np.r_[np.abs(d[1:]), 0])
    weights = 1 / (s**2 + (_MODEL_ERRORS[-len(d) :] * sizes) ** 2)
    powers = ratios[:, None] ** np.arange(1 - len(d), 1)
    information = powers**2 @ weights
    last = powers @ (weights * d) / information
    return last, information, (d - last[:, None] * powers) ** 2 @ weights


def _tail_gradient(d: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The derivative of the fitted tail by each entry of `d`, by central differences."""
    gradient = np.zeros(len(d))
    for k in range(max(len(d) - len(_MODEL_ERRORS), 0), len(d)):
        step = np.where(np.arange(len(d)) == k, s[k] + 1e-3 * abs(d[k]), 0)
        gradient[k] = (_fit_tail(d + step, s)[0] - _fit_tail(d - step, s)[0]) / (2 * step[k])
    return gradient


def _unsteadiness(d: np.ndarray, s: np.ndarray) -> float:
    """How far the last three ratios d_(k+1) / d_k may disagree, from 0 (surely equal) to 1.

    The measure is the range of their logarithms plus the relative noise of the last two
    differences, over `_MAX_RATIO_SCATTER`. Fewer than four differences, or a change of sign among
    them, give 1.
    """
    d, s = d[-4:], s[-4:]
    if len(d) < 4 or abs(np.sign(d).sum()) < 4:
        return 1.0
    scatter = np.ptp(np.diff(np.log(np.abs(d)))) + np.hypot(*(s / d)[-2:])
    return min(float(scatter) / _MAX_RATIO_SCATTER, 1.0)


def _is_stalled(d: np.ndarray, s: np.ndarray) -> bool:
    """Whether the differences demonstrably shrink more slowly than at the order `MIN_ORDER`."""
    lower, upper = np.abs(d) - _SIGNIFICANT * s, np.abs(d) + _SIGNIFICANT * s
    # The last difference is compared with both of the two before, as one may be small by chance.
    bounds = [upper[-1 - back] * 2 ** (-MIN_ORDER * back) for back in (1, 2) if back < len(d)]
    if lower[-1] > max(bounds):
        return True
    # Noise may hide a stall in every pair of differences, while a fit to all of them shows it.
    return bool((lower[-3:] > 0).all() and _evidence_of_shrinking(d, s) < 0)


def _evidence_of_shrinking(d: np.ndarray, s: np.ndarray) -> float:
    """The likelihood-ratio statistic for convergence: positive if the differences shrink.

    The statistic is the least χ² of an order below `MIN_ORDER`, minus the least of an order above.
    """
    slower = np.geomspace(2**-MIN_ORDER, 2, 50)
    return float(_fit_geometric(d, s, slower)[2].min() - _fit_geometric(d, s, _RATIOS)[2].min())
