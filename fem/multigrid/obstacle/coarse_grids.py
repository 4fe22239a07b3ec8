"""The linear multigrid cycle on the coarse grids, in single precision.

Each grid solves (d + Σc) e − Σ c e' = r, with conductances c to the neighbours e' and a reaction d.
On the interface d is huge and e is pinned, which multilinear interpolation P cannot follow. So the
transfers use φP with φ = Σc / (Σc + d), and the next grid gets the reaction Pᵀ(φ d): the Galerkin
value for an isolated pinned node.
"""

import numpy as np

from fem.jit.numba_loops import index, inline, kernel
from fem.multigrid.obstacle.red_black import (
    BLACK,
    RED,
    Grid,
    merge,
    neighbours,
    pad_odd,
    place,
    places,
    prolong,
    restrict,
    span,
    split,
)

# Rows of the work array. The first three hold the conductance to the upper neighbour on each axis.
TOTAL, MASS, INVERSE, RIGHT, ERROR, SCRATCH, FLAT = range(3, 10)

_TINY = np.float32(1e-30)  # Keeps the empty rows of padding nodes solvable.


def total_conductance(conductance: np.ndarray) -> np.ndarray:
    """Σc at each node, from the conductances (3, n0, n1, n2) to the upper neighbours."""
    return np.sum([c + np.roll(c, 1, axis) for axis, c in enumerate(conductance)], axis=0)


def hierarchy(mass: np.ndarray, conductance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coarse grids, one to a row, and their work array, for a fine grid of odd shape.

    Padding nodes have no mass and no conductance, so a coarse cell that overhangs the box gets only
    its share inside. Any cell count therefore coarsens by two.
    """
    levels: list[tuple[Grid, list[np.ndarray]]] = []
    end = 0
    while not levels or max(mass.shape) > 3:
        mass = pad_odd(_coarsen(mass, None))
        conductance = pad_odd(np.array([_coarsen(c, axis) for axis, c in enumerate(conductance)]))
        grid, end = place(mass.shape, end)
        levels.append((grid, [*conductance, total_conductance(conductance), mass]))
    work = np.zeros((FLAT + 1, end), dtype=np.float32)
    for grid, rows in levels:
        work[: MASS + 1, places(grid)] = rows
    return np.array([grid for grid, _ in levels]), work


def _coarsen(values: np.ndarray, edge_axis: int | None) -> np.ndarray:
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


@inline
def grid_at(grids: np.ndarray, level: int) -> Grid:
    """One row of the table of grids."""
    return grids[level, 0], grids[level, 1], grids[level, 2], grids[level, 3], grids[level, 4]


@kernel
def clear_flat(grid: Grid, work: np.ndarray) -> None:
    """Make the row FLAT ready to take a restriction to this grid."""
    flat = work[FLAT]
    for i in range(index(grid[0] * grid[1] * grid[2])):
        flat[i] = 0


@kernel
def set_reaction(grids: np.ndarray, work: np.ndarray) -> float:
    """Spread the first grid's reaction, found in FLAT, to all grids. Returns the last one's sum."""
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
def _relax(grid: Grid, colour: int, work: np.ndarray, dim: int, defect: bool) -> None:
    """Gauss-Seidel on one colour; or, after a first sweep from zero, φ times its residual."""
    first, count = span(grid, colour)
    (l0, u0), (l1, u1) = neighbours(grid, colour, 0), neighbours(grid, colour, 1)
    l2, u2 = neighbours(grid, colour, 2)
    c0, c1, c2, e = work[0], work[1], work[2], work[ERROR]
    total, inverse, right, scratch = work[TOTAL], work[INVERSE], work[RIGHT], work[SCRATCH]
    for h in range(count):
        i = first + h
        pull = c2[i] * e[u2 + h] + c2[l2 + h] * e[l2 + h]
        if dim > 1:
            pull += c1[i] * e[u1 + h] + c1[l1 + h] * e[l1 + h]
        if dim > 2:
            pull += c0[i] * e[u0 + h] + c0[l0 + h] * e[l0 + h]
        if defect:
            scratch[i] = pull * total[i] * inverse[i]
        else:
            e[i] = (pull + right[i]) * inverse[i]


@kernel
def _shift(grid: Grid, work: np.ndarray, reaction: float, limit: float) -> None:
    """Start the last grid from the best constant, which sweeps find slowly if d is small."""
    source = size = 0.0
    for i in range(grid[0] * grid[1] * grid[2]):
        source += work[FLAT, i]
        size += abs(work[FLAT, i])
    shift = 0.0
    # With no reaction at all, a net source can only be met by freeing nodes from their bounds.
    if reaction > 0 or abs(source) > 1e-4 * size:
        shift = min(max(source / (reaction + float(_TINY)), -limit), limit)
    first, count = span(grid, BLACK)
    for i in range(first, first + count):
        work[ERROR, i] = shift


@kernel
def cycle(grids: np.ndarray, work: np.ndarray, dim: int, reaction: float, limit: float) -> None:
    """One V(1, 1) cycle, which turns the first grid's residual in FLAT into its correction.

    It is a loop, because Numba cannot reload a cached recursive function.
    """
    flat, e, scratch = work[FLAT], work[ERROR], work[SCRATCH]
    total, inverse, right = work[TOTAL], work[INVERSE], work[RIGHT]
    last = len(grids) - 1
    for level in range(last):
        grid, coarse = grid_at(grids, level), grid_at(grids, level + 1)
        split(grid, flat, right)
        first, count = span(grid, RED)
        for i in range(first, first + count):
            e[i] = right[i] * inverse[i]
        for colour in range(BLACK, RED - 1, -1):
            _relax(grid, colour, work, dim, colour == RED)
        clear_flat(coarse, work)
        restrict(grid, coarse, np.int64(RED), scratch, flat)
    for level in range(last, -1, -1):
        grid = grid_at(grids, level)
        if level == last:
            split(grid, flat, right)
            _shift(grid, work, reaction, limit)
        else:
            prolong(grid, grid_at(grids, level + 1), flat, scratch)
            first, count = span(grid, BLACK)
            for i in range(first, first + count):
                e[i] += scratch[i] * total[i] * inverse[i]
        for half_sweep in range(6 if level == last else 2):
            _relax(grid, half_sweep & 1, work, dim, half_sweep < 0)
        merge(grid, e, flat)
