"""What lies beyond the finest of some levels, each of which halves a width h.

An error C h^p makes the differences d between neighbouring levels shrink by r = 2^−p, and leaves
the tail d r / (1 − r) after the last. The order p is measured, never assumed, and is trusted only
as far as the last few ratios agree.
"""

import math
from dataclasses import dataclass

import numpy as np

SLOWEST = 0.25
"""The least order that counts as convergence."""

_ORDERS = np.geomspace(SLOWEST, 8, 500)
_RATIOS = 2.0**-_ORDERS
# The share by which a difference may miss the law of the last, which the coarser ones do by more.
_MISFIT = np.array([0.6, 0.25, 0.02, 0.02])
_SURE = 2.5  # Standard errors that set a difference apart from zero.
_MOST_BLUR = 6.0  # Times the last difference's variance. Any more is no fault of the noise.
_STEADY = 0.125  # Ratios that differ by this share show no asymptotic order yet.
_TRUST = (0.1, 0.5)  # The tail's relative error, where the ratios are steady and where not.


@dataclass(frozen=True)
class Extrapolation:
    """The limit is the finest level plus `tail`, with the root-mean-square `error` of that guess.

    Attributes:
        slopes: Of the tail in each difference, through which their sampling errors reach it.
        ratio: By which the next level should shrink the error.
        order: None where the differences show none, as they are erratic or lost in noise.
        stalled: Whether the differences are seen not to shrink.
        unproven: Whether they are there, and too noisy to show that they shrink.
    """

    tail: float
    error: float
    slopes: np.ndarray
    ratio: float
    order: float | None
    stalled: bool
    unproven: bool = False


def extrapolate(differences: np.ndarray, stderrs: np.ndarray) -> Extrapolation:
    """From two or more differences, coarsest first, and their standard errors, which are > 0."""
    unit = float(np.max(np.abs(differences) + stderrs))
    d, s = differences / unit, stderrs / unit
    if _stalled(d, s):
        # Nothing bounds what is left. This is the least that it should be taken to be.
        return Extrapolation(0.0, 2 * unit * float(np.abs(d[-2:]).max()), 0 * d, 1.0, None, True)
    tail, spread, ratio = _fit(d, s)
    slopes = _slopes(d, s)
    unsteady = _unsteadiness(d, s)

    def beyond_noise(value: float, weights: np.ndarray) -> float:
        """What chance explains is in the sampling error already, and no finer level removes it."""
        return math.sqrt(max(value**2 - 2 * float(np.sum((weights * s) ** 2)), 0))

    # A term of first order may hide beneath one of second, as it does where the error changes sign.
    mixed = np.pad([-1 / 3, 5 / 3], (len(d) - 2, 0))
    doubts = [
        max(_TRUST[0], _TRUST[1] * unsteady) * beyond_noise(tail, slopes),
        0.6 * unsteady * beyond_noise(tail - float(mixed @ d), slopes - mixed),
    ]
    if len(d) > 2:  # How far the last level has moved the limit.
        moved = d[-1] + tail - _fit(d[:-1], s[:-1])[0]
        doubts.append(0.5 * beyond_noise(moved, slopes + np.r_[-_slopes(d[:-1], s[:-1]), 1]))
    # Noise also blurs the order. More samples cure that, so it counts as the last one's noise.
    blur = spread**2 - float(np.sum((slopes * s) ** 2))
    if blur > 0:
        share = min(blur / s[-1] ** 2, _MOST_BLUR)
        slopes[-1] = math.sqrt((1 + slopes[-1]) ** 2 + share) - 1
        doubts.append(math.sqrt(max(blur - share * s[-1] ** 2, 0)))
    sure = d[-3:][np.abs(d[-3:]) > _SURE * s[-3:]]
    least, most = np.abs(d[-3:]) - _SURE * s[-3:], np.abs(d[-3:]) + _SURE * s[-3:]
    erratic = len(set(np.sign(sure))) > 1 or (least[1:] > most[:-1]).any()
    if erratic:  # The last difference may be small by chance.
        doubts.append(0.5 * beyond_noise(d[-2], np.arange(len(d)) == len(d) - 2))
    unproven = len(sure) > 1 and _evidence_of_shrinking(d, s) < _SURE**2
    shows = len(sure) > 1 and not erratic
    return Extrapolation(
        unit * tail,
        unit * max(doubts),
        slopes,
        ratio,
        -math.log2(ratio) if shows else None,
        False,
        unproven,
    )


def _fit(d: np.ndarray, s: np.ndarray) -> tuple[float, float, float]:
    """The tail, its spread and the ratio, averaged over the orders by how well each fits."""
    last, information, misses = _match(d, s, _RATIOS)
    odds = np.exp((misses.min() - misses) / 2)
    odds /= odds.sum()
    factors = _RATIOS / (1 - _RATIOS)
    tail = float(odds @ (last * factors))
    spread = math.sqrt(odds @ ((last * factors - tail) ** 2 + factors**2 / information))
    return tail, spread, float(2 ** -(odds @ _ORDERS))


def _match(d: np.ndarray, s: np.ndarray, ratios: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each ratio, the last difference that fits best, its inverse variance, and the χ²."""
    d, s = d[-len(_MISFIT) :], s[-len(_MISFIT) :]
    # The size of its neighbour keeps a difference that is passing through zero from deciding alone.
    sizes = np.maximum(np.abs(d), np.r_[np.abs(d[1:]), 0])
    weights = 1 / (s**2 + (_MISFIT[-len(d) :] * sizes) ** 2)
    shapes = ratios[:, None] ** np.arange(1 - len(d), 1)
    information = shapes**2 @ weights
    last = shapes @ (weights * d) / information
    return last, information, (d - last[:, None] * shapes) ** 2 @ weights


def _slopes(d: np.ndarray, s: np.ndarray) -> np.ndarray:
    slopes = np.zeros(len(d))
    for k in range(max(len(d) - len(_MISFIT), 0), len(d)):
        nudge = np.where(np.arange(len(d)) == k, s[k] + 1e-3 * abs(d[k]), 0)
        slopes[k] = (_fit(d + nudge, s)[0] - _fit(d - nudge, s)[0]) / (2 * nudge[k])
    return slopes


def _unsteadiness(d: np.ndarray, s: np.ndarray) -> float:
    """From 0, where the last three ratios are known to be equal, to 1."""
    d, s = d[-4:], s[-4:]
    if len(d) < 4 or abs(np.sign(d).sum()) < 4:
        return 1.0
    scatter = np.ptp(np.diff(np.log(np.abs(d)))) + np.hypot(*(s / d)[-2:])
    return min(float(scatter) / _STEADY, 1.0)


def _stalled(d: np.ndarray, s: np.ndarray) -> bool:
    least, most = np.abs(d) - _SURE * s, np.abs(d) + _SURE * s
    # Against the larger of the two before, as one may be small by chance.
    bounds = [most[-1 - back] * 2 ** (-SLOWEST * back) for back in (1, 2) if back < len(d)]
    if least[-1] > max(bounds):
        return True
    # Noise may hide that in each pair, and not in all of them together.
    return bool((least[-3:] > 0).all() and _evidence_of_shrinking(d, s) < 0)


def _evidence_of_shrinking(d: np.ndarray, s: np.ndarray) -> float:
    """How much better, in χ², an order that converges fits than one that does not."""
    slower = np.geomspace(2**-SLOWEST, 2, 50)
    return float(_match(d, s, slower)[2].min() - _match(d, s, _RATIOS)[2].min())
