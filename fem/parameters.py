"""The numbers that may change from one solve to the next without a rebuild."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

TOLERANCE = 1e-8
"""The default for the residual at which a step is solved."""

SCHEMES = {"euler": 1, "bdf2": 2}
"""The time schemes with their orders. The first is the paper's."""


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Coefficients of ∂ₜu + β₁w − β₂Δw = 0, w = Lu + ∂F(u). The defaults are the paper's.

    Attributes:
        epsilon2: ε², which scales L.
        beta1: β₁ ≥ 0. With zero, mass is conserved.
        beta2: β₂ ≥ 0. With zero, this is the Allen-Cahn model.
        c_f: The depth c_F of the potential.
        xi: If given, c_F is c_γ − ξ and `c_f` is not used. For the nonlocal operator only.
        temperature: θ of the logarithmic potential.
        collar_value: The value of u on Ω_I, or None for no flux.
        drive: Adds −drive·u to the potential, which favours u = +1 where it is positive.
        free_energy: F(u) for an array, for the potentials of `fem.materials`.
    """

    epsilon2: float = 0.00178
    beta1: float = 1.0
    beta2: float = 0.05
    c_f: float = 1.0
    xi: float | None = None
    temperature: float = 0.5
    collar_value: float | None = None
    drive: float = 0.0
    free_energy: Callable[[np.ndarray], np.ndarray] | None = None

    def __post_init__(self) -> None:
        if not (self.beta1 >= 0 and self.beta2 >= 0 and self.beta1 + self.beta2 > 0):
            raise ValueError(f"β₁, β₂ must be ≥ 0, and not both 0: {self.beta1}, {self.beta2}")
        if not (self.epsilon2 > 0 and self.c_f >= 0 and self.temperature > 0):
            raise ValueError(
                "ε² and the temperature must be > 0, and c_F ≥ 0: "
                f"{self.epsilon2}, {self.temperature}, {self.c_f}"
            )

    def depth(self, c_gamma: float) -> float:
        """c_F beside a kernel whose integral, ε² included, is `c_gamma`. It keeps ξ ≥ 0."""
        c_f = self.c_f if self.xi is None else c_gamma - self.xi
        if not 0 <= c_f <= c_gamma * (1 + 1e-14):  # A change of units rounds the two apart.
            raise ValueError(
                f"ξ = c_γ − c_F = {c_gamma - c_f:.6g} must lie between 0 and c_γ = {c_gamma:.6g}"
            )
        return min(c_f, c_gamma)

    def in_units_of(self, energy: float) -> Self:
        """The same model for w / `energy`, where that is an energy density."""
        return replace(
            self,
            epsilon2=self.epsilon2 / energy,
            beta1=self.beta1 * energy,
            beta2=self.beta2 * energy,
            c_f=self.c_f / energy,
            xi=None if self.xi is None else self.xi / energy,
            temperature=self.temperature / energy,
            drive=self.drive / energy,
        )


@dataclass(frozen=True)
class StepCoefficients:
    """One step is this system, where φ is the convex part of the potential and g is known:

    M (u − u_old) + (decay M + diffusion K) w = 0
    w = xi u + gradient M⁻¹K u + ∂φ(u) − g
    """

    decay: float
    diffusion: float
    xi: float
    gradient: float = 0.0
