"""Radial kernels γ, scaled so that the nonlocal operator tends to −Δ as the horizon shrinks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

type Profile = Callable[[np.ndarray], np.ndarray]

CUTOFF_SLACK = 1 + 1e-12
"""Factor on the cutoff, so that round-off cannot exclude a node at exactly that distance."""

CONVOLUTION_TOLERANCE = 1e-4
"""The largest error in an entry of γ∗u that is interpolated on a lattice, over c_γ max |u|."""

MIN_CELLS_PER_CUTOFF = 24
"""The fewest cells per cutoff length of a lattice on which γ∗u is interpolated."""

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
        """Evaluate γ at the distances r."""
        values = self._scale * self._profile(np.minimum(r / self.horizon, 1.0))
        values[r > self.cutoff * CUTOFF_SLACK] = 0.0
        return values

    def integral(self, radius: float | None = None) -> float:
        """The integral of the untruncated γ over a ball; by default c_γ, over that of radius δ."""
        return self._whole if radius is None else self._scale * self._moment(0, radius)

    @cached_property
    def fades(self) -> bool:
        """Whether γ at the cutoff is at most 10⁻³ of its peak.

        Only then is its jump small enough for the convolution to be interpolated on a lattice.
        """
        values = self(np.linspace(0, self.cutoff, 65))
        return bool(values[-1] <= 1e-3 * values.max())

    @cached_property
    def _whole(self) -> float:
        """c_γ, the integral of γ over the ball of radius `horizon`."""
        return self.integral(self.horizon)

    @cached_property
    def _scale(self) -> float:
        """The factor on the profile that normalises the second moment of γ to 2·dim."""
        if self.shape == "gaussian":
            return 4 / (math.pi ** (self.dim / 2) * (self.horizon / 3) ** (self.dim + 2))
        return 2 * self.dim / self._moment(2, self.horizon)

    def _profile(self, s: np.ndarray) -> np.ndarray:
        """The unscaled shape of the kernel at the relative distances s = r / horizon."""
        profile = PROFILES[self.shape] if isinstance(self.shape, str) else self.shape
        return np.broadcast_to(np.asarray(profile(s), dtype=float), s.shape)

    def _moment(self, power: int, radius: float) -> float:
        """∫ profile · r^power over the ball of this radius.

        The composite 4-point Gauss-Legendre rule has enough panels for a profile with kinks.
        """
        panels = 4000
        nodes, weights = np.polynomial.legendre.leggauss(4)
        r = (np.arange(panels)[:, None] + (nodes + 1) / 2).ravel() * radius / panels
        sphere_area = 2 * math.pi ** (self.dim / 2) / math.gamma(self.dim / 2)
        integrand = sphere_area * self._profile(r / self.horizon) * r ** (self.dim - 1 + power)
        return float((integrand.reshape(panels, -1) @ weights).sum() * radius / (2 * panels))
