"""The 95% interval of a mean: Student's, and wider where the samples may lack rare values.

Samples that miss the far tail of a skewed law have a mean that is too low and an error that is too
small, both at once. So each side also allows for the tail that the extreme samples point to. The
constants were set by the coverage of the models in `benchmarks/intervals.py`, on other seeds.
"""

import functools
import math

import numpy as np

from mfmc.inference.means import FEW, Mean, Samples

_LIGHT = 0.35  # Hill's index of a tail up to which Student's interval serves.
_RAMP = 0.3  # Further on, the allowance is whole.
_EXTREMES = 7.0  # The whole allowance, in what the most extreme sample adds to the mean.
_JUMPS = 1.75  # Of σ each, that the fine samples may have missed.
_MOST_WIDENING = 1.6  # For those, as a smooth model looks just the same.
_MOST_DOUBT = 2.0  # Likewise for a larger error in other samples, as Sobol points gain on them.
_HIDDEN = 0.5  # More again, where the tail is wholly heavy.
_STEPS = 3.0  # Of a count, likewise. Seeing none of n leaves a probability of up to 3/n.


def reach(samples: Samples, weights: np.ndarray, mean: Mean) -> tuple[float, float]:
    """How far the interval of `mean`, which is `samples.mean(weights)`, goes down and up."""
    if not (stderr := mean.stderr):
        return 0.0, 0.0
    tails, skewness = np.zeros(2), 0.0
    for group, values, row in zip(samples.groups, samples.values, weights, strict=True):
        if len(values) >= FEW:
            y = values @ row[list(group)] / stderr
            tails += (_EXTREMES * np.prod(_tails(y), axis=0) / len(y)) ** 2
            if not samples.sobol:  # The means of scramblings have hardly any, and are too few.
                y -= y.mean()
                skewness += float(np.mean(y * y * y)) / len(y) ** 2
    # Cornish and Fisher's correction, for the long side only.
    sides = np.hypot(mean.factor + np.maximum([-skewness, skewness], 0), np.sqrt(tails)) * stderr
    return float(sides[0]), float(sides[1])


def _tails(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far the lower and the upper tail go from the median, and how heavy they are, 0 to 1."""
    n, heavy = len(y), np.zeros(2)
    k = min(max(n // 30, 3), 12)
    y = np.sort(y)
    y -= (y[n // 2] + y[(n - 1) // 2]) / 2
    for side, far in enumerate((-y[: k + 1], y[: -k - 2 : -1])):
        # Where most values are the same, the few others tell whether the tail ends.
        if len(beyond := far[far > 0]):
            heavy[side] = (_hill(beyond) - _light(n, k)) / _RAMP if len(beyond) > 1 else 1
    return np.abs(y[[0, -1]]), np.clip(heavy, 0, 1)


def heaviness(samples: Samples) -> float:
    """Of the fine model's longer tail: from 0, where it is harmless, to 1."""
    if len(seen := samples.seen) < FEW or len(np.unique(seen)) <= 2:
        return 0.0
    lengths, heavy = _tails(seen)
    return float(heavy[np.argmax(lengths)])


def _hill(far: np.ndarray) -> float:
    return float(np.mean(np.log(far[:-1] / far[-1])))


@functools.lru_cache(64)
def _light(n: int, k: int) -> float:
    """Among few samples even a Gaussian tail looks heavy."""
    from scipy.special import ndtri

    return max(_LIGHT, _hill(-ndtri((np.arange(k + 1) + 0.5) / n)) + _RAMP / 2)


def jump(samples: Samples) -> float:
    """What one jump of σ among the fine samples would add to the mean."""
    return float(samples.fine.std()) / len(samples.fine)


def estimate(
    samples: Samples, weights: np.ndarray, mean: Mean, foreseen: float = 0.0
) -> tuple[float, float, float]:
    """The mean of an output, and the ends of its interval.

    Surrogates and Sobol points can make the error less than that of a jump that no sample has met.
    `foreseen` is a likely bound on the error, from other samples.
    """
    fine, value = samples.fine, mean.value
    least = min(_JUMPS * jump(samples), _MOST_WIDENING * mean.factor * mean.stderr)
    # A heavy tail hides from those other samples too.
    hidden = 1 + _HIDDEN * heaviness(samples) if foreseen else 1
    scale = min(max(foreseen / mean.stderr, 1), _MOST_DOUBT) * hidden if mean.stderr else 1
    atoms = np.unique(fine)
    if 1 < len(atoms) <= len(fine) / 8:
        least = max(least, _STEPS * float(np.diff(atoms).min()) / len(fine))
    down, up = (max(scale * side, least) for side in reach(samples, weights, mean))
    low, high = -math.inf, math.inf
    if len(fine) >= FEW and atoms.tolist() == [0, 1]:  # The mean is a probability.
        low, high = 0.0, 1.0
        value = min(max(value, low), high)
    elif len(fine) >= 3 * FEW and atoms[0] >= 0 and value > 0:
        low = 0.0
    return value, max(value - down, low), min(value + up, high)
