"""The predictor for any model on any mesh: algebraic multigrid for u and w together."""

import math

import numpy as np

from fem.multigrid.iteration import MultigridIteration
from fem.multigrid.unstructured import cycle
from fem.multigrid.unstructured.cycle import MASS, REACTION, RHS_U, RHS_W, U, W
from fem.multigrid.unstructured.hierarchy import Hierarchy
from fem.space import Space
from fem.system import StepSystem

_MIN_DAMPING = 1 / 64  # The smallest factor on a coarse correction.


class UnstructuredPredictor(MultigridIteration):
    """Solves a time step on any mesh by algebraic multigrid, on levels built from M and K alone.

    Each cycle does a symmetric Gauss-Seidel sweep with φ' replaced by its tangent, takes a new
    tangent, and adds a damped correction from the coarser levels. M and K are scaled as in
    `StepSystem`, so the residual is the one that SNES tests.
    """

    def __init__(self, space: Space, system: StepSystem) -> None:
        # u and w are not adjacent in the levels' arrays, so Anderson acceleration acts on a copy,
        # which is padded to a multiple of four.
        super().__init__(system, np.zeros(-(-space.inner // 2) * 4))
        self._packed = self._unknowns[: 2 * space.inner].reshape(2, -1)
        unit = space.mass.mean()
        levels = self._levels = Hierarchy(space.mass / unit, space.stiffness / unit)
        self._finest = (levels.arrays, levels.conductances, levels.starts[0], levels.starts[1])
        self._arrays = levels.arrays[:, : space.inner]
        self._state = self._arrays[U : W + 1]

    def _begin(self, old: np.ndarray, rhs: np.ndarray, x: np.ndarray) -> None:
        a, gradient = self._arrays, self._coefficients[2]
        self._rhs, self._damping = rhs, 1.0
        self._state[:] = x.reshape(2, -1)
        a[RHS_W], a[REACTION], a[RHS_U] = a[MASS] * old, self._xi, a[MASS] * rhs
        self._linearise(first=True)
        if not (gradient or a[W].any()):
            # With no start for w, take the w that leaves u in place. A zero w would throw u onto
            # its bounds.
            a[W] = a[REACTION] * a[U] - a[RHS_U] / a[MASS]

    def _smooth(self, previous: float, accelerating: bool) -> tuple[float, float]:
        cycle.sweep(*self._finest, self._coefficients, (0, 2))
        self._linearise(first=False)
        square, leak = cycle.residuals(*self._finest, self._coefficients)
        return math.sqrt(square), leak

    def _correct(self, norm: float, previous: float, *, renew: bool) -> bool:
        levels, coefficients = self._levels, self._coefficients
        arrays, starts, restriction = levels.arrays, levels.starts, levels.restriction
        if renew:
            cycle.coarsen_reaction(arrays, restriction, starts[1], coefficients, self._xi)
        # A residual that grows shows that the last correction went beyond the tangent's validity.
        if norm > previous:
            self._damping = max(self._damping / 2, _MIN_DAMPING)
        else:
            self._damping = min(1.5 * self._damping, 1.0)
        matrices = (levels.conductances, levels.prolongation, restriction)
        cycle.correct(arrays, starts, *matrices, coefficients, self._damping)
        return self._damping == 1

    def _accelerate(self, *, restart: bool) -> None:
        self._packed[:] = self._state
        super()._accelerate(restart=restart)
        self._state[:] = self._packed

    def _finish(self, x: np.ndarray) -> None:
        x.reshape(2, -1)[:] = self._state

    def _linearise(self, *, first: bool) -> None:
        """Set the finest level's equations from the tangent of φ' at u, if φ is smooth."""
        if self._system.potential.smooth:
            a = self._arrays
            slope, curvature = self._renew_tangent(a[U], first=first)
            a[REACTION] = self._xi + curvature
            a[RHS_U] = a[MASS] * (self._rhs - slope + curvature * a[U])
