"""The predictor for any model on a box: geometric multigrid for u and w together."""

import math

import numpy as np

from fem.jit.numba_loops import index, kernel
from fem.multigrid.coupled import cycle, smoother
from fem.multigrid.coupled.grids import Axis, Box, hierarchy
from fem.multigrid.coupled.smoother import ARRAY_COUNT, MASS, REACTION, RHS_U, RHS_W, U, W
from fem.multigrid.iteration import MultigridIteration
from fem.space import Space
from fem.system import StepSystem

_SWEEPS = 2  # On the finest grid, in each cycle.
_MAX_GROWTH = 2  # A residual that grows by this factor restarts Anderson acceleration.


class CoupledPredictor(MultigridIteration):
    """Solves a time step on a box by geometric multigrid, with the finest weights from M and K.

    Each cycle sweeps with φ' replaced by its tangent, takes a new tangent, and adds a correction
    from the coarser grids. The potential is called only on arrays and outside compiled code, so any
    potential serves. The unit of length is the smallest spacing of the mesh.
    """

    def __init__(self, space: Space, system: StepSystem) -> None:
        spacing = space.spacing or ()
        width = min(spacing)
        nodes = (space.lattice_index[space.inner - 1] + 1).tolist()
        axes = [Axis(0, 1.0, False)] * (3 - space.dim)
        for n, h, periodic in zip(nodes, spacing, space.periodic, strict=True):
            axes.append(Axis(cells := n - (not periodic), cells * h / width, periodic))
        box, volume = tuple(axes), width**space.dim
        conductances = _conductances(space, box, width)
        levels = self._levels = hierarchy(box, (space.mass / volume, conductances))
        size, runs = levels.starts[1, [cycle.VALUES, cycle.RUNS]]
        self._finest = levels.values[:size], (levels.run_indices[:runs], levels.run_weights[:runs])
        padded = levels.values[:size].reshape(ARRAY_COUNT, -1)
        self._arrays = padded[:, : space.inner]
        self._row_length, self._rhs = box[2].nodes, np.zeros(space.inner)
        unknowns = padded[U : W + 1].reshape(-1)
        super().__init__(system, unknowns, float(space.mass.mean() / volume), width**2)

    def _begin(self, old: np.ndarray, rhs: np.ndarray, x: np.ndarray) -> None:
        arrays, n = self._arrays, len(old)
        pairs = ((x[:n], arrays[U]), (x[n:], arrays[W]), (old, arrays[RHS_W]), (rhs, self._rhs))
        for given, stored in pairs:
            _reorder(given, stored, self._row_length, True)
        arrays[RHS_W] *= arrays[MASS]
        if self._system.potential.smooth:
            self._linearise(first=True)
        else:
            arrays[REACTION], arrays[RHS_U] = self._xi, arrays[MASS] * self._rhs

    def _smooth(self, previous: float, accelerating: bool) -> tuple[float, float]:
        for _ in range(_SWEEPS):
            smoother.sweep(*self._finest, self._coefficients)
        # In this range the old tangent is still accurate, and the cycle is unlikely to be the last.
        keep_tangent = not accelerating and 30 < previous / self._tolerance < 1e4
        norm, leak = self._residuals(linearise=not keep_tangent)
        if keep_tangent and norm <= self._tolerance:
            norm, leak = self._residuals(linearise=True)
        unbounded = self._coefficients[3] == math.inf
        if norm <= self._tolerance and abs(leak) > self._max_leak and unbounded:
            # Adding a constant to u restores the lost mass.
            self._arrays[U] += leak / self._arrays[MASS].sum()
            norm, leak = self._residuals(linearise=False)
        return norm, leak

    def _correct(self, norm: float, previous: float, *, renew: bool) -> bool:
        cycle.correct(self._levels, self._coefficients, self._xi, renew)
        return norm < _MAX_GROWTH * previous

    def _finish(self, x: np.ndarray) -> None:
        n = len(x) // 2
        _reorder(x[:n], self._arrays[U], self._row_length, False)
        _reorder(x[n:], self._arrays[W], self._row_length, False)

    def _residuals(self, *, linearise: bool) -> tuple[float, float]:
        """Store the finest residuals, and return their 2-norm and the mass balance's sum.

        With `linearise`, a smooth potential's tangent is first moved to the current u.
        """
        if linearise and self._system.potential.smooth:
            self._linearise(first=False)
        norm, leak = smoother.residuals(*self._finest, self._coefficients)
        return norm, leak

    def _linearise(self, *, first: bool) -> None:
        """Set the finest grid's equations from the tangent of φ' at the current u."""
        slope, curvature = self._renew_tangent(self._arrays[U], first=first)
        smoother.linearise(self._finest[0], self._xi, self._rhs, slope, curvature)


def _conductances(space: Space, box: Box, width: float) -> np.ndarray:
    """The entries of −K from each node to its upper neighbour on each axis, shape (3, nodes).

    `width` is the unit of length.
    """
    numbers = np.arange(space.inner).reshape([axis.nodes for axis in box])
    conductances = np.zeros((3, space.inner))
    for k, axis in enumerate(box):
        if axis.nodes > 1:
            entries = space.stiffness[numbers.ravel(), np.roll(numbers, -1, k).ravel()]
            # The nodes of a periodic axis with only two are joined twice, and K holds the sum.
            shares = (axis.conductances() > 0) / (1 + (axis.periodic and axis.nodes == 2))
            along = np.moveaxis(entries.reshape(numbers.shape), k, -1) * shares
            conductances[k] = -np.moveaxis(along, -1, k).ravel() * width**2 / width**space.dim
    return conductances


@kernel
def _reorder(natural: np.ndarray, stored: np.ndarray, row_length: int, to_stored: bool) -> None:
    """Copy between lexicographic order and the stored order, where a row has its even nodes first.

    The copy goes from `natural` to `stored` if `to_stored`, and otherwise back.
    """
    for start in range(0, len(natural), row_length):
        for odd in range(2):
            nodes, half = natural[start + odd :], stored[start + odd * ((row_length + 1) // 2) :]
            for h in range(index((row_length + 1 - odd) // 2)):
                if to_stored:
                    half[h] = nodes[h + h]
                else:
                    nodes[h + h] = half[h]
