"""Gauss-Seidel sweeps and residuals on one grid of a box, for u and w together.

The equations and their symbols are those of `fem.multigrid.equations`. The loops know no geometry,
and go through a table of runs. A run is a sequence of nodes that have the same colour (red or
black) and the same weights, and that are stored consecutively, as are their neighbours on each
side. A run is processed four nodes at a time, so reads pass its end; those lanes are discarded.
"""

from typing import Any

import numpy as np

from fem.jit.numba_loops import index, kernel, llvm_inline, numba_inline
from fem.jit.simd import broadcast, load, store, sum_lanes, where_first, where_greater
from fem.multigrid.equations import Coefficients

# The nodal arrays of a grid: μ, s, f_u, f_w, the unknowns, the residuals of the two equations, and
# the restriction of the next finer grid's μ.
MASS, REACTION, RHS_U, RHS_W, U, W, RESIDUAL_U, RESIDUAL_W, RESTRICTED_MASS = range(9)
ARRAY_COUNT = RESTRICTED_MASS + 1

type Runs = tuple[np.ndarray, np.ndarray]
"""Two tables of shape (runs, 8), with the red runs first. The integer one holds the indices of the
six neighbours of a run's first node, the index of that node, and the run's length. The other holds
the conductances to those neighbours, μ and D. The last two neighbours count in 3D only."""


@numba_inline
def array(grid: np.ndarray, name: int) -> np.ndarray:
    """A view of one nodal array, such as `U` or `MASS`, of a grid that stores them end to end."""
    size = len(grid) // ARRAY_COUNT
    return grid[name * size : (name + 1) * size]


@llvm_inline
def _read_run(runs: Runs, r: int) -> tuple:
    """The stencil of run r for `_neighbour_sum`, then its first index, its length, μ and D."""
    at, c = runs[0][index(r)], runs[1][index(r)]
    neighbours = (at[0], at[1], at[2], at[3], at[4], at[5])
    conductances = (
        broadcast(c[0]), broadcast(c[1]), broadcast(c[2]),
        broadcast(c[3]), broadcast(c[4]), broadcast(c[5]),
    )  # fmt: skip
    return (neighbours, conductances, c[4] + c[5] > 0), at[6], at[7], c[6], c[7]


@llvm_inline
def _neighbour_sum(v: np.ndarray, stencil: tuple, h: int) -> Any:
    """The sums Σ c v' over the neighbours, as a SIMD vector for the nodes h to h + 3 of a run."""
    at, c, is_3d = stencil
    total = c[0] * load(v, at[0] + h) + c[1] * load(v, at[1] + h)
    total += c[2] * load(v, at[2] + h) + c[3] * load(v, at[3] + h)
    if is_3d:
        total += c[4] * load(v, at[4] + h) + c[5] * load(v, at[5] + h)
    return total


@llvm_inline
def _store_masked(v: np.ndarray, p: int, remaining: int, value: Any) -> None:
    """Store the SIMD vector `value` at v[p:], but no more than its first `remaining` lanes."""
    store(v, p, value if remaining >= 4 else where_first(remaining, value, load(v, p)))


@kernel
def sweep(grid: np.ndarray, runs: Runs, coefficients: Coefficients) -> None:
    """Do one projected red-black Gauss-Seidel sweep, solving each node's two equations at once.

    Where u would pass a bound it is clipped, and w then follows from the mass balance alone.
    """
    decay, diffusion, gradient, bound = coefficients
    us, ws, rhs_u, rhs_w = array(grid, U), array(grid, W), array(grid, RHS_U), array(grid, RHS_W)
    reaction, high, low = array(grid, REACTION), broadcast(bound), broadcast(-bound)
    for r in range(len(runs[0])):
        stencil, start, length, m, total = _read_run(runs, r)
        mass, gradient_term = broadcast(m), broadcast(gradient * total)
        diagonal = decay * m + diffusion * total
        b, over_b = broadcast(diagonal), broadcast(1 / diagonal)
        for h in range(0, length, 4):
            # A node's system is a u − μ w = f and μ u + b w = g.
            p = start + h
            f = load(rhs_u, p)
            g = load(rhs_w, p) + broadcast(diffusion) * _neighbour_sum(ws, stencil, h)
            if gradient:
                f += broadcast(gradient) * _neighbour_sum(us, stencil, h)
            a = mass * load(reaction, p) + gradient_term
            inverse = broadcast(1.0) / (a * b + mass * mass)
            u, w = (b * f + mass * g) * inverse, (a * g - mass * f) * inverse
            if bound < np.inf:
                unclipped, u = u, where_greater(u, high, high, where_greater(low, u, low, u))
                w = where_greater(unclipped * unclipped, u * u, (g - mass * u) * over_b, w)
            _store_masked(us, p, length - h, u)
            _store_masked(ws, p, length - h, w)


@kernel
def residuals(grid: np.ndarray, runs: Runs, coefficients: Coefficients) -> tuple[float, float]:
    """Store the residuals of both equations, and return their 2-norm and the mass balance's sum."""
    decay, diffusion, gradient, bound = coefficients
    us, ws, rhs_u, rhs_w = array(grid, U), array(grid, W), array(grid, RHS_U), array(grid, RHS_W)
    reaction = array(grid, REACTION)
    residual_u, residual_w = array(grid, RESIDUAL_U), array(grid, RESIDUAL_W)
    square = leak = zero = broadcast(0.0)
    for r in range(len(runs[0])):
        stencil, start, length, m, d = _read_run(runs, r)
        mass, total = broadcast(m), broadcast(d)
        for h in range(0, length, 4):
            p, remaining = start + h, length - h
            u, w = load(us, p), load(ws, p)
            r_u = load(rhs_u, p) + mass * (w - load(reaction, p) * u)
            if gradient:
                r_u += broadcast(gradient) * (_neighbour_sum(us, stencil, h) - total * u)
            if bound < np.inf:  # On a bound, the multiplier absorbs a residual that points outward.
                inward = where_greater(r_u * u, zero, zero, r_u)
                r_u = where_greater(broadcast(bound * bound), u * u, r_u, inward)
            r_w = load(rhs_w, p) - mass * (u + broadcast(decay) * w)
            r_w += broadcast(diffusion) * (_neighbour_sum(ws, stencil, h) - total * w)
            _store_masked(residual_u, p, remaining, r_u)
            _store_masked(residual_w, p, remaining, r_w)
            if remaining < 4:
                r_u, r_w = where_first(remaining, r_u, zero), where_first(remaining, r_w, zero)
            square += r_u * r_u + r_w * r_w
            leak += r_w
    return np.sqrt(sum_lanes(square)), sum_lanes(leak)


@kernel
def linearise(
    grid: np.ndarray, xi: float, rhs: np.ndarray, slope: np.ndarray, curvature: np.ndarray
) -> None:
    """Replace φ' by its tangent at the grid's u: set s = ξ + φ'' and f_u = μ (g − φ' + φ'' u).

    `rhs`, `slope` and `curvature` hold g, φ'(u) and φ''(u) at the nodes.
    """
    us, rhs_u = array(grid, U), array(grid, RHS_U)
    mass, reaction = array(grid, MASS), array(grid, REACTION)
    for p in range(index(len(rhs))):
        reaction[p] = curvature[p] + xi
    for p in range(index(len(rhs))):
        rhs_u[p] = mass[p] * (rhs[p] - slope[p] + curvature[p] * us[p])
