"""The outer iteration of the multigrid predictors: smooth, test, correct, accelerate.

The coupled and the unstructured predictor are subclasses of `MultigridIteration`. The obstacle
predictor shares only `stopping_tolerances`; `obstacle.cycle.iterate` says why.
"""

import abc
import math

import numpy as np

from fem.multigrid.anderson import Anderson
from fem.parameters import StepCoefficients
from fem.system import StepSystem

_MAX_CYCLES = 150
_SLOW_REDUCTION = 0.2  # A cycle is slow if it leaves more than this fraction of the residual.
_SAFETY_FACTOR = 0.9  # On the tolerances, so that SNES accepts the result despite round-off.


def stopping_tolerances(
    coefficients: StepCoefficients, tolerance: float, leak: float, scale: float
) -> tuple[float, float]:
    """The bounds on the residual's 2-norm and on the mass balance's sum, multiplied by `scale`.

    `tolerance` and `leak` are these bounds as `StepSolver` sets them. The sum is the mass that the
    step loses. Its bound is infinite unless decay is zero, as only then is mass conserved.
    """
    return scale * tolerance, math.inf if coefficients.decay else scale * leak


class MultigridIteration(abc.ABC):
    """Solves the system of one time step for x = (u, w) by multigrid cycles, on one rank.

    A cycle smooths on the finest level, tests the residual, and adds a correction from the coarser
    levels, all for the equations of `fem.multigrid.equations`. A slow cycle renews the reaction
    coefficients of the coarser levels. Anderson acceleration costs about half a cycle, so it starts
    only at the first slow one. Subclasses supply the levels and the operations on them.

    Args:
        system: The step's system, which holds the potential.
        unknowns: The contiguous array of u and w that Anderson acceleration acts on.
        mean_mass: The mean nodal mass, in the subclass's unit of mass.
        length_squared: The square of the subclass's unit of length.

    Attributes:
        cycles: Multigrid cycles since the last `reset`.
        takes_start: True, as the iteration starts from the x that it is given.
    """

    takes_start = True

    def __init__(
        self,
        system: StepSystem,
        unknowns: np.ndarray,
        mean_mass: float = 1.0,
        length_squared: float = 1.0,
    ) -> None:
        self._system, self._length_squared = system, length_squared
        self._tolerance_scale = _SAFETY_FACTOR * mean_mass
        self._unknowns, self._anderson = unknowns, Anderson(len(unknowns))
        self._tangent = (np.zeros(0),) * 3  # u₀, φ'(u₀) and φ''(u₀).
        self.reset()

    def reset(self) -> None:
        """Set the count of cycles to zero, for a new solve."""
        self.cycles = 0

    def memory(self) -> list[np.ndarray]:
        """The arrays that a checkpoint must hold: none, as no step depends on the one before."""
        return []

    def configure(self, coefficients: StepCoefficients, tolerance: float, leak: float) -> None:
        """Set the next step's coefficients, and the bounds of `stopping_tolerances`."""
        c, area = coefficients, self._length_squared
        self._tolerance, self._max_leak = stopping_tolerances(
            c, tolerance, leak, self._tolerance_scale
        )
        self._xi, bound = float(c.xi), float(self._system.potential.bound)
        self._coefficients = (float(c.decay), c.diffusion / area, c.gradient / area, bound)

    def __call__(self, old: np.ndarray, rhs: np.ndarray, x: np.ndarray) -> None:
        """Improve x = (u, w) in place, given u_old and the step's known term g (`rhs`) on Ω.

        No failure is raised, since SNES checks the result. If the residual ceases to be finite, x
        stays as it was given. If the cycles run out, x is the last iterate.
        """
        self._begin(old, rhs, x)
        previous, accelerating = math.inf, False
        for count in range(_MAX_CYCLES):
            norm, leak = self._smooth(previous, accelerating)
            if not math.isfinite(norm):
                return
            if norm <= self._tolerance and abs(leak) <= self._max_leak:
                break
            slow = norm > _SLOW_REDUCTION * previous
            history_valid = self._correct(norm, previous, renew=slow or not count)
            if accelerating or slow:
                self._accelerate(restart=not (accelerating and history_valid))
            previous, accelerating = norm, accelerating or slow
            self.cycles += 1
        self._finish(x)

    @abc.abstractmethod
    def _begin(self, old: np.ndarray, rhs: np.ndarray, x: np.ndarray) -> None:
        """Copy u_old, g and the start x to the finest level, and linearise φ' there."""

    @abc.abstractmethod
    def _smooth(self, previous: float, accelerating: bool) -> tuple[float, float]:
        """Smooth on the finest level, and return the residual's 2-norm and the mass balance's sum.

        `previous` is the norm in the cycle before, and `accelerating` tells whether Anderson
        acceleration has started.
        """

    @abc.abstractmethod
    def _correct(self, norm: float, previous: float, *, renew: bool) -> bool:
        """Add the coarse correction, and return whether Anderson acceleration may keep its history.

        `norm` and `previous` are the residual's norms in this cycle and the one before. With
        `renew`, the reaction coefficients of the coarser levels are first computed again.
        """

    @abc.abstractmethod
    def _finish(self, x: np.ndarray) -> None:
        """Copy u and w from the finest level to x."""

    def _accelerate(self, *, restart: bool) -> None:
        """Replace the unknowns by their Anderson iterate, or restart the history from them."""
        if restart:
            self._anderson.restart(self._unknowns)
        else:
            self._anderson.mix(self._unknowns)

    def _renew_tangent(self, u: np.ndarray, *, first: bool) -> tuple[np.ndarray, np.ndarray]:
        """Move the tangent of a smooth potential's φ' to u, and return φ'(u) and φ''(u).

        Unless this is the step's `first` tangent, u was computed with the last one, and the
        potential may first improve it in place. Only a potential with bounds does so.
        """
        potential = self._system.potential
        if not first:
            potential.follow(u, *self._tangent)
        slope, curvature = potential.derivatives(u)
        self._tangent = (u.copy() if potential.bound < math.inf else u, slope, curvature)
        return slope, curvature
