"""Potentials that the user gives as a function F(u), with derivatives by finite differences.

F is split like the built-in potentials into the concave c_F/2 (1 − u²) and a rest φ, with the least
c_F that leaves φ convex.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fem.parameters import Parameters
from fem.potentials import Potential

type FreeEnergy = Callable[[np.ndarray], np.ndarray]

_SAMPLED_RANGE = 1.5  # A potential with no bounds is examined for |u| up to this.
# Step of the fourth-order differences. The error of the slope, from truncation and round-off, is
# then near 1e-12.
_FD_STEP = 2e-3


@dataclass(frozen=True)
class Material(Potential):
    """A user's potential F that is defined for every u.

    Attributes:
        free_energy: F(u) for an array, in the user's units.
        unit: The energy density by which the values of `free_energy` are divided.
    """

    free_energy: FreeEnergy = np.zeros_like
    unit: float = 1.0

    bound = math.inf
    smooth = True

    @classmethod
    def of(cls, parameters: Parameters, depth: float) -> Self:
        """The potential for one solve, with F = `parameters.free_energy` and c_F = `depth`."""
        if parameters.free_energy is None:
            raise ValueError("the parameters hold no free energy")
        return cls(depth, parameters.temperature, parameters.drive, parameters.free_energy)

    @classmethod
    def concavity(cls, free_energy: FreeEnergy) -> float:
        """c_F = max(−F''), sampled for |u| ≤ min(bound, 1.5); zero if F is convex there."""
        reach = min(cls.bound, _SAMPLED_RANGE)
        with np.errstate(all="ignore"):
            curvature = cls(0, 1, 0, free_energy).curvature(np.linspace(-reach, reach, 1201))
        if not np.isfinite(curvature).all():
            raise ValueError(f"the free energy must be finite for |u| ≤ {reach:g}")
        return max(-float(curvature.min()), 0.0)

    @property
    def scale(self) -> float:
        """The typical size of the potential, which the solver takes as its unit of energy density.

        The size is the largest of the depth c_F, the driving force, and a tenth of the second
        derivative of the potential's convex part, averaged over −0.9 ≤ u ≤ 0.9.
        """
        return max(super().scale, 0.1 * float(self.curvature(np.linspace(-0.9, 0.9, 19)).mean()))

    def in_units_of(self, energy: float) -> Self:
        return replace(super().in_units_of(energy), unit=self.unit * energy)

    def convex(self, u: np.ndarray) -> np.ndarray:
        return self._values(u.copy()) - self.c_f / 2 * (1 - u**2)

    def slope(self, u: np.ndarray) -> np.ndarray:
        return self.derivatives(u)[0]

    def curvature(self, u: np.ndarray) -> np.ndarray:
        return self.derivatives(u)[1]

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """φ'(u) and φ''(u), from five-point central differences of F, of fourth order.

        If F has bounds, the step shrinks near ±1, so that the stencil stays between them.
        """
        h = _FD_STEP if self.bound > 1 else np.minimum(_FD_STEP, 0.01 * (1 - np.abs(u)))
        far_left, left, right, far_right = (self._values(u + k * h) for k in (-2, -1, 1, 2))
        slope = (8 * (right - left) - (far_right - far_left)) / (12 * h)
        curvature = (16 * (right + left) - (far_right + far_left) - 30 * self._values(u.copy())) / (
            12 * h * h
        )
        return slope + self.c_f * u, curvature + self.c_f

    def _values(self, u: np.ndarray) -> np.ndarray:
        """F(u) in multiples of `unit`. The user's function may overwrite u."""
        values = np.asarray(self.free_energy(u), float)
        if values.shape != u.shape:
            raise ValueError("the free energy must give one value for each u of an array")
        return values / self.unit


class BoundedMaterial(Material):
    """A user's potential F that is defined only for |u| < 1, such as an entropy of mixing."""

    # Nearer to ±1, the round-off in the differences would exceed the solver's tolerance.
    bound = 1 - 1e-4


def material_class(free_energy: FreeEnergy) -> type[Material]:
    """The class for a user's F: `Material` if F is finite beyond ±1, else `BoundedMaterial`."""
    with np.errstate(all="ignore"):
        beyond = Material(0, 1, 0, free_energy).convex(
            np.array([-_SAMPLED_RANGE, -1.01, 1.01, _SAMPLED_RANGE])
        )
    return Material if np.isfinite(beyond).all() else BoundedMaterial
