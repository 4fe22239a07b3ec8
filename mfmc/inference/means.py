"""The one estimator: weighted sample means of groups, with an error from the samples themselves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mfmc.design.groups import Members
from mfmc.inputs.streams import SCRAMBLINGS

FEW = 10
"""A group with fewer samples cannot tell its own variance, and borrows from the pilot."""

_PILOT_SAW_MORE = 3.0


@dataclass(frozen=True)
class Term:
    """One group's part of an estimate, with its variance and that one's degrees of freedom."""

    mean: float
    variance: float
    dof: float


@dataclass(frozen=True)
class Mean:
    terms: tuple[Term, ...]

    @property
    def value(self) -> float:
        return math.fsum(term.mean for term in self.terms)

    @property
    def stderr(self) -> float:
        return math.sqrt(sum(term.variance for term in self.terms))

    @property
    def dof(self) -> float:
        """By Welch and Satterthwaite's formula."""
        total = sum(term.variance for term in self.terms)
        if not total:
            return self.terms[0].dof
        return 1 / sum((term.variance / total) ** 2 / term.dof for term in self.terms)

    @property
    def factor(self) -> float:
        """Standard errors to a side of the 95% interval."""
        from scipy.special import stdtrit

        return float(stdtrit(self.dof, 0.975))


@dataclass(frozen=True)
class Samples:
    """One output. `values[g]` has shape (count, len(groups[g])), and `pilot` (count, models)."""

    groups: tuple[Members, ...]
    values: tuple[np.ndarray, ...]
    sobol: bool = False
    pilot: np.ndarray | None = None

    @property
    def fine(self) -> np.ndarray:
        pairs = zip(self.groups, self.values, strict=True)
        return np.concatenate([values[:, group.index(0)] for group, values in pairs if 0 in group])

    @property
    def seen(self) -> np.ndarray:
        """All values of the fine model, with the pilot's."""
        return self.fine if self.pilot is None else np.r_[self.fine, self.pilot[:, 0]]

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        pilot = None if self.pilot is None else function(self.pilot)
        return replace(self, values=tuple(map(function, self.values)), pilot=pilot)

    def mean(self, weights: np.ndarray) -> Mean:
        """For weights of shape (groups, models)."""
        terms = []
        for group, values, row in zip(self.groups, self.values, weights, strict=True):
            w = row[list(group)]
            pilot = None if self.pilot is None else (self.pilot[:, group] * w).sum(axis=1)
            terms.append(_term((values * w).sum(axis=1), pilot, len(group), sobol=self.sobol))
        return Mean(tuple(terms))


def _variance(y: np.ndarray) -> float:
    # Shifting by a sample makes the variance of equal values exactly zero.
    return float(np.var(y - y[0], ddof=1)) if len(y) > 1 else 0.0


def _term(y: np.ndarray, pilot: np.ndarray | None, models: int, *, sobol: bool) -> Term:
    n, spread = len(y), _variance(y)
    units = y.reshape(-1, SCRAMBLINGS).mean(axis=0) if sobol else y
    variance, dof = _variance(units) / len(units), float(len(units) - 1)
    if spread:
        # A variance that rests on k rare jumps is as uncertain as one with 2k degrees of freedom.
        kurtosis = float(np.mean(np.square(np.square(y - y.mean()) / spread))) - 3
        dof = 1 / (1 / dof + max(kurtosis, 0) / (2 * n))
    if pilot is not None:
        # The weights were fitted to the pilot, which therefore flatters them.
        size = len(pilot)
        pilot_spread = _variance(pilot) * ((size - 1) / max(size - models, 1)) ** 2
        if pilot_spread > (1 if n < FEW else _PILOT_SAW_MORE) * spread:
            variance += (pilot_spread - spread) * (size - 1) / (size + n - 2) / n
        if n < FEW and spread <= _PILOT_SAW_MORE * pilot_spread:
            dof += min(size - 1, FEW)
    mean = float(y[0] + np.mean(y - y[0]))
    return Term(mean, variance, max(dof, 1))
