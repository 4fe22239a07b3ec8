"""Radial kernels γ, scaled so that the nonlocal operator tends to −Δ as the horizon shrinks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

type Profile = Callable[[np.ndarray], np.ndarray]

CUTOFF_SLACK = 1 + 1e-12
"""A node at the cutoff itself interacts, whatever the round-off in its distance."""

PRODUCT_ERROR = 1e-4
"""What an interpolated product may add to an entry of Cu, as a share of c_γ max |u|."""

FINENESS = 24
"""The fewest cells to a cutoff on the lattice of an interpolated product."""

PROFILES: dict[str, Profile] = {
    "gaussian": lambda s: np.exp(-9 * s**2),
    "constant": np.ones_like,
    "conical": lambda s: 1 - s,
}


@dataclass(frozen=True)
class Kernel:
    """γ(r) = scale · profile(r / horizon) for r ≤ cutoff, and zero beyond, for ε² = 1.

    The scale makes ∫ γ r² = 2·dim over the ball of radius `horizon`. The Gaussian takes that
    integral over all space, which gives γ = 4 / (π^(dim/2) a^(dim+2)) · exp(−r²/a²) with
    a = horizon/3.

    Attributes:
        dim: The dimension of space.
        horizon: δ, which fixes the shape and the scale.
        cutoff: Where γ is truncated, at most δ. It changes neither the scale nor `integral()`.
        shape: A name in `PROFILES`, or a function of an array of s = r/δ in [0, 1].
    """

    dim: int
    horizon: float
    cutoff: float
    shape: str | Profile = "gaussian"

    def __post_init__(self) -> None:
        if isinstance(self.shape, str) and self.shape not in PROFILES:
            raise ValueError(f"a kernel's shape is one of {list(PROFILES)}, not {self.shape!r}")
        if not 0 < self.cutoff <= self.horizon < math.inf:
            raise ValueError(
                f"a kernel needs 0 < cutoff ≤ horizon, not {self.cutoff} and {self.horizon}"
            )
        values = self._profile(np.linspace(0, 1, 1025))
        if not (np.isfinite(values).all() and values.min() >= 0 and values[1:].max() > 0):
            raise ValueError("a kernel must be finite, not negative and not zero for s in [0, 1]")

    def __call__(self, r: np.ndarray) -> np.ndarray:
        """γ at the distances r."""
        values = self._scale * self._profile(np.minimum(r / self.horizon, 1.0))
        values[r > self.cutoff * CUTOFF_SLACK] = 0.0
        return values

    def integral(self, radius: float | None = None) -> float:
        """∫ γ over a ball, with no truncation. By default it is c_γ, that of the whole horizon."""
        return self._whole if radius is None else self._scale * self._moment(0, radius)

    @cached_property
    def fades(self) -> bool:
        """Whether its jump at the cutoff is small enough for a lattice to interpolate it."""
        values = self(np.linspace(0, self.cutoff, 65))
        return bool(values[-1] <= 1e-3 * values.max())

    @cached_property
    def _whole(self) -> float:
        return self.integral(self.horizon)

    @cached_property
    def _scale(self) -> float:
        if self.shape == "gaussian":
            return 4 / (math.pi ** (self.dim / 2) * (self.horizon / 3) ** (self.dim + 2))
        return 2 * self.dim / self._moment(2, self.horizon)

    def _profile(self, s: np.ndarray) -> np.ndarray:
        profile = PROFILES[self.shape] if isinstance(self.shape, str) else self.shape
        return np.broadcast_to(np.asarray(profile(s), dtype=float), s.shape)

    def _moment(self, power: int, radius: float) -> float:
        """∫ profile · r^power over a ball, by Gauss rules on panels fine enough for kinks."""
        panels = 4000
        nodes, weights = np.polynomial.legendre.leggauss(4)
        r = (np.arange(panels)[:, None] + (nodes + 1) / 2).ravel() * radius / panels
        sphere = 2 * math.pi ** (self.dim / 2) / math.gamma(self.dim / 2)
        integrand = sphere * self._profile(r / self.horizon) * r ** (self.dim - 1 + power)
        return float((integrand.reshape(panels, -1) @ weights).sum() * radius / (2 * panels))
