"""Double-well potentials F(u) = c_F/2 (1 − u²) + φ(u), given by their convex part φ."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np


@dataclass(frozen=True)
class Potential:
    """The obstacle potential: φ is zero on [−1, 1] and infinite outside.

    The smooth potentials override φ and its derivatives.
    """

    c_f: float
    temperature: float

    bound: ClassVar[float] = 1.0
    """The solver keeps |u| at or below this."""

    smooth: ClassVar[bool] = False
    """Whether φ has derivatives other than zero within the bounds."""

    thermal: ClassVar[bool] = False
    """Whether φ depends on the temperature."""

    @property
    def scale(self) -> float:
        """The size of its terms, an energy density."""
        return max(self.c_f, self.temperature * self.thermal)

    def in_units_of(self, energy: float) -> Self:
        """F / energy."""
        return replace(self, c_f=self.c_f / energy, temperature=self.temperature / energy)

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """F(u)."""
        return self.c_f / 2 * (1 - u**2) + self.convex(u)

    def convex(self, u: np.ndarray) -> np.ndarray:
        """φ(u)."""
        return np.zeros_like(u)

    def slope(self, u: np.ndarray) -> np.ndarray:
        """φ'(u)."""
        return np.zeros_like(u)

    def curvature(self, u: np.ndarray) -> np.ndarray:
        """φ''(u)."""
        return np.zeros_like(u)


class Quartic(Potential):
    """F = c_F/4 (u² − 1)², with no bounds."""

    bound = math.inf
    smooth = True

    def convex(self, u: np.ndarray) -> np.ndarray:
        return self.c_f / 4 * (u**4 - 1)

    def slope(self, u: np.ndarray) -> np.ndarray:
        return self.c_f * u**3

    def curvature(self, u: np.ndarray) -> np.ndarray:
        return 3 * self.c_f * u**2


class Logarithmic(Potential):
    """φ = θ/2 ((1 + u) ln(1 + u) + (1 − u) ln(1 − u)). Two wells need θ < c_F."""

    # Nearer to ±1, the round-off in 1 − |u| would exceed the solver's tolerance in φ'.
    bound = 1 - 1e-7
    smooth = thermal = True

    def convex(self, u: np.ndarray) -> np.ndarray:
        return self.temperature / 2 * ((1 + u) * np.log1p(u) + (1 - u) * np.log1p(-u))

    def slope(self, u: np.ndarray) -> np.ndarray:
        return self.temperature * np.arctanh(u)

    def curvature(self, u: np.ndarray) -> np.ndarray:
        return self.temperature / ((1 - u) * (1 + u))


POTENTIALS: dict[str, type[Potential]] = {
    "obstacle": Potential,
    "quartic": Quartic,
    "logarithmic": Logarithmic,
}
DEFAULT_POTENTIAL = "obstacle"
