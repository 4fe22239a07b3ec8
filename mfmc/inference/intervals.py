"""The 95% confidence interval of a mean: Student's t, widened for skewness and unsampled values.

Samples that miss the far tail of a skewed distribution give a mean that is too low and a standard
error that is too small, both at once, so Student's interval covers too seldom. Each side therefore
also allows for the tail that the most extreme samples point to, and for rare jumps.

The constants were tuned on the coverage of the models in `benchmarks/intervals.py`, on other seeds
than the benchmark's. Below, σ and n are the standard deviation and the number of the high-fidelity
model's main samples.
"""

import functools
import math

import numpy as np

from mfmc.inference.means import FEW_SAMPLES, Mean, Samples

# The Hill index up to which a tail counts as light, so that Student's interval is enough.
_LIGHT_TAIL_INDEX = 0.35
# The further rise of the Hill index over which a tail's heaviness goes from 0 to 1.
_HEAVINESS_RAMP = 0.3
# The allowance for a tail of heaviness 1, in multiples of what its last sample adds to the mean.
_TAIL_ALLOWANCE = 7.0
# The number of jumps of size σ that the high-fidelity samples may have missed.
_MISSED_JUMPS = 1.75
# The largest factor by which missed jumps widen the interval, as a smooth model looks the same.
_MAX_JUMP_WIDENING = 1.6
# The largest factor by which a larger error in the trial samples widens the interval. It is capped
# because Sobol points converge faster than the trial's error suggests.
_MAX_TRIAL_WIDENING = 2.0
# The further relative widening in a run with trial samples, for a tail of heaviness 1.
_HEAVY_TAIL_WIDENING = 0.5
# The number of steps of a discrete output that the samples may have missed. By the rule of three,
# an event that none of n samples shows may have a probability of up to 3/n.
_MISSED_STEPS = 3.0


def half_widths(samples: Samples, weights: np.ndarray, mean: Mean) -> tuple[float, float]:
    """The distances from `mean` down and up to the ends of its 95% interval.

    `mean` must be `samples.mean(weights)`. In standard errors, each distance is

        √((t + γ)² + Σ_g a_g²),   a_g = _TAIL_ALLOWANCE · length · heaviness / n_g

    Here t is Student's quantile, and γ is the size of the estimate's skewness on the long side and
    0 on the other. The length and the heaviness are those of the tail on that side, for the n_g
    weighted values of group g. Groups of fewer than `FEW_SAMPLES` samples add to neither γ nor the
    sum.
    """
    if not (stderr := mean.stderr):
        return 0.0, 0.0
    squared_allowances, skewness = np.zeros(2), 0.0
    for group, values, row in zip(samples.groups, samples.values, weights, strict=True):
        if len(values) >= FEW_SAMPLES:
            y = values @ row[list(group)] / stderr
            lengths, heaviness = _tail_lengths_and_heaviness(y)
            squared_allowances += (_TAIL_ALLOWANCE * (lengths * heaviness) / len(y)) ** 2
            # The means of Sobol scramblings are hardly skewed, and too few to measure skewness.
            if not samples.sobol:
                y -= y.mean()
                skewness += float(np.mean(y * y * y)) / len(y) ** 2
    # A skewness correction of the Cornish-Fisher kind, which only ever lengthens a side.
    corrected = mean.t_quantile + np.maximum([-skewness, skewness], 0)
    sides = np.hypot(corrected, np.sqrt(squared_allowances)) * stderr
    return float(sides[0]), float(sides[1])


def _tail_lengths_and_heaviness(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lengths and the heaviness of the two tails of `y`, each as an array [lower, upper].

    A tail's length is the distance from the median to its most extreme value. Its heaviness rises
    linearly from 0 to 1 as the Hill index of its k + 1 most extreme values rises from the threshold
    of a light tail by `_HEAVINESS_RAMP`. k is a thirtieth of the samples, kept within 3 to 12.
    """
    n, heaviness = len(y), np.zeros(2)
    k = min(max(n // 30, 3), 12)
    y = np.sort(y)
    y -= (y[n // 2] + y[(n - 1) // 2]) / 2
    for side, distances in enumerate((-y[: k + 1], y[: -k - 2 : -1])):
        # Where most values equal the median, the few others decide; a lone one counts as heavy.
        if len(positive := distances[distances > 0]):
            heaviness[side] = 1
            if len(positive) > 1:
                excess = _hill_index(positive) - _light_tail_threshold(n, k)
                heaviness[side] = excess / _HEAVINESS_RAMP
    return np.abs(y[[0, -1]]), np.clip(heaviness, 0, 1)


def tail_heaviness(samples: Samples) -> float:
    """How heavy the high-fidelity model's longer tail is, from 0 (light) to 1, by its Hill index.

    The pilot's samples count too. With fewer than `FEW_SAMPLES` samples, or at most two distinct
    values, the heaviness is 0.
    """
    if len(values := samples.fine_with_pilot) < FEW_SAMPLES or len(np.unique(values)) <= 2:
        return 0.0
    lengths, heaviness = _tail_lengths_and_heaviness(values)
    return float(heaviness[np.argmax(lengths)])


def _hill_index(extremes: np.ndarray) -> float:
    """Hill's (1975) estimate of the tail index ξ, for a tail P(X > x) ∝ x^(−1/ξ).

    For the k + 1 largest values x_0 ≥ ... ≥ x_k > 0, ξ is the mean of log(x_i / x_k) over i < k.
    """
    return float(np.mean(np.log(extremes[:-1] / extremes[-1])))


@functools.lru_cache(64)
def _light_tail_threshold(n: int, k: int) -> float:
    """The largest Hill index of a light tail, when taken from the k + 1 extremes of n samples.

    Among few samples even a Gaussian tail looks heavy, so the threshold stays half a ramp above the
    Hill index of the corresponding Gaussian quantiles.
    """
    from scipy.special import ndtri

    gaussian_extremes = -ndtri((np.arange(k + 1) + 0.5) / n)
    return max(_LIGHT_TAIL_INDEX, _hill_index(gaussian_extremes) + _HEAVINESS_RAMP / 2)


def jump_contribution(samples: Samples) -> float:
    """σ/n: what a jump of σ in one of the n high-fidelity samples would add to their mean."""
    return float(samples.fine.std()) / len(samples.fine)


def mean_with_interval(
    samples: Samples, weights: np.ndarray, mean: Mean, trial_stderr: float = 0.0
) -> tuple[float, float, float]:
    """The estimate of an output's mean and its 95% interval, as (value, low, high).

    The interval starts from `half_widths`, and is then adjusted:

    - Given a `trial_stderr`, both sides grow by its ratio to the standard error, kept
      within 1 to `_MAX_TRIAL_WIDENING`, and by 1 + `_HEAVY_TAIL_WIDENING` · (tail heaviness).
    - Surrogates and Sobol points can make the standard error smaller than the effect of a jump that
      no sample has met. So each side is at least `_MISSED_JUMPS` · σ/n, or `_MAX_JUMP_WIDENING`
      times Student's half-width if that is less.
    - For a discrete output, each side is at least `_MISSED_STEPS` · (its smallest step) / n.
    - Given enough samples, a 0/1 output stays within [0, 1], and a non-negative one above 0.

    Args:
        samples: The output's values.
        weights: The weights of the sample means, shape (groups, models).
        mean: `samples.mean(weights)`.
        trial_stderr: A likely upper bound on the standard error, from the separate trial samples of
            a run to a tolerance; 0 if there were none.
    """
    fine, value = samples.fine, mean.value
    min_half_width = min(
        _MISSED_JUMPS * jump_contribution(samples),
        _MAX_JUMP_WIDENING * mean.t_quantile * mean.stderr,
    )
    # The trial samples are as likely as the main ones to miss a heavy tail.
    tail_factor = 1 + _HEAVY_TAIL_WIDENING * tail_heaviness(samples) if trial_stderr else 1
    scale = 1.0
    if mean.stderr:
        scale = min(max(trial_stderr / mean.stderr, 1), _MAX_TRIAL_WIDENING) * tail_factor
    distinct = np.unique(fine)
    if 1 < len(distinct) <= len(fine) / 8:  # The output is discrete, such as a count.
        smallest_step = float(np.diff(distinct).min())
        min_half_width = max(min_half_width, _MISSED_STEPS * smallest_step / len(fine))
    down, up = (max(scale * side, min_half_width) for side in half_widths(samples, weights, mean))
    low, high = -math.inf, math.inf
    if len(fine) >= FEW_SAMPLES and distinct.tolist() == [0, 1]:  # The mean is a probability.
        low, high = 0.0, 1.0
        value = min(max(value, low), high)
    elif len(fine) >= 3 * FEW_SAMPLES and distinct[0] >= 0 and value > 0:
        low = 0.0
    return value, max(value - down, low), min(value + up, high)
