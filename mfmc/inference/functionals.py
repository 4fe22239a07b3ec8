"""The variance, quantiles and exceedance probabilities, each as the mean of a function.

A surrogate is first mapped onto the fine model's mean and scale, by the pilot. The weights come
from the correlation that the function would have if the models were Gaussian: ρ² for a square and
(2/π) arcsin ρ for an indicator. Any such choice leaves the mean of the function unbiased.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfmc.design.groups import Design
from mfmc.design.moments import Moments
from mfmc.inference.intervals import heaviness, reach
from mfmc.inference.means import Mean, Samples, Term
from mfmc.results.estimate import Exceedance, Quantile, Variance

_WINDOW = 0.15  # In probability, to each side of a threshold.
_PLENTY = 5000  # Samples that show the disagreement at one threshold well enough.
_LOG_REACH = 3.0  # Beyond it, the upper end of a variance grows only in proportion.
_HEAVY = 8.0  # Times further up that a variance may lie if the tail is wholly heavy.
_NONE_SEEN = -math.log(0.025)  # Seeing none of n leaves probabilities up to this over n.


class Functionals:
    """Estimates beyond the mean, from the same samples."""

    def __init__(self, samples: Samples, design: Design, moments: Moments | None) -> None:
        self._fine = samples.fine
        self._seen = samples.seen
        self._atoms, repeats = np.unique(self._fine, return_counts=True)
        self._discrete = np.sum(repeats == 1) < 0.02 * len(self._fine)
        self._continuous = len(self._atoms) == len(self._fine)
        if moments is None or design.groups == ((0,),):
            self._samples = samples
            self._square = self._step = np.ones((1, 1))
            return
        sign = np.where(moments.correlations < 0, -1, 1)
        slope = sign * moments.scale
        offset = moments.mean[0] - slope * moments.mean
        pairs = zip(samples.groups, samples.values, strict=True)
        self._samples = replace(
            samples,
            values=tuple(values * slope[list(g)] + offset[list(g)] for g, values in pairs),
            pilot=None if samples.pilot is None else samples.pilot * slope + offset,
        )
        hedged = moments.hedged().matrix
        rho = np.clip(hedged / hedged[0, 0] * np.outer(sign, sign), -1, 1)
        blue = replace(design, rule="blue")
        self._square = blue.weights(replace(moments, matrix=rho**2))
        self._step = blue.weights(replace(moments, matrix=2 / np.pi * np.arcsin(rho)))

    def variance(self, mean: Mean) -> Variance:
        samples = self._samples.map(lambda y: (y - mean.value) ** 2)
        squares = samples.mean(self._square)
        # Squares about the estimated mean fall short by that mean's own variance.
        value = max(squares.value + mean.stderr**2, 0.0)
        down, up = reach(samples, self._square, squares)
        # A sample that lacks the far tail has too small a variance and too small an error of
        # it, so the interval is that of the logarithm.
        low = value * math.exp(-down / value) if down < value else 0.0
        r = up / value if 0 < up < _LOG_REACH * value else _LOG_REACH
        up *= math.expm1(r) / r * (1 + _HEAVY * heaviness(self._samples) ** 2)
        return Variance(value, squares.stderr, low, value + up)

    @functools.cached_property
    def _distribution(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising points, and the estimated P(f ≤ point) at each."""
        parts = zip(self._samples.groups, self._samples.values, self._step, strict=True)
        masses = [np.tile(row[list(g)] / len(values), len(values)) for g, values, row in parts]
        every = np.concatenate([values.ravel() for values in self._samples.values])
        points, where = np.unique(every, return_inverse=True)
        # Negative weights can make the function dip. Sorting mends that and adds no error.
        return points, np.sort(np.cumsum(np.bincount(where, np.concatenate(masses))))

    def _inverse(self, levels: np.ndarray | float) -> np.ndarray:
        points, reached = self._distribution
        return points[np.minimum(np.searchsorted(reached, levels - 1e-12), len(points) - 1)]

    def _above(self, threshold: float) -> tuple[float, float, float]:
        """P(f > threshold), its standard error, and half its interval."""
        mean = self._samples.map(lambda y: 1.0 * (y > threshold)).mean(self._step)
        width = min(_WINDOW, 0.8 * min(mean.value, 1 - mean.value))
        nearby = 0.0
        if self._continuous and width > 0:
            thresholds = self._inverse(1 - mean.value + np.linspace(-width, width, 24))
            mean = Mean(
                tuple(self._smoothed(g, t, thresholds, width) for g, t in enumerate(mean.terms))
            )
            nearby = 2 * width * len(self._fine)
        # With no fine sample near the threshold, nothing shows how often the models disagree.
        unseen = 0.7 / len(self._fine) * math.exp(-nearby / 2)
        half = math.hypot(mean.factor * mean.stderr, 1.96 * unseen)
        return mean.value, math.hypot(mean.stderr, unseen), half

    def _smoothed(self, g: int, term: Term, thresholds: np.ndarray, width: float) -> Term:
        """Models disagree about one threshold too seldom to count, so count at those around it."""
        group, values, pilot = self._samples.groups[g], self._samples.values[g], self._samples.pilot
        if len(group) == 1 or len(values) > _PLENTY or pilot is None:
            return term
        rows = np.concatenate([values, pilot[:, group]])
        sums = (rows > thresholds[:, None, None]) @ self._step[g, list(group)]
        variance = float(sums.var(axis=1, ddof=1).mean()) / len(values)
        return Term(term.mean, variance, max(2 * width * len(rows), 2))

    def exceedance(self, threshold: float) -> Exceedance:
        value, stderr, half = self._above(threshold)
        value = min(max(value, 0.0), 1.0)
        low, high, unseen = value - half, value + half, _NONE_SEEN / len(self._fine)
        # Wilson's shift: near 0 or 1, a low count also makes its own error look small.
        if 0 < value < 1:
            shift = min(half**2 / (value * (1 - value)) * (0.5 - value), half / 2, key=abs)
            shift = math.copysign(abs(shift), 0.5 - value)
            low, high = low + shift, high + shift
        if self._fine.max() <= threshold:
            high = max(high, unseen)
        if self._seen.max() <= threshold:  # For all that is known, only surrogates get there.
            low = 0.0
        if self._seen.min() > threshold:
            high = 1.0
        if self._fine.min() > threshold:
            low = min(low, 1 - unseen)
        return Exceedance(threshold, value, stderr, max(low, 0.0), min(high, 1.0))

    def quantiles(self, probabilities: Sequence[float]) -> list[Quantile]:
        """By inverting the estimated distribution function and its interval, after Woodruff."""
        found = []
        for p in probabilities:
            value = float(self._inverse(p))
            below = float(np.nextafter(value, -np.inf))  # An atom has two sides.
            half = max(self._above(value)[2], self._above(below)[2])
            if len(self._samples.groups) == 1:  # Order statistics move in steps of 1/n.
                half += 0.5 / len(self._fine)
            low = float(self._inverse(p - half)) if p - half > 0 else -math.inf
            high = float(self._inverse(p + half)) if p + half < 1 else math.inf
            # Only the fine model's values are known to be possible. The least of n is a bound
            # in its own right if n samples would hardly all lie above the quantile.
            n, miss = len(self._seen), math.exp(-_NONE_SEEN)
            has_low = low >= self._seen.min() or (1 - p) ** n <= miss
            has_high = high <= self._seen.max() or p**n <= miss
            ends = self._snap(low) if has_low else None, self._snap(high) if has_high else None
            found.append(Quantile(p, self._snap(value), *ends))
        return found

    def _snap(self, value: float) -> float:
        """Within the fine model's values, and for a count one of them, whatever surrogates give."""
        value = float(min(max(value, self._seen.min()), self._seen.max()))
        if not self._discrete:
            return value
        return float(self._seen[np.argmin(np.abs(self._seen - value))])
