"""The compiled iteration of one obstacle step: sweep, coarse correction, Anderson acceleration.

The symbols μ, D and ξ are those of `smoother`. A node is free if |u| < 1. The correction solves the
equations linearised on the current free nodes. There a change e of w changes u by e/ξ, so that the
node follows a coarse correction only by the transfer weight φ = Dξ / (Dξ + 1). On a bound, φ = 1.
"""

import numpy as np

from fem.jit.numba_loops import kernel
from fem.multigrid.obstacle.coarse_grids import FLAT, clear_flat, grid_at, set_reaction, v_cycle
from fem.multigrid.obstacle.red_black import BLACK, RED, Grid, dot, prolong, restrict, span
from fem.multigrid.obstacle.smoother import (
    DIAGONAL,
    Boundary,
    Stencil,
    U,
    W,
    merit,
    residual,
    sweep,
)

# Further rows of the array `state`, after the smoother's. Each holds a w on the black nodes: the
# iterate x from which this cycle started, the last cycle's result G(x) before Anderson
# acceleration, and the w before the last coarse correction.
ITERATE, IMAGE, SMOOTHED = range(DIAGONAL + 1, DIAGONAL + 4)
# The rows of the single-precision array `single`: μ, φ, the last cycle's G(x) − x, the reaction
# coefficient for the coarse grids, and work space.
SINGLE_MASS, PHI, CHANGE, REACTION, SCRATCH = range(5)

MAX_CYCLES = 400
_STALLED = 0.9  # A residual above this fraction of the smallest so far starts the line search.
_MAX_HALVINGS = 40  # In one line search.
_MAX_CHANGES_TO_MIX = 3  # A cycle in which more nodes reach or leave a bound is not accelerated.


@kernel
def _count_active_set_changes(grid: Grid, state: np.ndarray, phi: np.ndarray) -> int:
    """The number of nodes that have reached or left a bound since `_linearise` set `phi`."""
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
    """Set the transfer weights φ and the coarse grids' reaction for the current free nodes.

    The fine reaction coefficient is decay μ at every node, plus φ μ/ξ at the free ones. Returns the
    sum of the coarsest grid's coefficients.
    """
    u, mass, phi, reaction = state[U], single[SINGLE_MASS], single[PHI], single[REACTION]
    coarse = grid_at(grids, 0)
    clear_flat(coarse, work)
    # On the boundary D and μ shrink together, so the interior's φ serves there too.
    diagonal, xi = stencil[3], stencil[4]
    phi_over_xi = diagonal / (diagonal * xi + 1)
    free_phi = np.float32(min(xi * phi_over_xi, 0.999))  # φ < 1 also marks the free nodes.
    at_bound, free = np.float32(decay), np.float32(decay + phi_over_xi)
    for colour in range(2):
        first, count = span(grid, colour)
        for i in range(first, first + count):
            phi[i] = free_phi if abs(u[i]) < 1 else np.float32(1)
            reaction[i] = mass[i] * (free if abs(u[i]) < 1 else at_bound)
        restrict(grid, coarse, colour, reaction, work[FLAT])
    return set_reaction(grids, work)


@kernel
def _correct_and_mix(grid: Grid, state: np.ndarray, single: np.ndarray, mix: bool) -> None:
    """Add φ times the correction in `SCRATCH` to the black w, then accelerate it if `mix`.

    The method is Anderson acceleration of depth 1. With the corrected w = G(x), its change
    f = G(x) − x, and Δ for the difference from the last cycle, the next iterate is

        G(x) − θ ΔG(x),    θ = f · Δf / Δf · Δf.

    The class `Anderson` cannot take its place. Even if it were cut from four iterates to two, it
    would round differently: it keeps f in double precision, not single, solves a regularised Gram
    system, and forms α₀G(x₀) + α₁G(x₁). It also calls LAPACK from Python in every cycle, whereas
    here all cycles of a step run in one compiled call.
    """
    w, start, image = state[W], state[ITERATE], state[IMAGE]
    phi, change, scratch = single[PHI], single[CHANGE], single[SCRATCH]
    first, count = span(grid, BLACK)
    for i in range(first, first + count):
        w[i] += phi[i] * scratch[i]
        new = np.float32(w[i] - start[i])
        scratch[i], change[i] = new - change[i], new
    black = np.int64(BLACK)  # Numba would compile `dot` once more for a literal.
    square = dot(grid, black, scratch, scratch) if mix else 0.0
    theta = dot(grid, black, change, scratch) / square if square > 0 else 0.0
    for i in range(first, first + count):
        value = w[i]
        w[i] = start[i] = value - theta * (value - image[i])
        image[i] = value


@kernel
def _loses_mass(grid: Grid, residuals: np.ndarray, tolerance: float) -> bool:
    """Whether the sum of the mass balance's `residuals`, on the red nodes, exceeds `tolerance`."""
    if tolerance == np.inf:
        return False
    first, count = span(grid, RED)
    return abs(residuals[first : first + count].sum()) > tolerance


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
    """Halve the last correction and sweep again, until the merit function is at most `before`.

    Returns the new value of the merit function.
    """
    w, start, smoothed = state[W], state[ITERATE], state[SMOOTHED]
    first, count = span(grid, BLACK)
    value = merit(grid, state, stencil[4])
    for _ in range(_MAX_HALVINGS):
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
    """Do multigrid cycles on w until the residual's 2-norm and sum meet the two `tolerances`.

    Returns the number of cycles. `grids` and `work` come from `coarse_grids.hierarchy`.

    The correction is linearised on the current free nodes, and can overshoot when they change. Once
    a cycle fails to shrink the residual, a line search makes every later one lower the convex merit
    function, as the sweeps always do. That rules out cycling.

    This loop is not `MultigridIteration`, which returns to Python in every cycle to call the
    potential. The obstacle needs no such call, and its cycles are too short to pay for one. The
    line search, and the use of the free nodes to decide when to linearise and to accelerate, also
    have no counterpart there.
    """
    scratch, phi = single[SCRATCH], single[PHI]
    coarse = grid_at(grids, 0)
    best = merit_value = np.inf
    line_search, reaction, changes = False, 0.0, len(phi)
    _copy_black(grid, state[W], state[ITERATE])
    for cycles in range(MAX_CYCLES):
        sweep(grid, state, stencil, boundary, dim)
        if line_search:
            merit_value = _backtrack(grid, state, stencil, boundary, dim, merit_value)
        norm = residual(grid, state, stencil, boundary, dim, scratch)
        if not (norm > tolerances[0] or _loses_mass(grid, scratch, tolerances[1])):
            return cycles
        line_search = line_search or norm > _STALLED * best
        best = min(best, norm)
        if line_search:
            _copy_black(grid, state[W], state[SMOOTHED])

        # Once the free nodes have settled, they are looked at again only if progress stalls.
        if cycles and (changes or line_search):
            changes = _count_active_set_changes(grid, state, phi)
        if changes:
            reaction = _linearise(grid, state, single, grids, work, stencil, decay)
        first, count = span(grid, RED)
        for i in range(first, first + count):
            scratch[i] *= phi[i]
        clear_flat(coarse, work)
        restrict(grid, coarse, np.int64(RED), scratch, work[FLAT])
        v_cycle(grids, work, dim, reaction)
        prolong(grid, coarse, work[FLAT], scratch)
        _correct_and_mix(grid, state, single, changes <= _MAX_CHANGES_TO_MIX)
    return MAX_CYCLES
