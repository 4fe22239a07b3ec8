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
        """The potential for one solve with these parameters, and with c_F = `depth`."""
        return cls(depth, parameters.temperature, parameters.drive)

    @property
    def scale(self) -> float:
        """The typical size of F, an energy density: the largest of its coefficients."""
        return max(self.c_f, self.temperature * self.thermal, abs(self.drive))

    def in_units_of(self, energy: float) -> Self:
        """The potential F / `energy`, for a change of the unit of energy density."""
        return replace(
            self,
            c_f=self.c_f / energy,
            temperature=self.temperature / energy,
            drive=self.drive / energy,
        )

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """Evaluate the whole potential F(u)."""
        return self.c_f / 2 * (1 - u**2) - self.drive * u + self.convex(u)

    def convex(self, u: np.ndarray) -> np.ndarray:
        """φ(u), the convex part of the potential."""
        return np.zeros_like(u)

    def slope(self, u: np.ndarray) -> np.ndarray:
        """φ'(u), the first derivative of the convex part."""
        return np.zeros_like(u)

    def curvature(self, u: np.ndarray) -> np.ndarray:
        """φ''(u), the second derivative of the convex part."""
        return np.zeros_like(u)

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """φ'(u) and φ''(u) together, for which a subclass may share work."""
        return self.slope(u), self.curvature(u)

    def follow(
        self, u: np.ndarray, at: np.ndarray, slope: np.ndarray, curvature: np.ndarray
    ) -> None:
        """Correct in place an iterate u that was computed with φ' linearised about `at`.

        `slope` and `curvature` are φ' and φ'' at `at`. The default does nothing; only a potential
        that is steep near its bounds needs a correction.
        """


class Quartic(Potential):
    """The quartic double well F = c_F/4 (u² − 1)², with no bounds on u."""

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
    """The Flory-Huggins potential, φ = θ/2 ((1 + u) ln(1 + u) + (1 − u) ln(1 − u)).

    θ is the temperature, and F has two wells if θ < c_F.
    """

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
        """Near ±1, move u in place to where φ' has the value that its linearisation predicted.

        There φ' = θ artanh(u) is so steep that the tangent about `at` gives a good φ' but a poor u.
        Nodes that have hardly moved from `at`, or that stay within |u| ≤ 0.9, are left alone.
        """
        moved = np.flatnonzero(np.abs(u - at) > 0.03 * (1 - np.abs(at)))
        moved = moved[np.maximum(np.abs(u[moved]), np.abs(at[moved])) > 0.9]
        predicted_slope = slope[moved] + curvature[moved] * (u[moved] - at[moved])
        inverted = np.clip(np.tanh(predicted_slope / self.temperature), -self.bound, self.bound)
        # Away from the bound the tangent's u is the better one, so the correction of an inward move
        # goes no further than that u or |u| = 0.9, whichever lies further in.
        inward = (u[moved] - at[moved]) * at[moved] < 0
        limit = np.minimum(u[moved] * np.sign(at[moved]), 0.9)
        u[moved] = np.where(
            inward & (inverted * np.sign(at[moved]) < limit), limit * np.sign(at[moved]), inverted
        )


POTENTIALS: dict[str, type[Potential]] = {
    "obstacle": Potential,
    "quartic": Quartic,
    "logarithmic": Logarithmic,
}
DEFAULT_POTENTIAL = "obstacle"
