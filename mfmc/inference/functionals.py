"""Multifidelity estimates of an output's variance, quantiles and exceedance probabilities.

Each comes from the mean of a function of the output, a square or an indicator, with the same
function of the surrogates as control variates. A surrogate is first mapped onto the high-fidelity
model's mean and scale, as the pilot measured them.

The weights are those of the best linear unbiased estimator, for the correlation that the function
would have if the models were Gaussian with the correlation ρ: ρ² for a square, and (2/π) arcsin ρ
for an indicator at the median (Sheppard's formula). Where the models are not Gaussian, the mean of
the function is still unbiased.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfmc.design.groups import Design
from mfmc.design.moments import Moments
from mfmc.inference.intervals import half_widths, tail_heaviness
from mfmc.inference.means import Mean, Samples, Term
from mfmc.results.estimate import Exceedance, Quantile, Variance

# The next four constants are heuristics; `benchmarks/intervals.py` measures the resulting coverage.

# The half-width, in probability, of the window of thresholds over which a variance is averaged.
_SMOOTHING_WINDOW = 0.15
# The number of samples above which a group's variance at a single threshold needs no averaging.
_MAX_SMOOTHED_SAMPLES = 5000
# The relative half-width beyond which a variance's upper end grows linearly, not exponentially.
_MAX_LOG_HALF_WIDTH = 3.0
# The further widening of a variance's upper half-width, as a multiple, for a tail of heaviness 1.
_HEAVY_TAIL_WIDENING = 8.0

# An event that none of n samples shows has a probability of up to this over n, at 97.5% confidence.
_ZERO_COUNT_BOUND = -math.log(0.025)


class Functionals:
    """Estimates one output's variance, quantiles and exceedance probabilities from its samples.

    Args:
        samples: The samples that were drawn to estimate the output's mean.
        design: The groups and counts of those samples.
        moments: The pilot's moments of this output. None only if the high-fidelity model is alone.
    """

    def __init__(self, samples: Samples, design: Design, moments: Moments | None) -> None:
        self._fine = samples.fine
        self._fine_with_pilot = samples.fine_with_pilot
        distinct, repeats = np.unique(self._fine, return_counts=True)
        # An output with a few repeated values is neither discrete nor continuous.
        self._discrete = np.sum(repeats == 1) < 0.02 * len(self._fine)
        self._continuous = len(distinct) == len(self._fine)
        if moments is None or design.groups == ((0,),):
            self._samples = samples
            self._square_weights = self._indicator_weights = np.ones((1, 1))
            return
        # Map each surrogate linearly onto the high-fidelity model's mean, scale and direction.
        sign = np.where(moments.correlations < 0, -1, 1)
        slope = sign * moments.scale
        offset = moments.mean[0] - slope * moments.mean
        pairs = zip(samples.groups, samples.values, strict=True)
        self._samples = replace(
            samples,
            values=tuple(values * slope[list(g)] + offset[list(g)] for g, values in pairs),
            pilot=None if samples.pilot is None else samples.pilot * slope + offset,
        )
        hedged = moments.regularised().matrix
        rho = np.clip(hedged / hedged[0, 0] * np.outer(sign, sign), -1, 1)
        blue = replace(design, rule="blue")
        self._square_weights = blue.weights(replace(moments, matrix=rho**2))
        self._indicator_weights = blue.weights(replace(moments, matrix=2 / np.pi * np.arcsin(rho)))

    def variance(self, mean: Mean) -> Variance:
        """The output's variance and its 95% interval, given the estimate `mean` of its mean.

        Samples that lack the far tail give too small a variance v and too small an error of it. The
        interval is therefore that of log v. With the half-widths a, b of the mean square, it is

            [v exp(−a/v), v exp(b/v)]

        The upper half-width then grows by the factor 1 + `_HEAVY_TAIL_WIDENING` · (heaviness)².
        """
        samples = self._samples.map(lambda y: (y - mean.value) ** 2)
        squares = samples.mean(self._square_weights)
        # Squares about the estimated mean are too small by that mean's variance, on average.
        value = max(squares.value + mean.stderr**2, 0.0)
        down, up = half_widths(samples, self._square_weights, squares)
        low = value * math.exp(-down / value) if down < value else 0.0
        r = up / value if 0 < up < _MAX_LOG_HALF_WIDTH * value else _MAX_LOG_HALF_WIDTH
        up *= math.expm1(r) / r * (1 + _HEAVY_TAIL_WIDENING * tail_heaviness(self._samples) ** 2)
        return Variance(value, squares.stderr, low, value + up)

    @functools.cached_property
    def _cdf(self) -> tuple[np.ndarray, np.ndarray]:
        """The estimated distribution function: increasing points x, and P(output ≤ x) at each.

        Every value of every model is a point, whose mass is its weight over its group's count.
        """
        samples = self._samples
        parts = zip(samples.groups, samples.values, self._indicator_weights, strict=True)
        masses = [np.tile(row[list(g)] / len(values), len(values)) for g, values, row in parts]
        all_values = np.concatenate([values.ravel() for values in samples.values])
        points, positions = np.unique(all_values, return_inverse=True)
        # Negative weights can make the function decrease. Sorting its values (monotone
        # rearrangement) restores the order and adds no error.
        return points, np.sort(np.cumsum(np.bincount(positions, np.concatenate(masses))))

    def _inverse_cdf(self, probabilities: np.ndarray | float) -> np.ndarray:
        """The first point at which the estimated distribution function reaches each probability."""
        points, cdf = self._cdf
        return points[np.minimum(np.searchsorted(cdf, probabilities - 1e-12), len(points) - 1)]

    def _probability_above(self, threshold: float) -> tuple[float, float, float]:
        """The estimate of P(output > threshold), its standard error, and its 95% half-width."""
        mean = self._samples.map(lambda y: 1.0 * (y > threshold)).mean(self._indicator_weights)
        width = min(_SMOOTHING_WINDOW, 0.8 * min(mean.value, 1 - mean.value))
        fine_in_window = 0.0
        if self._continuous and width > 0:
            thresholds = self._inverse_cdf(1 - mean.value + np.linspace(-width, width, 24))
            terms = (self._smoothed_term(g, t, thresholds, width) for g, t in enumerate(mean.terms))
            mean = Mean(tuple(terms))
            fine_in_window = 2 * width * len(self._fine)
        # With no high-fidelity sample near the threshold, nothing shows how often the models
        # disagree there. This heuristic error stands in, and fades as such samples appear.
        unsampled_error = 0.7 / len(self._fine) * math.exp(-fine_in_window / 2)
        half_width = math.hypot(mean.t_quantile * mean.stderr, 1.96 * unsampled_error)
        return mean.value, math.hypot(mean.stderr, unsampled_error), half_width

    def _smoothed_term(self, g: int, term: Term, thresholds: np.ndarray, width: float) -> Term:
        """The term of group `g`, with its variance averaged over the neighbouring `thresholds`.

        Models fall on different sides of one threshold too seldom for a reliable variance. The
        `thresholds` span `width` in probability to each side, and the pilot's samples count too.
        """
        group, values, pilot = self._samples.groups[g], self._samples.values[g], self._samples.pilot
        if len(group) == 1 or len(values) > _MAX_SMOOTHED_SAMPLES or pilot is None:
            return term
        rows = np.concatenate([values, pilot[:, group]])
        sums = (rows > thresholds[:, None, None]) @ self._indicator_weights[g, list(group)]
        variance = float(sums.var(axis=1, ddof=1).mean()) / len(values)
        return Term(term.mean, variance, max(2 * width * len(rows), 2))

    def exceedance(self, threshold: float) -> Exceedance:
        """The probability that the output exceeds `threshold`, with its 95% interval.

        Near 0 or 1, a low count makes its own error look small. So, as in Wilson's score interval,
        the centre moves from the estimate p towards ½. For the half-width h, it moves by

            min(h² |½ − p| / (p (1 − p)), h / 2)
        """
        value, stderr, half_width = self._probability_above(threshold)
        value = min(max(value, 0.0), 1.0)
        low, high = value - half_width, value + half_width
        if 0 < value < 1:
            wilson_shift = half_width**2 / (value * (1 - value)) * (0.5 - value)
            shift = math.copysign(min(abs(wilson_shift), half_width / 2), 0.5 - value)
            low, high = low + shift, high + shift
        # Where all high-fidelity values lie on one side, the other side may be rare or impossible,
        # whatever the surrogates give.
        zero_count_bound = _ZERO_COUNT_BOUND / len(self._fine)
        if self._fine.max() <= threshold:
            high = max(high, zero_count_bound)
        if self._fine_with_pilot.max() <= threshold:
            low = 0.0
        if self._fine_with_pilot.min() > threshold:
            high = 1.0
        if self._fine.min() > threshold:
            low = min(low, 1 - zero_count_bound)
        return Exceedance(threshold, value, stderr, max(low, 0.0), min(high, 1.0))

    def quantiles(self, probabilities: Sequence[float]) -> list[Quantile]:
        """The quantile at each probability p, with Woodruff's (1952) 95% interval.

        With F the estimated distribution function and h its half-width at the quantile F⁻¹(p), the
        interval is [F⁻¹(p − h), F⁻¹(p + h)]. An end is None if the samples cannot bound that side.
        """
        quantiles, sampled = [], self._fine_with_pilot
        for p in probabilities:
            value = float(self._inverse_cdf(p))
            # F jumps at a repeated value, so its error is taken on both sides of the jump.
            below = float(np.nextafter(value, -np.inf))
            half = max(self._probability_above(value)[2], self._probability_above(below)[2])
            if len(self._samples.groups) == 1:  # Continuity correction: F moves in steps of 1/n.
                half += 0.5 / len(self._fine)
            low = float(self._inverse_cdf(p - half)) if p - half > 0 else -math.inf
            high = float(self._inverse_cdf(p + half)) if p + half < 1 else math.inf
            # Only the high-fidelity model's values are known to be possible. The least of n is a
            # bound in its own right if n samples would hardly all lie above the quantile.
            n, risk = len(sampled), math.exp(-_ZERO_COUNT_BOUND)
            has_low = low >= sampled.min() or (1 - p) ** n <= risk
            has_high = high <= sampled.max() or p**n <= risk
            quantiles.append(
                Quantile(
                    p,
                    self._nearest_possible(value),
                    self._nearest_possible(low) if has_low else None,
                    self._nearest_possible(high) if has_high else None,
                )
            )
        return quantiles

    def _nearest_possible(self, value: float) -> float:
        """`value` clipped to the high-fidelity samples' range; if discrete, their nearest value."""
        sampled = self._fine_with_pilot
        value = float(min(max(value, sampled.min()), sampled.max()))
        if not self._discrete:
            return value
        return float(sampled[np.argmin(np.abs(sampled - value))])
