"""The model's coefficients, which may change between the solves of one `Simulation`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

TOLERANCE = 1e-8
"""The default root-mean-square residual below which a time step counts as solved."""

SCHEMES = {"euler": 1, "bdf2": 2}
"""The order of each time scheme. Khodabakhshi et al. (arXiv 2310.10750) use "euler"."""


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Coefficients of ∂ₜu + β₁w − β₂Δw = 0, w = Lu + ∂F(u).

    The defaults are those of Khodabakhshi et al., arXiv 2310.10750.

    Attributes:
        epsilon2: ε², which scales L.
        beta1: β₁ ≥ 0. With zero, mass is conserved.
        beta2: β₂ ≥ 0. With zero, this is the Allen-Cahn model.
        c_f: The depth c_F of the potential.
        xi: If given, c_F is c_γ − ξ and `c_f` is not used. For the nonlocal operator only.
        temperature: θ of the logarithmic potential.
        collar_value: The value of u on the collar Ω_I, or None for no nonlocal flux.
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
        """The depth c_F of the potential: `c_f`, or c_γ − ξ if `xi` is given.

        `c_gamma` is c_γ, the kernel's integral times ε². Raises `ValueError` unless 0 ≤ c_F ≤ c_γ.
        """
        c_f = self.c_f if self.xi is None else c_gamma - self.xi
        if not 0 <= c_f <= c_gamma * (1 + 1e-14):  # A change of units rounds the two apart.
            raise ValueError(
                f"ξ = c_γ − c_F = {c_gamma - c_f:.6g} must lie between 0 and c_γ = {c_gamma:.6g}"
            )
        return min(c_f, c_gamma)

    def in_units_of(self, energy: float) -> Self:
        """The parameters of the same model with w and F measured in the energy density `energy`."""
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
    """The coefficients of the system that one time step solves for u and w:

        M (u − u_old) + (decay M + diffusion K) w = 0
        w = xi u + gradient M⁻¹K u + ∂φ(u) − g

    M is the lumped mass matrix, K the stiffness matrix, φ the convex part of the potential, and g
    the explicit terms. For an Euler step Δt, decay = Δt β₁ and diffusion = Δt β₂.
    """

    decay: float
    diffusion: float
    xi: float
    gradient: float = 0.0
