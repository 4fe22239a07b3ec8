"""The variance, quantiles and exceedance probabilities, each as the mean of a function.

A surrogate is first mapped onto the fine model's mean and scale, by the pilot. The weights come
from the correlation that the function would have if the models were Gaussian: ρ² for a square and
(2/π) arcsin ρ for an indicator. Any such choice leaves the mean of the function unbiased.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfmc.combine import Mean, Samples
from mfmc.groups import Design
from mfmc.moments import Moments
from mfmc.results import Exceedance, Quantile, Variance

_NONE_SEEN = -math.log(0.025)  # Seeing none of n leaves probabilities up to this over n.


class Functionals:
    """Estimates beyond the mean, from the same samples."""

    def __init__(self, samples: Samples, design: Design, moments: Moments | None) -> None:
        self._fine = samples.fine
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
        squares = self._samples.map(lambda y: (y - mean.value) ** 2).mean(self._square)
        # Squares about the estimated mean fall short by that mean's own variance.
        value, half = squares.value + mean.stderr**2, squares.factor * squares.stderr
        if value <= 0:
            return Variance(0.0, squares.stderr, 0.0, half)
        # The error of a variance grows with it, so the interval is symmetric in its logarithm.
        stretch = math.exp(min(half / value, 50))
        return Variance(value, squares.stderr, value / stretch, value * stretch)

    def _above(self, threshold: float) -> tuple[float, float, float]:
        """P(f > threshold), its standard error, and half its interval."""
        mean = self._samples.map(lambda y: 1.0 * (y > threshold)).mean(self._step)
        # The models may disagree at a rate that the fine samples are too few to show.
        stderr = math.hypot(mean.stderr, 0.7 / len(self._fine))
        dof_factor = mean.factor if mean.stderr else 1.96
        return (
            mean.value,
            stderr,
            math.hypot(dof_factor * mean.stderr, 1.96 * 0.7 / len(self._fine)),
        )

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
        if self._fine.min() > threshold:
            low = min(low, 1 - unseen)
        return Exceedance(threshold, value, stderr, max(low, 0.0), min(high, 1.0))

    def quantiles(self, probabilities: Sequence[float]) -> list[Quantile]:
        """By inverting the estimated distribution function and its interval, after Woodruff."""
        samples = self._samples
        points = np.concatenate([values.ravel() for values in samples.values])
        masses = np.concatenate(
            [
                np.tile(row[list(group)] / len(values), len(values))
                for group, values, row in zip(
                    samples.groups, samples.values, self._step, strict=True
                )
            ]
        )
        points, where = np.unique(points, return_inverse=True)
        # Negative weights can make the function dip. Sorting mends that and adds no error.
        levels = np.sort(np.cumsum(np.bincount(where, masses)))

        def inverse(level: float) -> float:
            return float(points[min(int(np.searchsorted(levels, level - 1e-12)), len(points) - 1)])

        found = []
        for p in probabilities:
            value = inverse(p)
            below = float(np.nextafter(value, -np.inf))  # An atom has two sides.
            half = max(self._above(value)[2], self._above(below)[2])
            low = inverse(p - half) if p - half > 0 else None
            high = inverse(p + half) if p + half < 1 else None
            found.append(Quantile(p, value, low, high))
        return found
