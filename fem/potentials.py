"""Double-well potentials F(u) = c_F/2 (1 − u²) − drive·u + φ(u), given by the convex φ."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from fem.parameters import Parameters


@dataclass(frozen=True)
class Potential:
    """The obstacle potential: φ is zero on [−1, 1] and infinite outside.

    The smooth potentials override φ and its derivatives.
    """

    c_f: float
    temperature: float
    drive: float = 0.0

    bound: ClassVar[float] = 1.0
    """The solver keeps |u| at or below this."""

    smooth: ClassVar[bool] = False
    """Whether φ has derivatives other than zero within the bounds."""

    thermal: ClassVar[bool] = False
    """Whether φ depends on the temperature."""

    @classmethod
    def of(cls, parameters: Parameters, depth: float) -> Self:
        """For one solve, in which c_F is `depth`."""
        return cls(depth, parameters.temperature, parameters.drive)

    @property
    def scale(self) -> float:
        """The size of its terms, an energy density."""
        return max(self.c_f, self.temperature * self.thermal, abs(self.drive))

    def in_units_of(self, energy: float) -> Self:
        """F / energy."""
        return replace(
            self,
            c_f=self.c_f / energy,
            temperature=self.temperature / energy,
            drive=self.drive / energy,
        )

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """F(u)."""
        return self.c_f / 2 * (1 - u**2) - self.drive * u + self.convex(u)

    def convex(self, u: np.ndarray) -> np.ndarray:
        """φ(u)."""
        return np.zeros_like(u)

    def slope(self, u: np.ndarray) -> np.ndarray:
        """φ'(u)."""
        return np.zeros_like(u)

    def curvature(self, u: np.ndarray) -> np.ndarray:
        """φ''(u)."""
        return np.zeros_like(u)

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """φ'(u) and φ''(u)."""
        return self.slope(u), self.curvature(u)

    def follow(
        self, u: np.ndarray, at: np.ndarray, slope: np.ndarray, curvature: np.ndarray
    ) -> None:
        """Improve in place a u that was found on the tangent of φ' `at` another point.

        Only a potential with bounds needs this.
        """


class Quartic(Potential):
    """F = c_F/4 (u² − 1)², with no bounds."""

    bound = math.inf
    smooth = True

    def convex(self, u: np.ndarray) -> np.ndarray:
        return self.c_f / 4 * ((u * u) ** 2 - 1)

    def slope(self, u: np.ndarray) -> np.ndarray:
        return self.c_f * u * u * u

    def curvature(self, u: np.ndarray) -> np.ndarray:
        return 3 * self.c_f * u * u

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        curvature = u * u
        curvature *= self.c_f
        slope = curvature * u
        curvature *= 3
        return slope, curvature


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

    def follow(
        self, u: np.ndarray, at: np.ndarray, slope: np.ndarray, curvature: np.ndarray
    ) -> None:
        """Near ±1 the tangent has the right φ' and the wrong u, unless it has hardly moved."""
        far = np.flatnonzero(np.abs(u - at) > 0.03 * (1 - np.abs(at)))
        far = far[np.maximum(np.abs(u[far]), np.abs(at[far])) > 0.9]
        wanted = slope[far] + curvature[far] * (u[far] - at[far])
        reached = np.clip(np.tanh(wanted / self.temperature), -self.bound, self.bound)
        # Far from the bound it is the tangent's u that holds, so inward moves stop there.
        inward = (u[far] - at[far]) * at[far] < 0
        limit = np.minimum(u[far] * np.sign(at[far]), 0.9)
        u[far] = np.where(
            inward & (reached * np.sign(at[far]) < limit), limit * np.sign(at[far]), reached
        )


POTENTIALS: dict[str, type[Potential]] = {
    "obstacle": Potential,
    "quartic": Quartic,
    "logarithmic": Logarithmic,
}
DEFAULT_POTENTIAL = "obstacle"
