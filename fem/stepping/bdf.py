"""Backward differentiation formulas (BDF) of orders 1 and 2, with variable steps."""

import math
from dataclasses import dataclass

import numpy as np

from fem.jit.numba_loops import index, kernel

# A step shorter than this share of the one before replaces the newest field of the history, if a
# long step may follow. Extrapolating far from two fields so close in time magnifies their errors.
_MIN_STEP_RATIO = 0.2


@dataclass(frozen=True)
class Formula:
    """A semi-implicit BDF step in the form of Euler's: (u − old) / length = f(u, explicit).

    `explicit` is the value of u for the explicit terms. For BDF2 with equal steps Δt, old = (4u⁰ −
    u⁻¹)/3, explicit = 2u⁰ − u⁻¹ and length = 2Δt/3.
    """

    old: np.ndarray
    explicit: np.ndarray
    length: float


class History:
    """The last `order` + 1 fields of a solve, from which BDF steps and extrapolations are formed.

    Attributes:
        fields: The nodal values, newest first.
        ages: For each field, the time from it to the newest.
    """

    def __init__(self, start: np.ndarray, order: int) -> None:
        self.fields, self.ages, self._order = [start], [0.0], order

    def formula(self, step: float) -> Formula:
        """The BDF formula for a next step of length `step`.

        With ω = step / previous step, BDF2 has old = u⁰ + ω²/(1 + 2ω) (u⁰ − u⁻¹), explicit = u⁰ + ω
        (u⁰ − u⁻¹) and length = step (1 + ω)/(1 + 2ω). Its first step is Euler's, whose single local
        error is of second order.
        """
        if self._order == 1 or len(self.fields) == 1:
            return Formula(self.fields[0], self.fields[0], step)
        ratio = step / self.ages[1]
        weight = ratio**2 / (1 + 2 * ratio)
        return Formula(
            self._combination(weight),
            self._combination(ratio),
            step * ((1 + ratio) / (1 + 2 * ratio)),
        )

    def _combination(self, second: float, third: float = 0.0) -> np.ndarray:
        """u⁰ + second (u⁰ − u⁻¹) + third (u⁰ − u⁻²), where u⁰ is the newest field."""
        out, fields = np.empty(len(self.fields[0])), (self.fields + self.fields[-1:] * 2)[:3]
        _combine(*fields, second, third, out)
        return out

    def extrapolated(self, step: float) -> np.ndarray:
        """Extrapolate by `step` in time, with the Lagrange polynomial through the fields."""
        weights = [
            math.prod((step + other) / (other - age) for other in self.ages if other != age)
            for age in self.ages
        ]
        return self._combination(*(-float(weight) for weight in (weights[1:] or [0])))

    def push(self, u: np.ndarray, step: float, *, gradual: bool = False) -> None:
        """Store u, without a copy, as the newest field, reached by a step of length `step`.

        `gradual` promises that the next step is at most about twice as long as this one.
        """
        first = int(not gradual and len(self.ages) > 1 and step < _MIN_STEP_RATIO * self.ages[1])
        kept = slice(first, first + self._order)
        self.fields = [u, *self.fields[kept]]
        self.ages = [0.0, *(age + step for age in self.ages[kept])]


@kernel
def _combine(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, second: float, third: float, out: np.ndarray
) -> None:
    """out = a + second (a − b) + third (a − c), in one pass."""
    for i in range(index(len(out))):
        out[i] = a[i] + second * (a[i] - b[i]) + third * (a[i] - c[i])
