"""The last few fields of a solve, and the backward differences through them."""

import math
from dataclasses import dataclass

import numpy as np

from fem.jit.numba_loops import index, kernel

_SLIVER = 0.2  # Of the step before. Extrapolating from a shorter one would magnify its errors.


@dataclass(frozen=True)
class Formula:
    """A step of any order has the form of Euler's: (u − old) / length = f(u, explicit).

    For BDF2 with equal steps Δt, old = (4u⁰ − u⁻¹)/3, explicit = 2u⁰ − u⁻¹ and length = 2Δt/3.
    """

    old: np.ndarray
    explicit: np.ndarray
    length: float


class History:
    """The `fields` on Ω ∪ Ω_I, newest first, and their `ages`: how long before the newest."""

    def __init__(self, start: np.ndarray, order: int) -> None:
        self.fields, self.ages, self._order = [start], [0.0], order

    def formula(self, step: float) -> Formula:
        """The first step is Euler's, whose one error is of second order."""
        if self._order == 1 or len(self.fields) == 1:
            return Formula(self.fields[0], self.fields[0], step)
        ratio = step / self.ages[1]
        ahead = ratio**2 / (1 + 2 * ratio)
        return Formula(
            self._beyond(ahead), self._beyond(ratio), step * ((1 + ratio) / (1 + 2 * ratio))
        )

    def _beyond(self, second: float, third: float = 0.0) -> np.ndarray:
        """The newest field, plus these multiples of its differences from the two before."""
        out, fields = np.empty(len(self.fields[0])), (self.fields + self.fields[-1:] * 2)[:3]
        _combine(*fields, second, third, out)
        return out

    def extrapolated(self, step: float) -> np.ndarray:
        """The polynomial through all the fields, one step ahead."""
        weights = [
            math.prod((step + other) / (other - age) for other in self.ages if other != age)
            for age in self.ages
        ]
        return self._beyond(*(-float(weight) for weight in (weights[1:] or [0])))

    def push(self, u: np.ndarray, step: float) -> None:
        """Take over the field that a step has led to."""
        first = int(len(self.ages) > 1 and step < _SLIVER * self.ages[1])
        kept = slice(first, first + self._order)
        self.fields = [u, *self.fields[kept]]
        self.ages = [0.0, *(age + step for age in self.ages[kept])]


@kernel
def _combine(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, second: float, third: float, out: np.ndarray
) -> None:
    for i in range(index(len(out))):
        out[i] = a[i] + second * (a[i] - b[i]) + third * (a[i] - c[i])
