"""The compiled loops of algebraic multigrid: sweeps, residuals and the coarse correction.

The equations and their symbols are those of `fem.multigrid.equations`. The nodes of all levels have
one numbering, the finest first, so a level is a range from `first` to `end`. The argument `a` holds
the nodal arrays of all levels, as in `Hierarchy.arrays`.
"""

import numpy as np

from fem.jit.numba_loops import index, kernel, numba_inline
from fem.multigrid.equations import (
    MAX_CONSTANT_SHIFT,
    MAX_REACTION_RATIO,
    Coefficients,
    reaction_offset,
)

# The rows of `a`: μ, D, the mean of D/μ over the finer nodes that a coarse node stands for, s, f_u,
# f_w, the unknowns, and the residuals of the two equations.
MASS, DIAGONAL, DIAGONAL_RATIO, REACTION, RHS_U, RHS_W, U, W, RESIDUAL_U, RESIDUAL_W = range(10)
ARRAY_COUNT = RESIDUAL_W + 1

UNROLL = 4
"""Matrix rows are padded to a multiple of this length, and summed that many entries at a time."""

type Csr = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The row starts, the columns and the values of a sparse matrix, with padded rows."""


@numba_inline
def _row_dot(matrix: Csr, i: np.uint64, v: np.ndarray) -> float:
    """The product of row i of a sparse matrix with the vector v."""
    starts, columns, values = matrix
    total = 0.0
    for k in range(index(starts[i]), index(starts[i + index(1)]), index(UNROLL)):
        b, c, d = k + index(1), k + index(2), k + index(3)
        pair = values[k] * v[columns[k]] + values[b] * v[columns[b]]
        total += pair + (values[c] * v[columns[c]] + values[d] * v[columns[d]])
    return total


@kernel
def sweep(
    a: np.ndarray,
    conductances: Csr,
    first: np.uint64,
    end: np.uint64,
    coefficients: Coefficients,
    passes: tuple[int, int],
) -> None:
    """Do projected Gauss-Seidel sweeps on one level, solving each node's two equations at once.

    `passes` is (0, 1) for a forward sweep, (1, 2) for a backward one, and (0, 2) for both. Where u
    would pass a bound it is clipped, and w then follows from the mass balance alone.
    """
    decay, diffusion, gradient, bound = coefficients
    us, ws, one = a[U], a[W], index(1)
    for backward in range(passes[0], passes[1]):
        for step in range(end - first):
            i = end - one - step if backward else first + step
            # A node's system is own u − μ w = f and μ u + b w = g.
            mass, total = a[MASS, i], a[DIAGONAL, i]
            own, b = mass * a[REACTION, i] + gradient * total, decay * mass + diffusion * total
            inverse = 1 / (own * b + mass * mass)
            f, g = a[RHS_U, i], a[RHS_W, i] + diffusion * _row_dot(conductances, i, ws)
            if gradient:
                f += gradient * _row_dot(conductances, i, us)
            u, w = (b * f + mass * g) * inverse, (own * g - mass * f) * inverse
            if abs(u) > bound:
                u = bound if u > 0 else -bound
                w = (g - mass * u) * (1 / b)
            elif not total and abs(w) > MAX_CONSTANT_SHIFT:
                # A node with no neighbours stands for a whole connected component of the mesh.
                u, w = u * MAX_CONSTANT_SHIFT / abs(w), w * MAX_CONSTANT_SHIFT / abs(w)
            us[i], ws[i] = u, w


@kernel
def residuals(
    a: np.ndarray, conductances: Csr, first: np.uint64, end: np.uint64, coefficients: Coefficients
) -> tuple[float, float]:
    """Store one level's residuals, and return their sum of squares and the mass balance's sum."""
    decay, diffusion, gradient, bound = coefficients
    us, ws, square, leak = a[U], a[W], 0.0, 0.0
    for i in range(first, end):
        mass, total, u, w = a[MASS, i], a[DIAGONAL, i], us[i], ws[i]
        r_u = a[RHS_U, i] + mass * (w - a[REACTION, i] * u)
        if gradient:
            r_u += gradient * (_row_dot(conductances, i, us) - total * u)
        # On a bound, the multiplier absorbs a residual that points outward.
        if abs(u) >= bound and r_u * u > 0:
            r_u = 0.0
        r_w = a[RHS_W, i] - mass * (u + decay * w)
        r_w += diffusion * (_row_dot(conductances, i, ws) - total * w)
        a[RESIDUAL_U, i], a[RESIDUAL_W, i] = r_u, r_w
        square += r_u * r_u + r_w * r_w
        leak += r_w
    return square, leak


@kernel
def coarsen_reaction(
    a: np.ndarray, restriction: Csr, fine_nodes: np.uint64, coefficients: Coefficients, xi: float
) -> None:
    """Compute the reaction coefficients s ≥ ξ of all coarser levels from those of the finest.

    A coarse node's 1/(s + σ) is the mass-weighted mean of that of the finer nodes, with σ from
    `reaction_offset`. Any of the finest level's `fine_nodes` that is on a bound counts as s = ∞.
    """
    bound = coefficients[3]
    starts, columns, weights = restriction
    for i in range(fine_nodes, index(a.shape[1])):
        offset = reaction_offset(coefficients, a[DIAGONAL_RATIO, i], xi)
        mean = 1 / (MAX_REACTION_RATIO * offset)
        for k in range(index(starts[i]), index(starts[i + index(1)])):
            j = index(columns[k])
            if weights[k] and (j >= fine_nodes or abs(a[U, j]) < bound):
                mean += weights[k] * a[MASS, j] / (a[MASS, i] * (a[REACTION, j] + offset))
        a[REACTION, i] = max(1 / mean - offset, xi)


@kernel
def correct(
    a: np.ndarray,
    starts: np.ndarray,
    conductances: Csr,
    prolongation: Csr,
    restriction: Csr,
    coefficients: Coefficients,
    damping: float,
) -> None:
    """Correct the finest u and w from their stored residuals, by a V-cycle of the coarser levels.

    The correction is multiplied by `damping`. `starts` holds the first node of each level.
    """
    decay, diffusion, gradient, _ = coefficients
    unbounded, us, ws = (decay, diffusion, gradient, np.inf), a[U], a[W]
    # With no gradient term, a sweep solves the first equation exactly and reads no u.
    transfer_u = gradient != 0
    # The first coarse level holds most of the matrix entries, so it gets only a forward sweep on
    # the way down and a backward one on the way up. The others get both, each time.
    for level in range(1, len(starts) - 1):
        first, end = starts[level], starts[level + 1]
        for i in range(first, end):
            a[RHS_U, i] = _row_dot(restriction, i, a[RESIDUAL_U]) if transfer_u else 0.0
            a[RHS_W, i] = _row_dot(restriction, i, a[RESIDUAL_W])
            us[i] = ws[i] = 0.0
        sweep(a, conductances, first, end, unbounded, (0, 1 if level == 1 else 2))
        residuals(a, conductances, first, end, unbounded)
    for level in range(len(starts) - 3, -1, -1):
        first, end, weight = starts[level], starts[level + 1], 1.0 if level else damping
        for i in range(first, end):
            ws[i] += weight * _row_dot(prolongation, i, ws)
            if transfer_u:
                us[i] += weight * _row_dot(prolongation, i, us)
        if level:
            sweep(a, conductances, first, end, unbounded, (1 if level == 1 else 0, 2))
