"""A potential of the user's own, known only through its values F(u).

It is split like the built-in ones, with the least c_F that leaves φ = F − c_F/2 (1 − u²) convex.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fem.parameters import Parameters
from fem.potentials import Potential

type FreeEnergy = Callable[[np.ndarray], np.ndarray]

_REACH = 1.5  # How far from 0 a potential with no bounds is looked at.
_STEP = 2e-3  # Of the differences of fourth order, whose error and round-off are then near 1e-12.


@dataclass(frozen=True)
class Material(Potential):
    """F is defined for every u.

    Attributes:
        unit: The energy density in which it is measured, where `free_energy` is in the user's.
    """

    free_energy: FreeEnergy = np.zeros_like
    unit: float = 1.0

    bound = math.inf
    smooth = True

    @classmethod
    def of(cls, parameters: Parameters, depth: float) -> Self:
        if parameters.free_energy is None:
            raise ValueError("the parameters hold no free energy")
        return cls(depth, parameters.temperature, parameters.drive, parameters.free_energy)

    @classmethod
    def concavity(cls, free_energy: FreeEnergy) -> float:
        """c_F: the most that −F'' reaches."""
        reach = min(cls.bound, _REACH)
        with np.errstate(all="ignore"):
            curvature = cls(0, 1, 0, free_energy).curvature(np.linspace(-reach, reach, 1201))
        if not np.isfinite(curvature).all():
            raise ValueError(f"the free energy must be finite for |u| ≤ {reach:g}")
        return max(-float(curvature.min()), 0.0)

    @property
    def scale(self) -> float:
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
        h = _STEP if self.bound > 1 else np.minimum(_STEP, 0.01 * (1 - np.abs(u)))
        far_left, left, right, far_right = (self._values(u + k * h) for k in (-2, -1, 1, 2))
        slope = (8 * (right - left) - (far_right - far_left)) / (12 * h)
        curvature = (16 * (right + left) - (far_right + far_left) - 30 * self._values(u.copy())) / (
            12 * h * h
        )
        return slope + self.c_f * u, curvature + self.c_f

    def _values(self, u: np.ndarray) -> np.ndarray:
        values = np.asarray(self.free_energy(u), float)
        if values.shape != u.shape:
            raise ValueError("the free energy must give one value for each u of an array")
        return values / self.unit


class BoundedMaterial(Material):
    """F is defined between −1 and 1 only, as an entropy of mixing is."""

    # Nearer to ±1, the round-off in the differences would exceed the solver's tolerance.
    bound = 1 - 1e-4


def kind_of(free_energy: FreeEnergy) -> type[Material]:
    """By whether it is finite beyond ±1."""
    with np.errstate(all="ignore"):
        beyond = Material(0, 1, 0, free_energy).convex(np.array([-_REACH, -1.01, 1.01, _REACH]))
    return Material if np.isfinite(beyond).all() else BoundedMaterial
