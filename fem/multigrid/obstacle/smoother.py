"""Nonlinear red-black Gauss-Seidel for the obstacle step on the fine grid.

With the mass μ, the conductances c and the diagonal D = Δt β₁ μ + Σc, a node's equations are

    μ u + D w = b := μ u_old + Σ c w',        w + g ∈ ξ u + ∂I[−1,1](u),

and for fixed neighbours w' their solution, for ξ = 0 too, is

    u = clip((b + D g) / (μ + D ξ)),          w = (b − μ u) / D.

All nodes are first treated as interior ones, in a loop with constant coefficients. Those on the
boundary are then redone with their own, which is valid as nodes of one colour are independent.
"""

import numpy as np

from fem.jit.numba_loops import index, inline, kernel
from fem.multigrid.obstacle.red_black import BLACK, RED, Grid, dot, neighbours, span

# Rows of the state array.
OLD, LOAD, U, W, MASS, DIAGONAL = range(6)

type Stencil = tuple[float, float, float, float, float]
"""An interior node's conductance on each of the three axes, its D, and ξ. Its μ is 1."""

type Boundary = tuple[np.ndarray, np.ndarray, int]
"""The other nodes, red ones first: their places within their colour (m,); their rows (m, 10) of
lower and upper conductance on each axis, μ, D, 1/(μ + Dξ) and 1/D; and the number of red ones."""


@inline
def _interior_load(
    state: np.ndarray,
    i: np.uint64,
    h: np.uint64,
    near: tuple,
    stencil: Stencil,
    dim: int,
) -> float:
    w = state[W]
    b = state[OLD, i] + stencil[2] * (w[near[4] + h] + w[near[5] + h])
    if dim > 1:
        b += stencil[1] * (w[near[2] + h] + w[near[3] + h])
    if dim > 2:
        b += stencil[0] * (w[near[0] + h] + w[near[1] + h])
    return b


@inline
def _boundary_load(
    state: np.ndarray,
    i: np.uint64,
    h: np.uint64,
    near: tuple,
    row: np.ndarray,
    dim: int,
) -> float:
    w = state[W]
    b = row[6] * state[OLD, i] + row[4] * w[near[4] + h] + row[5] * w[near[5] + h]
    if dim > 1:
        b += row[2] * w[near[2] + h] + row[3] * w[near[3] + h]
    if dim > 2:
        b += row[0] * w[near[0] + h] + row[1] * w[near[1] + h]
    return b


@inline
def _around(grid: Grid, colour: int) -> tuple:
    return neighbours(grid, colour, 0) + neighbours(grid, colour, 1) + neighbours(grid, colour, 2)


@kernel
def sweep(grid: Grid, state: np.ndarray, stencil: Stencil, boundary: Boundary, dim: int) -> None:
    """Solve at the red nodes, then at the black. Only the black w is read from before."""
    if dim == 2:  # As a constant, it spares the loop a third of its time.
        _sweep(grid, state, stencil, boundary, 2)
    else:
        _sweep(grid, state, stencil, boundary, dim)


@inline
def _sweep(grid: Grid, state: np.ndarray, stencil: Stencil, boundary: Boundary, dim: int) -> None:
    g, u, w = state[LOAD], state[U], state[W]
    nodes, rows, reds = boundary
    d = stencil[3]
    for_u, for_w = 1 / (1 + d * stencil[4]), 1 / d
    for colour in range(2):
        first, count = span(grid, colour)
        near = _around(grid, colour)
        for h in range(count):
            i = first + h
            b = _interior_load(state, i, h, near, stencil, dim)
            value = min(max((b + d * g[i]) * for_u, -1.0), 1.0)
            u[i] = value
            w[i] = (b - value) * for_w
        for k in range(index(reds * colour), index(len(nodes) if colour else reds)):
            i, row = first + nodes[k], rows[k]
            b = _boundary_load(state, i, nodes[k], near, row, dim)
            value = min(max((b + row[7] * g[i]) * row[8], -1.0), 1.0)
            u[i] = value
            w[i] = (b - row[6] * value) * row[9]


@kernel
def defect(
    grid: Grid,
    state: np.ndarray,
    stencil: Stencil,
    boundary: Boundary,
    dim: int,
    out: np.ndarray,
) -> float:
    """Put the residual b − μu − Dw after a sweep, which is zero on black nodes, in the red `out`.

    Returns its 2-norm.
    """
    u, w = state[U], state[W]
    nodes, rows, reds = boundary
    first, count = span(grid, RED)
    near = _around(grid, RED)
    for h in range(count):
        i = first + h
        out[i] = _interior_load(state, i, h, near, stencil, dim) - u[i] - stencil[3] * w[i]
    for k in range(index(reds)):
        i, row = first + nodes[k], rows[k]
        out[i] = _boundary_load(state, i, nodes[k], near, row, dim) - row[6] * u[i] - row[7] * w[i]
    return np.sqrt(dot(grid, np.int64(RED), out, out))


@kernel
def merit(grid: Grid, state: np.ndarray, xi: float) -> float:
    """The convex function of w that the step minimises, evaluated just after a sweep.

    It is ½ wᵀAw + Σ μ ((u − u_old) w + u g − ξu²/2), where A has the diagonal D. The black
    equations hold after a sweep, and turn the couplings in A into sums over single nodes.
    """
    old, g, u, w = state[OLD], state[LOAD], state[U], state[W]
    value = 0.0
    for colour in range(2):
        first, count = span(grid, colour)
        for i in range(first, first + count):
            mass, half = state[MASS, i], 0.5 * state[DIAGONAL, i] * w[i] * w[i]
            value += mass * u[i] * (g[i] - 0.5 * xi * u[i])
            value += -half if colour == BLACK else half + mass * (u[i] - old[i]) * w[i]
    return value
