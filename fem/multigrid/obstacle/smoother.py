"""Nonlinear red-black Gauss-Seidel for the obstacle step on the fine grid.

A node has the lumped mass μ, the conductances c (the entries of −Δt β₂ K) to its neighbours, and
the diagonal D = Δt β₁ μ + Σc. With the step's known term g, and the indicator function I of the
bounds, its equations are

    μ u + D w = b := μ u_old + Σ c w',        w + g ∈ ξ u + ∂I[−1,1](u),

and for fixed neighbours w' their solution, for ξ = 0 too, is

    u = clip((b + D g) / (μ + D ξ)),          w = (b − μ u) / D.

All nodes are first treated as interior ones, in a loop with constant coefficients. The boundary
nodes are then redone with their own, which is valid as nodes of one colour are independent.
"""

import numpy as np

from fem.jit.numba_loops import index, kernel, numba_inline
from fem.multigrid.obstacle.red_black import BLACK, RED, Grid, dot, neighbours, span

# The rows of the array `state`, in red-black storage: u_old, g, u, w, μ and D.
OLD, RHS, U, W, MASS, DIAGONAL = range(6)

type Stencil = tuple[float, float, float, float, float]
"""An interior node's conductance on each of the three axes, its D, and ξ. Its μ is 1."""

type Boundary = tuple[np.ndarray, np.ndarray, int]
"""The m boundary and padding nodes, red ones first: their indices within their colour (m,); their
coefficients (m, 10), which are the lower and upper conductance on each axis, μ, D, 1/(μ + Dξ) and
1/D; and the number of red ones."""


@numba_inline
def _interior_rhs(
    state: np.ndarray,
    i: np.uint64,
    h: np.uint64,
    near: tuple,
    stencil: Stencil,
    dim: int,
) -> float:
    """The right-hand side b = u_old + Σ c w' of an interior node, the h-th of its colour, at i."""
    w = state[W]
    b = state[OLD, i] + stencil[2] * (w[near[4] + h] + w[near[5] + h])
    if dim > 1:
        b += stencil[1] * (w[near[2] + h] + w[near[3] + h])
    if dim > 2:
        b += stencil[0] * (w[near[0] + h] + w[near[1] + h])
    return b


@numba_inline
def _boundary_rhs(
    state: np.ndarray,
    i: np.uint64,
    h: np.uint64,
    near: tuple,
    row: np.ndarray,
    dim: int,
) -> float:
    """The right-hand side b = μ u_old + Σ c w' of a boundary node with the coefficients `row`."""
    w = state[W]
    b = row[6] * state[OLD, i] + row[4] * w[near[4] + h] + row[5] * w[near[5] + h]
    if dim > 1:
        b += row[2] * w[near[2] + h] + row[3] * w[near[3] + h]
    if dim > 2:
        b += row[0] * w[near[0] + h] + row[1] * w[near[1] + h]
    return b


@numba_inline
def _all_neighbours(grid: Grid, colour: int) -> tuple:
    """The storage indices of the six neighbours of a colour's first node, axis by axis."""
    return neighbours(grid, colour, 0) + neighbours(grid, colour, 1) + neighbours(grid, colour, 2)


@kernel
def sweep(grid: Grid, state: np.ndarray, stencil: Stencil, boundary: Boundary, dim: int) -> None:
    """Do one Gauss-Seidel sweep: solve for u and w at each red node, then at each black one.

    The result depends on the earlier iterate only through the black w.
    """
    if dim == 2:  # A constant dimension saves a third of the loop's time.
        _sweep(grid, state, stencil, boundary, 2)
    else:
        _sweep(grid, state, stencil, boundary, dim)


@numba_inline
def _sweep(grid: Grid, state: np.ndarray, stencil: Stencil, boundary: Boundary, dim: int) -> None:
    g, u, w = state[RHS], state[U], state[W]
    nodes, rows, reds = boundary
    d = stencil[3]
    u_factor, w_factor = 1 / (1 + d * stencil[4]), 1 / d
    for colour in range(2):
        first, count = span(grid, colour)
        near = _all_neighbours(grid, colour)
        for h in range(count):
            i = first + h
            b = _interior_rhs(state, i, h, near, stencil, dim)
            value = min(max((b + d * g[i]) * u_factor, -1.0), 1.0)
            u[i] = value
            w[i] = (b - value) * w_factor
        for k in range(index(reds * colour), index(len(nodes) if colour else reds)):
            i, row = first + nodes[k], rows[k]
            b = _boundary_rhs(state, i, nodes[k], near, row, dim)
            value = min(max((b + row[7] * g[i]) * row[8], -1.0), 1.0)
            u[i] = value
            w[i] = (b - row[6] * value) * row[9]


@kernel
def residual(
    grid: Grid,
    state: np.ndarray,
    stencil: Stencil,
    boundary: Boundary,
    dim: int,
    out: np.ndarray,
) -> float:
    """Store the residual b − μu − Dw of the red nodes in `out`, and return its 2-norm.

    Call this just after a sweep, which leaves no residual on the black nodes.
    """
    u, w = state[U], state[W]
    nodes, rows, reds = boundary
    first, count = span(grid, RED)
    near = _all_neighbours(grid, RED)
    for h in range(count):
        i = first + h
        out[i] = _interior_rhs(state, i, h, near, stencil, dim) - u[i] - stencil[3] * w[i]
    for k in range(index(reds)):
        i, row = first + nodes[k], rows[k]
        out[i] = _boundary_rhs(state, i, nodes[k], near, row, dim) - row[6] * u[i] - row[7] * w[i]
    return np.sqrt(dot(grid, np.int64(RED), out, out))


@kernel
def merit(grid: Grid, state: np.ndarray, xi: float) -> float:
    """The value of the convex function of w that the step minimises, valid just after a sweep.

    The function is ½ wᵀAw + Σ μ ((u − u_old) w + u g − ξu²/2), where A has the diagonal D and the
    entries −c beside it. The black equations hold after a sweep, and turn the couplings in A into
    sums over single nodes.
    """
    old, g, u, w = state[OLD], state[RHS], state[U], state[W]
    value = 0.0
    for colour in range(2):
        first, count = span(grid, colour)
        for i in range(first, first + count):
            mass, half = state[MASS, i], 0.5 * state[DIAGONAL, i] * w[i] * w[i]
            value += mass * u[i] * (g[i] - 0.5 * xi * u[i])
            value += -half if colour == BLACK else half + mass * (u[i] - old[i]) * w[i]
    return value
