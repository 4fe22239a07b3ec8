"""The loops over a `Hierarchy`.

A node has the equations of `fem.multigrid.coupled.smoother`, and any links.
"""

import numpy as np

from fem.jit.numba_loops import index, inline, kernel

# ROUGHNESS is the mean of D/μ over the finer nodes that a node stands for.
MASS, TOTAL, ROUGHNESS, STIFFNESS, F, G, U, W, DEFECT_U, DEFECT_W, ROWS = range(11)

GROUP = 4
"""Rows are padded to a multiple of this, which makes their lengths alike and their sums short."""

_LARGEST_SHIFT = 1.0  # Of a whole part's w, which a field on its bounds leaves undetermined.
_STIFFEST = 1e12  # For a region that lies wholly on the bounds.

type Csr = tuple[np.ndarray, np.ndarray, np.ndarray]
type Numbers = tuple[float, float, float, float]
"""decay, diffusion, gradient, and the bound on |u|."""


@inline
def _row(matrix: Csr, i: np.uint64, v: np.ndarray) -> float:
    starts, columns, values = matrix
    total = 0.0
    for k in range(index(starts[i]), index(starts[i + index(1)]), index(GROUP)):
        b, c, d = k + index(1), k + index(2), k + index(3)
        pair = values[k] * v[columns[k]] + values[b] * v[columns[b]]
        total += pair + (values[c] * v[columns[c]] + values[d] * v[columns[d]])
    return total


@kernel
def sweep(
    a: np.ndarray,
    links: Csr,
    first: np.uint64,
    end: np.uint64,
    numbers: Numbers,
    turns: tuple[int, int],
) -> None:
    """Gauss-Seidel, which solves each node's two equations at once. Turn 1 runs backwards."""
    decay, diffusion, gradient, bound = numbers
    us, ws, one = a[U], a[W], index(1)
    for turn in range(turns[0], turns[1]):
        for step in range(end - first):
            i = end - one - step if turn else first + step
            mass, total = a[MASS, i], a[TOTAL, i]
            own, b = mass * a[STIFFNESS, i] + gradient * total, decay * mass + diffusion * total
            inverse = 1 / (own * b + mass * mass)
            f, g = a[F, i], a[G, i] + diffusion * _row(links, i, ws)
            if gradient:
                f += gradient * _row(links, i, us)
            u, w = (b * f + mass * g) * inverse, (own * g - mass * f) * inverse
            if abs(u) > bound:
                u = bound if u > 0 else -bound
                w = (g - mass * u) * (1 / b)
            elif not total and abs(w) > _LARGEST_SHIFT:
                u, w = u * _LARGEST_SHIFT / abs(w), w * _LARGEST_SHIFT / abs(w)
            us[i], ws[i] = u, w


@kernel
def defects(
    a: np.ndarray, links: Csr, first: np.uint64, end: np.uint64, numbers: Numbers
) -> tuple[float, float]:
    """Fill in what both equations lack. Gives the sum of squares, and the mass balance's sum."""
    decay, diffusion, gradient, bound = numbers
    us, ws, square, leak = a[U], a[W], 0.0, 0.0
    for i in range(first, end):
        mass, total, u, w = a[MASS, i], a[TOTAL, i], us[i], ws[i]
        force = a[F, i] + mass * (w - a[STIFFNESS, i] * u)
        if gradient:
            force += gradient * (_row(links, i, us) - total * u)
        if abs(u) >= bound and force * u > 0:  # The multiplier takes it up.
            force = 0.0
        balance = a[G, i] - mass * (u + decay * w) + diffusion * (_row(links, i, ws) - total * w)
        a[DEFECT_U, i], a[DEFECT_W, i] = force, balance
        square += force * force + balance * balance
        leak += balance
    return square, leak


@kernel
def pass_down_stiffness(
    a: np.ndarray, down: Csr, fine: np.uint64, numbers: Numbers, least: float
) -> None:
    """Average how far the nodes yield with their neighbours held. Those on a bound are rigid."""
    decay, diffusion, gradient, bound = numbers
    starts, columns, weights = down
    for i in range(fine, index(a.shape[1])):
        rough = a[ROUGHNESS, i]
        shift = gradient * rough - min(least, 0.0) + 1 / (decay + diffusion * rough)
        mean = 1 / (_STIFFEST * shift)
        for k in range(index(starts[i]), index(starts[i + index(1)])):
            j = index(columns[k])
            if weights[k] and (j >= fine or abs(a[U, j]) < bound):
                mean += weights[k] * a[MASS, j] / (a[MASS, i] * (a[STIFFNESS, j] + shift))
        a[STIFFNESS, i] = max(1 / mean - shift, least)


@kernel
def correct(
    a: np.ndarray,
    starts: np.ndarray,
    links: Csr,
    up: Csr,
    down: Csr,
    numbers: Numbers,
    share: float,
) -> None:
    """Add this share of what a V-cycle of the coarser levels, without bounds, makes of defects."""
    free, us, ws = (numbers[0], numbers[1], numbers[2], np.inf), a[U], a[W]
    tied = numbers[2] != 0  # Otherwise a sweep meets the first equation, and reads no u.
    # The first coarse level holds most of the links, so it is swept only once each way.
    for level in range(1, len(starts) - 1):
        first, end = starts[level], starts[level + 1]
        for i in range(first, end):
            a[F, i] = _row(down, i, a[DEFECT_U]) if tied else 0.0
            a[G, i] = _row(down, i, a[DEFECT_W])
            us[i] = ws[i] = 0.0
        sweep(a, links, first, end, free, (0, 1 if level == 1 else 2))
        defects(a, links, first, end, free)
    for level in range(len(starts) - 3, -1, -1):
        first, end, weight = starts[level], starts[level + 1], 1.0 if level else share
        for i in range(first, end):
            ws[i] += weight * _row(up, i, ws)
            if tied:
                us[i] += weight * _row(up, i, us)
        if level:
            sweep(a, links, first, end, free, (1 if level == 1 else 0, 2))
