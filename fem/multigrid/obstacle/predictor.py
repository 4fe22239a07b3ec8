"""The predictor for the paper's model: nonlocal, with the obstacle potential, on a box."""

import dataclasses

import numpy as np

from fem.jit.numba_loops import index, kernel
from fem.multigrid.iteration import stopping_tolerances
from fem.multigrid.obstacle import coarse_grids, cycle
from fem.multigrid.obstacle.red_black import (
    BLACK,
    Grid,
    lay_out,
    merge,
    pad_odd,
    span,
    split,
    storage_indices,
)
from fem.multigrid.obstacle.smoother import DIAGONAL, MASS, OLD, RHS, Boundary, Stencil, U, W
from fem.parameters import StepCoefficients
from fem.space import Space

_PREVIOUS_W = cycle.SMOOTHED + 1  # The row of the state with the previous step's black w.
_SAFETY_FACTOR = 0.98  # On the tolerances, so that SNES accepts the result despite round-off.


class ObstaclePredictor:
    """Solves a time step with the obstacle potential by nonlinear multigrid for w, on one rank.

    The mesh is a box with no periodic axis, and the operator is nonlocal. The weights are read from
    M and K, so the discrete system is the one that SNES checks. The unit of mass is that of an
    interior node.

    Attributes:
        cycles: Multigrid cycles since the last `reset`.
        takes_start: False, as the start is extrapolated from this object's own last two w.
    """

    takes_start = False

    def __init__(self, space: Space) -> None:
        counts = space.lattice_index[space.inner - 1] + 1
        self._shape = (1,) * (3 - space.dim) + tuple(counts.tolist())
        self._dim = space.dim
        interior_mass = float(np.prod(space.spacing or ()))

        conductance = np.zeros((3, space.inner))
        self._interior_conductance = np.zeros(3)
        for axis, spacing in enumerate(space.spacing or (), start=3 - space.dim):
            stride = int(np.prod(self._shape[axis + 1 :]))
            conductance[axis, :-stride] = -space.stiffness.diagonal(stride) / interior_mass
            self._interior_conductance[axis] = spacing**-2
        self._conductance = pad_odd(conductance.reshape(3, *self._shape))
        mass = pad_odd(space.mass.reshape(self._shape) / interior_mass)
        self._mean_mass = float(space.mass.mean() / interior_mass)

        self._grid, length = lay_out(mass.shape, 0)
        self._indices = storage_indices(self._grid)
        self._state = np.zeros((_PREVIOUS_W + 1, length))
        self._state[MASS, self._indices] = mass
        self._single = np.zeros((cycle.SCRATCH + 1, length), dtype=np.float32)
        self._single[cycle.SINGLE_MASS] = self._state[MASS]
        # The coarse conductances are built relative to the largest, as 1/h² in the user's units may
        # be beyond the range of single precision.
        self._conductance_unit = float(self._interior_conductance.max())
        self._grids, self._unscaled_work = coarse_grids.hierarchy(
            mass, self._conductance / self._conductance_unit
        )
        self._work = self._unscaled_work.copy()
        self._coefficients: StepCoefficients | None = None
        self.reset()

    def reset(self) -> None:
        """Forget the earlier steps, so that a solve never depends on the one before."""
        self._state[: W + 1] = self._state[DIAGONAL + 1 :] = self._single[cycle.PHI :] = 0
        self._steps, self.cycles = np.zeros(1, int), 0

    def memory(self) -> list[np.ndarray]:
        """The arrays carried from step to step: w, the w before it, and the count of steps.

        Their order and their layout are part of the checkpoint format.
        """
        return [self._state[W], self._state[_PREVIOUS_W], self._steps]

    def configure(self, coefficients: StepCoefficients, tolerance: float, leak: float) -> None:
        """Set the next step's coefficients, and the bounds of `stopping_tolerances`."""
        # SNES divides its residual by the mean nodal mass, and this class by the interior one.
        scale = _SAFETY_FACTOR * self._mean_mass
        self._tolerances = stopping_tolerances(coefficients, tolerance, leak, scale)
        if coefficients == self._coefficients:
            return
        self._coefficients = coefficients
        # An integer among these would make Numba compile everything again.
        decay, diffusion, xi, _ = map(float, dataclasses.astuple(coefficients))
        self._decay = decay
        conductances = slice(coarse_grids.TOTAL + 1)
        self._work[conductances] = (
            diffusion * self._conductance_unit * self._unscaled_work[conductances]
        )
        interior = diffusion * self._interior_conductance
        self._stencil = (*interior.tolist(), float(decay + 2 * interior.sum()), xi)

        upper = diffusion * self._conductance
        mass = self._state[MASS, self._indices]
        diagonal = np.where(mass > 0, decay * mass + coarse_grids.total_conductance(upper), 1.0)
        self._state[DIAGONAL, self._indices] = diagonal
        self._boundary = self._boundary_rows(upper, mass, diagonal, xi)

    def _boundary_rows(
        self, upper: np.ndarray, mass: np.ndarray, diagonal: np.ndarray, xi: float
    ) -> Boundary:
        """The smoother's table of the coefficients of all boundary and padding nodes.

        `upper` (3, n0, n1, n2) holds the conductance to the upper neighbour on each axis.
        """
        chosen = np.ones(mass.shape, dtype=bool)
        chosen[tuple(slice(1, n - 1) if n > 1 else slice(None) for n in self._shape)] = False
        flat = np.flatnonzero(chosen)
        flat = flat[np.argsort(flat % 2, kind="stable")]
        weights = [c for axis in range(3) for c in (np.roll(upper[axis], 1, axis), upper[axis])]
        *rows, m, d = (values.ravel()[flat] for values in (*weights, mass, diagonal))
        rows += [m, d, np.divide(1, m + d * xi, out=np.zeros_like(m), where=m > 0), 1 / d]
        return (flat // 2).astype(np.uint64), np.column_stack(rows), int((flat % 2 == 0).sum())

    def __call__(self, old: np.ndarray, rhs: np.ndarray, x: np.ndarray) -> None:
        """Overwrite x with the step's solution (u, w), given u_old and the known term g on Ω."""
        extrapolate = bool(self._steps[0] >= 2)
        self.cycles += _predict(
            old, rhs, x, self._shape, extrapolate, self._grid, self._state, self._single,
            self._stencil, self._boundary, self._grids, self._work, self._dim, self._decay,
            self._tolerances,
        )  # fmt: skip
        self._steps += 1


@kernel
def _reorder(
    shape: tuple[int, int, int], grid: Grid, flat: np.ndarray, stored: np.ndarray, to_stored: bool
) -> None:
    """Copy between `flat`, in lexicographic order without padding, and red-black storage.

    The copy goes from `flat` to `stored` if `to_stored`, and otherwise back.
    """
    if shape == grid[:3]:
        if to_stored:
            split(grid, flat, stored)
        else:
            merge(grid, stored, flat)
        return
    for i in range(shape[0]):
        for j in range(shape[1]):
            row, padded = (i * shape[1] + j) * shape[2], (i * grid[1] + j) * grid[2]
            for offset in range(2):
                here = index(row + offset)
                there = index(grid[3 + ((padded + offset) & 1)] + ((padded + offset) >> 1))
                for h in range(index((shape[2] + 1 - offset) >> 1)):
                    if to_stored:
                        stored[there + h] = flat[here + h + h]
                    else:
                        flat[here + h + h] = stored[there + h]


@kernel
def _predict(
    old: np.ndarray,
    rhs: np.ndarray,
    x: np.ndarray,
    shape: tuple[int, int, int],
    extrapolate: bool,
    grid: Grid,
    state: np.ndarray,
    single: np.ndarray,
    stencil: Stencil,
    boundary: Boundary,
    grids: np.ndarray,
    work: np.ndarray,
    dim: int,
    decay: float,
    tolerances: tuple[float, float],
) -> int:
    """Solve one step into x = (u, w), and return the number of multigrid cycles.

    The start is the last step's w, or with `extrapolate` the linear extrapolation of the last two.
    """
    _reorder(shape, grid, old, state[OLD], True)
    _reorder(shape, grid, rhs, state[RHS], True)
    w, previous = state[W], state[_PREVIOUS_W]
    first, count = span(grid, BLACK)
    for i in range(first, first + count):
        w[i], previous[i] = 2 * w[i] - previous[i] if extrapolate else w[i], w[i]
    cycles = cycle.iterate(
        grid, state, single, stencil, boundary, grids, work, dim, decay, tolerances
    )
    _reorder(shape, grid, x[: len(old)], state[U], False)
    _reorder(shape, grid, x[len(old) :], w, False)
    return cycles
