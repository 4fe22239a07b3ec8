"""The linear multigrid cycle on the coarse grids, in single precision.

Each grid solves (d + Σc) e − Σ c e' = r for the correction e of w, with the conductances c (the
entries of −Δt β₂ K) to the neighbours e', and a reaction coefficient d. On the phase interface d is
huge and pins e to zero, which multilinear interpolation P cannot follow. So the transfers use φP
with the weight φ = Σc / (Σc + d), and the next grid gets the reaction Pᵀ(φ d): the Galerkin value
for an isolated pinned node.
"""

import numpy as np

from fem.jit.numba_loops import index, kernel, numba_inline
from fem.multigrid.equations import MAX_CONSTANT_SHIFT
from fem.multigrid.obstacle.red_black import (
    BLACK,
    RED,
    Grid,
    lay_out,
    merge,
    neighbours,
    pad_odd,
    prolong,
    restrict,
    span,
    split,
    storage_indices,
)

# The rows of the array `work`, which holds all grids in red-black storage. The first three are the
# conductances to the upper neighbour on each axis. Then come Σc, the mass, 1/(d + Σc), r, e and
# work space. FLAT passes one grid's values in lexicographic order to and from the transfers.
TOTAL, MASS, INVERSE, RHS, CORRECTION, SCRATCH, FLAT = range(3, 10)

_TINY = np.float32(1e-30)  # Keeps the empty rows of padding nodes solvable.


def total_conductance(conductance: np.ndarray) -> np.ndarray:
    """The sum of each node's conductances, from those (3, n0, n1, n2) to its upper neighbours."""
    return np.sum([c + np.roll(c, 1, axis) for axis, c in enumerate(conductance)], axis=0)


def hierarchy(mass: np.ndarray, conductance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Build the coarse grids from the masses and conductances of a fine grid of odd shape.

    Returns a table with one `Grid` in each row, from finer to coarser, and their array `work`.

    Padding nodes have no mass and no conductance, so a coarse cell that overhangs the box gets only
    its share inside. Any cell count therefore coarsens by two.
    """
    levels: list[tuple[Grid, list[np.ndarray]]] = []
    end = 0
    while not levels or max(mass.shape) > 3:
        mass = pad_odd(_coarsen(mass, None))
        conductance = pad_odd(np.array([_coarsen(c, axis) for axis, c in enumerate(conductance)]))
        grid, end = lay_out(mass.shape, end)
        levels.append((grid, [*conductance, total_conductance(conductance), mass]))
    work = np.zeros((FLAT + 1, end), dtype=np.float32)
    for grid, rows in levels:
        work[: MASS + 1, storage_indices(grid)] = rows
    return np.array([grid for grid, _ in levels]), work


def _coarsen(values: np.ndarray, edge_axis: int | None) -> np.ndarray:
    """Coarsen by two the masses (`edge_axis` None), or the conductances along `edge_axis`.

    Values are restricted by Pᵀ, except along that axis. There two edges in series give a quarter of
    their sum, which is exact if they are equal.
    """
    for axis in range(3):
        fine = np.moveaxis(values, axis, 0)
        coarse = fine[::2].copy()
        if axis == edge_axis:
            coarse[:-1] += fine[1::2]
            coarse /= 4
        else:
            coarse[:-1] += fine[1::2] / 2
            coarse[1:] += fine[1::2] / 2
        values = np.moveaxis(coarse, 0, axis)
    return values


@numba_inline
def grid_at(grids: np.ndarray, level: int) -> Grid:
    """The `Grid` of a coarse level, read from the table `grids`. Level 0 is the finest of them."""
    return grids[level, 0], grids[level, 1], grids[level, 2], grids[level, 3], grids[level, 4]


@kernel
def clear_flat(grid: Grid, work: np.ndarray) -> None:
    """Zero the row `FLAT` of `work`, so that a restriction to this grid can be added to it."""
    flat = work[FLAT]
    for i in range(index(grid[0] * grid[1] * grid[2])):
        flat[i] = 0


@kernel
def set_reaction(grids: np.ndarray, work: np.ndarray) -> float:
    """Restrict the reaction d from the first coarse grid to all others, and store 1/(d + Σc).

    The first grid's d is read from `FLAT`. Returns the sum of d over the coarsest grid.
    """
    total, inverse, scratch = work[TOTAL], work[INVERSE], work[SCRATCH]
    reaction = 0.0
    for level in range(len(grids)):
        grid = grid_at(grids, level)
        if level == len(grids) - 1:
            for i in range(grid[0] * grid[1] * grid[2]):
                reaction += work[FLAT, i]
        split(grid, work[FLAT], scratch)
        for colour in range(2):
            first, count = span(grid, colour)
            for i in range(first, first + count):
                inverse[i] = np.float32(1) / (total[i] + scratch[i] + _TINY)
                scratch[i] *= total[i] * inverse[i]
        if level < len(grids) - 1:
            coarse = grid_at(grids, level + 1)
            clear_flat(coarse, work)
            for colour in range(2):
                restrict(grid, coarse, colour, scratch, work[FLAT])
    return reaction


@kernel
def _relax(grid: Grid, colour: int, work: np.ndarray, dim: int, residual: bool) -> None:
    """Do a Gauss-Seidel update of e on one colour, or with `residual` put φ r' in `SCRATCH`.

    The remaining residual r' is taken as Σ c e', which holds after the first sweep from e = 0.
    """
    first, count = span(grid, colour)
    (l0, u0), (l1, u1) = neighbours(grid, colour, 0), neighbours(grid, colour, 1)
    l2, u2 = neighbours(grid, colour, 2)
    c0, c1, c2, e = work[0], work[1], work[2], work[CORRECTION]
    total, inverse, rhs, scratch = work[TOTAL], work[INVERSE], work[RHS], work[SCRATCH]
    for h in range(count):
        i = first + h
        neighbour_sum = c2[i] * e[u2 + h] + c2[l2 + h] * e[l2 + h]
        if dim > 1:
            neighbour_sum += c1[i] * e[u1 + h] + c1[l1 + h] * e[l1 + h]
        if dim > 2:
            neighbour_sum += c0[i] * e[u0 + h] + c0[l0 + h] * e[l0 + h]
        if residual:
            scratch[i] = neighbour_sum * total[i] * inverse[i]
        else:
            e[i] = (neighbour_sum + rhs[i]) * inverse[i]


@kernel
def _start_from_constant(grid: Grid, work: np.ndarray, reaction: float) -> None:
    """Start the coarsest grid's e from the constant Σr / Σd, which sweeps find slowly for small d.

    r is read from `FLAT`, and `reaction` is Σd. The constant is clipped to ±`MAX_CONSTANT_SHIFT`.
    """
    source = size = 0.0
    for i in range(grid[0] * grid[1] * grid[2]):
        source += work[FLAT, i]
        size += abs(work[FLAT, i])
    shift = 0.0
    # With no reaction at all, a net source can only be met by freeing nodes from their bounds.
    if reaction > 0 or abs(source) > 1e-4 * size:
        shift = source / (reaction + float(_TINY))
        shift = min(max(shift, -MAX_CONSTANT_SHIFT), MAX_CONSTANT_SHIFT)
    first, count = span(grid, BLACK)
    for i in range(first, first + count):
        work[CORRECTION, i] = shift


@kernel
def v_cycle(grids: np.ndarray, work: np.ndarray, dim: int, reaction: float) -> None:
    """Do one V(1, 1) cycle, which replaces the first grid's residual in `FLAT` by its correction.

    `reaction` is the result of `set_reaction`. The levels are visited in loops, because Numba
    cannot reload a cached recursive function.
    """
    flat, e, scratch = work[FLAT], work[CORRECTION], work[SCRATCH]
    total, inverse, rhs = work[TOTAL], work[INVERSE], work[RHS]
    last = len(grids) - 1
    for level in range(last):
        grid, coarse = grid_at(grids, level), grid_at(grids, level + 1)
        split(grid, flat, rhs)
        first, count = span(grid, RED)
        for i in range(first, first + count):
            e[i] = rhs[i] * inverse[i]
        for colour in range(BLACK, RED - 1, -1):
            _relax(grid, colour, work, dim, colour == RED)
        clear_flat(coarse, work)
        restrict(grid, coarse, np.int64(RED), scratch, flat)
    for level in range(last, -1, -1):
        grid = grid_at(grids, level)
        if level == last:
            split(grid, flat, rhs)
            _start_from_constant(grid, work, reaction)
        else:
            prolong(grid, grid_at(grids, level + 1), flat, scratch)
            first, count = span(grid, BLACK)
            for i in range(first, first + count):
                e[i] += scratch[i] * total[i] * inverse[i]
        for half_sweep in range(6 if level == last else 2):
            # The last argument is False, but for a literal Numba would compile `_relax` once more.
            _relax(grid, half_sweep & 1, work, dim, half_sweep < 0)
        merge(grid, e, flat)
