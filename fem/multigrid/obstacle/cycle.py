"""The iteration that solves one obstacle step: sweeps, a coarse correction, and Anderson mixing."""

import numpy as np

from fem.jit.numba_loops import kernel
from fem.multigrid.obstacle.coarse_grids import FLAT, clear_flat, cycle, grid_at, set_reaction
from fem.multigrid.obstacle.red_black import BLACK, RED, Grid, dot, prolong, restrict, span
from fem.multigrid.obstacle.smoother import DIAGONAL, Boundary, Stencil, U, W, defect, merit, sweep

# Rows of the state array after the smoother's, used on black nodes only: the start of this
# iteration, its end before mixing, and its w before the coarse correction.
START, END, SMOOTHED = range(DIAGONAL + 1, DIAGONAL + 4)
# Rows of the single-precision array: μ, φ, the last change of w, the reaction, and scratch.
WEIGHT, PHI, CHANGE, REACTION, SCRATCH = range(5)

MAX_CYCLES = 400


@kernel
def _count_changes(grid: Grid, state: np.ndarray, phi: np.ndarray) -> int:
    """How many nodes have left or reached a bound since φ was set."""
    u = state[U]
    changes = np.int32(0)
    for colour in range(2):
        first, count = span(grid, colour)
        for i in range(first, first + count):
            changes = np.int32(changes + ((abs(u[i]) < 1) != (phi[i] < 1)))
    return int(changes)


@kernel
def _linearise(
    grid: Grid,
    state: np.ndarray,
    single: np.ndarray,
    grids: np.ndarray,
    work: np.ndarray,
    stencil: Stencil,
    decay: float,
) -> float:
    """Give the coarse grids the reaction: Δt β₁ μ everywhere, and φ μ/ξ between the bounds."""
    u, mass, phi, reaction = state[U], single[WEIGHT], single[PHI], single[REACTION]
    coarse = grid_at(grids, 0)
    clear_flat(coarse, work)
    # On the boundary D and μ shrink together, so the interior's φ serves there too.
    diagonal, xi = stencil[3], stencil[4]
    ratio = diagonal / (diagonal * xi + 1)
    free_phi = np.float32(min(xi * ratio, 0.999))  # φ < 1 also marks the free nodes.
    at_bound, between = np.float32(decay), np.float32(decay + ratio)
    for colour in range(2):
        first, count = span(grid, colour)
        for i in range(first, first + count):
            phi[i] = free_phi if abs(u[i]) < 1 else np.float32(1)
            reaction[i] = mass[i] * (between if abs(u[i]) < 1 else at_bound)
        restrict(grid, coarse, colour, reaction, work[FLAT])
    return set_reaction(grids, work)


@kernel
def _correct(grid: Grid, state: np.ndarray, single: np.ndarray, mix: bool) -> None:
    """Add the correction in SCRATCH to the black w, and mix with the last iterate (Anderson)."""
    w, start, end = state[W], state[START], state[END]
    phi, change, scratch = single[PHI], single[CHANGE], single[SCRATCH]
    first, count = span(grid, BLACK)
    for i in range(first, first + count):
        w[i] += phi[i] * scratch[i]
        new = np.float32(w[i] - start[i])
        scratch[i], change[i] = new - change[i], new
    black = np.int64(BLACK)
    square = dot(grid, black, scratch, scratch) if mix else 0.0
    weight = dot(grid, black, change, scratch) / square if square > 0 else 0.0
    for i in range(first, first + count):
        value = w[i]
        w[i] = start[i] = value - weight * (value - end[i])
        end[i] = value


@kernel
def _leaks(grid: Grid, residual: np.ndarray, tolerance: float) -> bool:
    if tolerance == np.inf:
        return False
    first, count = span(grid, RED)
    return abs(residual[first : first + count].sum()) > tolerance


@kernel
def _copy_black(grid: Grid, source: np.ndarray, target: np.ndarray) -> None:
    first, count = span(grid, BLACK)
    for i in range(first, first + count):
        target[i] = source[i]


@kernel
def _backtrack(
    grid: Grid,
    state: np.ndarray,
    stencil: Stencil,
    boundary: Boundary,
    dim: int,
    before: float,
) -> float:
    """Halve the last correction until the merit is no higher than `before`. Returns the merit."""
    w, start, smoothed = state[W], state[START], state[SMOOTHED]
    first, count = span(grid, BLACK)
    value = merit(grid, state, stencil[4])
    for _ in range(40):
        if not value > before + 1e-14 * abs(before):
            break
        for i in range(first, first + count):
            w[i] = start[i] = 0.5 * (start[i] + smoothed[i])
        sweep(grid, state, stencil, boundary, dim)
        value = merit(grid, state, stencil[4])
    return value


@kernel
def iterate(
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
    """Improve w until the residual's 2-norm and sum meet the tolerances. Returns the cycles taken.

    The correction is linearised on the present free nodes, and can overshoot when they change. Once
    a cycle fails to shrink the residual, every later one must lower the convex merit function, as
    the sweeps always do. That rules out cycling.
    """
    scratch, phi = single[SCRATCH], single[PHI]
    coarse = grid_at(grids, 0)
    best = value = np.inf
    guarded, reaction, changes = False, 0.0, len(phi)
    _copy_black(grid, state[W], state[START])
    for cycles in range(MAX_CYCLES):
        sweep(grid, state, stencil, boundary, dim)
        if guarded:
            value = _backtrack(grid, state, stencil, boundary, dim, value)
        norm = defect(grid, state, stencil, boundary, dim, scratch)
        if not (norm > tolerances[0] or _leaks(grid, scratch, tolerances[1])):
            return cycles
        guarded = guarded or norm > 0.9 * best
        best = min(best, norm)
        if guarded:
            _copy_black(grid, state[W], state[SMOOTHED])

        # Once the free nodes have settled, they are looked at again only if progress stalls.
        if cycles and (changes or guarded):
            changes = _count_changes(grid, state, phi)
        if changes:
            reaction = _linearise(grid, state, single, grids, work, stencil, decay)
        first, count = span(grid, RED)
        for i in range(first, first + count):
            scratch[i] *= phi[i]
        clear_flat(coarse, work)
        restrict(grid, coarse, np.int64(RED), scratch, work[FLAT])
        cycle(grids, work, dim, reaction, 1.0)
        prolong(grid, coarse, work[FLAT], scratch)
        _correct(grid, state, single, changes <= 3)
    return MAX_CYCLES
