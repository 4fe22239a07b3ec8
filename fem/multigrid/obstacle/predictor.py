"""The multigrid predictor: the solution of an obstacle step, handed to SNES as its start."""

import dataclasses

import numpy as np

from fem.jit.numba_loops import index, kernel
from fem.multigrid.obstacle import coarse_grids, cycle
from fem.multigrid.obstacle.red_black import BLACK, Grid, merge, pad_odd, place, places, span, split
from fem.multigrid.obstacle.smoother import DIAGONAL, LOAD, MASS, OLD, Boundary, Stencil, U, W
from fem.parameters import StepCoefficients
from fem.space import Space

_PREVIOUS = cycle.SMOOTHED + 1  # The row that keeps the black w of the step before.


class Predictor:
    """Solves the step's own discrete system, with its weights read from M and K, on one rank.

    Attributes:
        cycles: Multigrid cycles since the last `reset`.
    """

    takes_start = False

    def __init__(self, space: Space) -> None:
        counts = space.lattice_index[space.inner - 1] + 1
        self._shape = (1,) * (3 - space.dim) + tuple(counts.tolist())
        self._dim = space.dim
        self._unit = float(np.prod(space.spacing or ()))  # The mass of an interior node.

        conductance = np.zeros((3, space.inner))
        self._interior = np.zeros(3)
        for axis, spacing in enumerate(space.spacing or (), start=3 - space.dim):
            stride = int(np.prod(self._shape[axis + 1 :]))
            conductance[axis, :-stride] = -space.stiffness.diagonal(stride) / self._unit
            self._interior[axis] = spacing**-2
        self._conductance = pad_odd(conductance.reshape(3, *self._shape))
        mass = pad_odd(space.mass.reshape(self._shape) / self._unit)
        self._mean_mass = float(space.mass.mean() / self._unit)

        self._grid, length = place(mass.shape, 0)
        self._places = places(self._grid)
        self._state = np.zeros((_PREVIOUS + 1, length))
        self._state[MASS, self._places] = mass
        self._single = np.zeros((cycle.SCRATCH + 1, length), dtype=np.float32)
        self._single[cycle.WEIGHT] = self._state[MASS]
        # In units of the largest, as 1/h² in the user's units may be beyond single precision.
        self._largest = float(self._interior.max())
        self._grids, self._unscaled = coarse_grids.hierarchy(
            mass, self._conductance / self._largest
        )
        self._work = self._unscaled.copy()
        self._coefficients: StepCoefficients | None = None
        self.reset()

    def reset(self) -> None:
        """Forget the earlier steps, so that a solve never depends on the one before."""
        self._state[: W + 1] = self._state[DIAGONAL + 1 :] = self._single[cycle.PHI :] = 0
        self._steps, self.cycles = np.zeros(1, int), 0

    def memory(self) -> list[np.ndarray]:
        """The arrays that it carries from step to step."""
        return [self._state[W], self._state[_PREVIOUS], self._steps]

    def configure(self, coefficients: StepCoefficients, tolerance: float, leak: float) -> None:
        """Set the step's coefficients, and the bounds of `StepSolver` on the residual."""
        # SNES divides by the mean nodal mass, and this by the interior one. A margin covers the
        # round-off between the two residuals.
        scale = 0.98 * self._mean_mass
        self._tolerances = (scale * tolerance, np.inf if coefficients.decay else scale * leak)
        if coefficients == self._coefficients:
            return
        self._coefficients = coefficients
        # An integer among these would make Numba compile everything again.
        decay, diffusion, xi, _ = map(float, dataclasses.astuple(coefficients))
        self._decay = decay
        self._work[: coarse_grids.TOTAL + 1] = (
            diffusion * self._largest * self._unscaled[: coarse_grids.TOTAL + 1]
        )
        interior = diffusion * self._interior
        self._stencil = (*interior.tolist(), float(decay + 2 * interior.sum()), xi)

        upper = diffusion * self._conductance
        mass = self._state[MASS, self._places]
        diagonal = np.where(mass > 0, decay * mass + coarse_grids.total_conductance(upper), 1.0)
        self._state[DIAGONAL, self._places] = diagonal
        self._boundary = self._boundary_rows(upper, mass, diagonal, xi)

    def _boundary_rows(
        self, upper: np.ndarray, mass: np.ndarray, diagonal: np.ndarray, xi: float
    ) -> Boundary:
        chosen = np.ones(mass.shape, dtype=bool)
        chosen[tuple(slice(1, n - 1) if n > 1 else slice(None) for n in self._shape)] = False
        flat = np.flatnonzero(chosen)
        flat = flat[np.argsort(flat % 2, kind="stable")]
        weights = [c for axis in range(3) for c in (np.roll(upper[axis], 1, axis), upper[axis])]
        *rows, m, d = (values.ravel()[flat] for values in (*weights, mass, diagonal))
        rows += [m, d, np.divide(1, m + d * xi, out=np.zeros_like(m), where=m > 0), 1 / d]
        return (flat // 2).astype(np.uint64), np.column_stack(rows), int((flat % 2 == 0).sum())

    def __call__(self, old: np.ndarray, load: np.ndarray, x: np.ndarray) -> None:
        """Fill x = (u, w) from u_old and g = C u_old on Ω."""
        extrapolate = bool(self._steps[0] >= 2)
        self.cycles += _predict(
            old, load, x, self._shape, extrapolate, self._grid, self._state, self._single,
            self._stencil, self._boundary, self._grids, self._work, self._dim, self._decay,
            self._tolerances,
        )  # fmt: skip
        self._steps += 1


@kernel
def _transfer(
    shape: tuple[int, int, int], grid: Grid, flat: np.ndarray, stored: np.ndarray, inward: bool
) -> None:
    """Copy between lexicographic order without padding and red-black storage."""
    if shape == grid[:3]:
        if inward:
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
                    if inward:
                        stored[there + h] = flat[here + h + h]
                    else:
                        flat[here + h + h] = stored[there + h]


@kernel
def _predict(
    old: np.ndarray,
    load: np.ndarray,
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
    _transfer(shape, grid, old, state[OLD], True)
    _transfer(shape, grid, load, state[LOAD], True)
    w, previous = state[W], state[_PREVIOUS]
    first, count = span(grid, BLACK)
    for i in range(first, first + count):
        w[i], previous[i] = 2 * w[i] - previous[i] if extrapolate else w[i], w[i]
    cycles = cycle.iterate(
        grid, state, single, stencil, boundary, grids, work, dim, decay, tolerances
    )
    _transfer(shape, grid, x[: len(old)], state[U], False)
    _transfer(shape, grid, x[len(old) :], w, False)
    return cycles
