"""A model that fails where its output is largest, with exact statistics given its success."""

import math
from dataclasses import dataclass

import scipy.stats

import mfmc

INPUTS = {"a": scipy.stats.uniform(), "b": scipy.stats.uniform()}


@dataclass(frozen=True)
class Failing:
    """a² + b/4, which fails for the `share` of largest a. The surrogate fails for b < `gap`."""

    share: float
    gap: float = 0.0

    def fine(self, x):
        if x[0] > 1 - self.share:
            raise RuntimeError("diverged")
        return x[0] ** 2 + x[1] / 4

    def coarse(self, x):
        return math.nan if x[1] < self.gap else 5 + x[0] ** 1.7 + x[1] / 5

    @property
    def models(self):
        return [mfmc.Model("fine", self.fine, cost=1), mfmc.Model("coarse", self.coarse, cost=0.05)]

    @property
    def mean(self):
        return (1 - self.share) ** 2 / 3 + 1 / 8

    @property
    def variance(self):
        return (1 - self.share) ** 4 * 4 / 45 + 1 / 192

    def covered(self, budget, seed, **options):
        """The error, and whether the intervals hold the mean, the variance and both extremes."""
        options |= {"seed": seed, "on_failure": "continue", "bounds": {"value": (0, 1.25)}}
        result = mfmc.estimate(self.models, INPUTS, budget, quantiles=(), **options)
        output = result.outputs["value"]
        found = [output.mean - self.mean]
        conditional = result.failures and result.failures.conditional
        if self.share and not conditional:  # It met no failure, and claims nothing about them.
            return found + [math.nan] * 3
        found.append(output.interval[0] <= self.mean <= output.interval[1])
        found.append(output.variance.low <= self.variance <= output.variance.high)
        if not conditional:
            return [*found, math.nan]
        bracket, least = result.failures.means["value"], (1 - self.share) * self.mean
        return [*found, bracket.low <= least and least + 1.25 * self.share <= bracket.high]
