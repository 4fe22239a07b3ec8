"""The loops over one grid. With the mass μ, the conductances c and D = Σc, a node's equations are

    (μ s + gradient D) u − μ w = f + gradient Σ c u'      (with a multiplier on the bounds)
    μ u + (decay μ + diffusion D) w = g + diffusion Σ c w'

where s is the stiffness of the node's own term, ξ + φ''. Arrays have three axes, of which the
leading ones have one node in fewer dimensions. Every axis wraps around, and one that is not
periodic has no conductance from its last node to its first.
"""

import numpy as np

from fem.compiled import index, inline, kernel

# The arrays of a grid. The first three hold the conductance to the upper neighbour on each axis.
TOTAL, MASS, STIFFNESS, F, G, U, W, DEFECT_U, DEFECT_W, COMPLIANCE = range(3, 13)

_LARGEST_SHIFT = 1.0  # Of w as a whole, which a field on its bounds leaves undetermined.

type Numbers = tuple[float, float, float, float]
"""decay, diffusion, gradient, and the bound on |u|."""

type Axes = tuple[tuple[int, int, int], np.ndarray, np.ndarray]
"""A fine grid's shape. Then, for each node of each axis, the two coarse ones beside it, (3, 2, n),
and the weight of the second, (3, n)."""


@inline
def _beside(i: np.uint64, n: np.uint64) -> tuple[np.uint64, np.uint64]:
    one = index(1)
    return (i - one if i else n - one), (i + one if i + one < n else index(0))


@inline
def _run(grid: np.ndarray, shape: tuple, i: np.uint64, j: np.uint64, part: int) -> tuple:
    """A row's first node, its inner ones, or its last: a run of nodes with the same weights.

    Returns the run's first k and its length, then the places of its first node and of that one's
    six neighbours, then the conductances to those.
    """
    n0, n1, n2 = index(shape[0]), index(shape[1]), index(shape[2])
    k = index(part) if part < 2 else n2 - index(1)
    length = index(max(shape[2] - 2, 0) if part == 1 else int(part == 0 or shape[2] > 1))
    k = min(k, n2 - index(1))
    (il, iu), (jl, ju), (kl, ku) = _beside(i, n0), _beside(j, n1), _beside(k, n2)
    row = (i * n1 + j) * n2
    p = row + k
    places = (
        p, row + kl, row + ku, (i * n1 + jl) * n2 + k, (i * n1 + ju) * n2 + k,
        (il * n1 + j) * n2 + k, (iu * n1 + j) * n2 + k,
    )  # fmt: skip
    c = (
        grid[2, places[1]],
        grid[2, p],
        grid[1, places[3]],
        grid[1, p],
        grid[0, places[5]],
        grid[0, p],
    )
    return k, length, places, c


@inline
def _pull(v: np.ndarray, at: tuple, c: tuple, h: np.uint64, deep: bool) -> float:
    """Σ c v' at the node h of a run."""
    total = (c[0] * v[at[1] + h] + c[1] * v[at[2] + h]) + (
        c[2] * v[at[3] + h] + c[3] * v[at[4] + h]
    )
    if deep:
        total += c[4] * v[at[5] + h] + c[5] * v[at[6] + h]
    return total


@kernel
def sweep(grid: np.ndarray, shape: tuple, numbers: Numbers, count: int) -> None:
    """Red-black Gauss-Seidel, which solves each node's two equations at once."""
    decay, diffusion, gradient, bound = numbers
    us, ws, fs, gs, stiffness, deep = (
        grid[U],
        grid[W],
        grid[F],
        grid[G],
        grid[STIFFNESS],
        shape[0] > 1,
    )
    for colour in range(index(2 * count)):
        for i in range(index(shape[0])):
            for j in range(index(shape[1])):
                for part in range(3):
                    k, length, at, c = _run(grid, shape, i, j, part)
                    mass, total = grid[MASS, at[0]], grid[TOTAL, at[0]]
                    b, tie = decay * mass + diffusion * total, gradient * total
                    over_b = 1 / b
                    for h in range((i + j + k + colour) & index(1), length, index(2)):
                        p = at[0] + h
                        f, g = fs[p], gs[p] + diffusion * _pull(ws, at, c, h, deep)
                        if gradient:
                            f += gradient * _pull(us, at, c, h, deep)
                        a = mass * stiffness[p] + tie
                        inverse = 1 / (a * b + mass * mass)
                        u, w = (b * f + mass * g) * inverse, (a * g - mass * f) * inverse
                        if abs(u) > bound:
                            u = bound if u > 0 else -bound
                            w = (g - mass * u) * over_b
                        us[p], ws[p] = u, w


@kernel
def defects(grid: np.ndarray, shape: tuple, numbers: Numbers) -> None:
    """Fill in what both equations lack."""
    decay, diffusion, gradient, bound = numbers
    us, ws, fs, gs, stiffness, deep = (
        grid[U],
        grid[W],
        grid[F],
        grid[G],
        grid[STIFFNESS],
        shape[0] > 1,
    )
    firsts, seconds = grid[DEFECT_U], grid[DEFECT_W]
    for i in range(index(shape[0])):
        for j in range(index(shape[1])):
            for part in range(3):
                _, length, at, c = _run(grid, shape, i, j, part)
                mass, total = grid[MASS, at[0]], grid[TOTAL, at[0]]
                # Two loops, since one over all the arrays would not be vectorised.
                for h in range(length):
                    p = at[0] + h
                    tie = gradient * (_pull(us, at, c, h, deep) - total * us[p])
                    first = fs[p] + mass * (ws[p] - stiffness[p] * us[p]) + tie
                    # On a bound, the multiplier takes it up.
                    firsts[p] = 0.0 if (abs(us[p]) >= bound) & (first * us[p] > 0) else first
                for h in range(length):
                    p = at[0] + h
                    flow = _pull(ws, at, c, h, deep) - total * ws[p]
                    seconds[p] = gs[p] - mass * (us[p] + decay * ws[p]) + diffusion * flow


@inline
def _corner(axes: Axes, shape: tuple, i: np.uint64, j: np.uint64, corner: int) -> tuple:
    """The weight of one of the four coarse rows around a fine row, and where it starts."""
    _, ends, shares = axes
    a, b = corner >> 1, corner & 1
    weight = (shares[0, i] if a else 1 - shares[0, i]) * (shares[1, j] if b else 1 - shares[1, j])
    return weight, (ends[0, a, i] * index(shape[1]) + ends[1, b, j]) * index(shape[2])


@kernel
def restrict(
    fine: np.ndarray, coarse: np.ndarray, shape: tuple, axes: Axes, line: np.ndarray
) -> None:
    """coarse = Pᵀ fine, where P interpolates along each of the `axes`, to a grid of this shape."""
    low2, high2, t2 = axes[1][2, 0], axes[1][2, 1], axes[2][2]
    n2, fine2 = index(shape[2]), index(axes[0][2])
    for p in range(index(len(coarse))):
        coarse[p] = 0.0
    for i in range(index(axes[0][0])):
        for j in range(index(axes[0][1])):
            start = (i * index(axes[0][1]) + j) * fine2
            for k in range(n2):
                line[k] = 0.0
            for k in range(fine2):
                share = t2[k] * fine[start + k]
                line[low2[k]] += fine[start + k] - share
                line[high2[k]] += share
            for corner in range(4):
                weight, to = _corner(axes, shape, i, j, corner)
                if weight:
                    for k in range(n2):
                        coarse[to + k] += weight * line[k]


@kernel
def prolong(
    coarse: np.ndarray, fine: np.ndarray, shape: tuple, axes: Axes, line: np.ndarray
) -> None:
    """fine += P coarse."""
    low2, high2, t2 = axes[1][2, 0], axes[1][2, 1], axes[2][2]
    n2, fine2 = index(shape[2]), index(axes[0][2])
    for i in range(index(axes[0][0])):
        for j in range(index(axes[0][1])):
            for k in range(n2):
                line[k] = 0.0
            for corner in range(4):
                weight, source = _corner(axes, shape, i, j, corner)
                if weight:
                    for k in range(n2):
                        line[k] += weight * coarse[source + k]
            start = (i * index(axes[0][1]) + j) * fine2
            for k in range(fine2):
                fine[start + k] += line[low2[k]] + t2[k] * (line[high2[k]] - line[low2[k]])


@kernel
def descend(fine: np.ndarray, coarse: np.ndarray, numbers: Numbers, transfer: tuple) -> None:
    """Hand the defects to the coarser grid, sweep there from zero, and find its own defects."""
    shape, axes, line = transfer
    restrict(fine[DEFECT_W], coarse[G], shape, axes, line)
    if numbers[2]:  # Otherwise a sweep has met the first equation, and reads no u.
        restrict(fine[DEFECT_U], coarse[F], shape, axes, line)
    for p in range(index(coarse.shape[1])):
        coarse[U, p] = coarse[W, p] = 0.0
    sweep(coarse, shape, numbers, np.int64(1))
    defects(coarse, shape, numbers)


@kernel
def ascend(fine: np.ndarray, coarse: np.ndarray, numbers: Numbers, transfer: tuple) -> None:
    """Sweep the coarser grid again, and add its correction."""
    shape, axes, line = transfer
    sweep(coarse, shape, numbers, np.int64(1))
    if coarse.shape[1] == 1 and abs(coarse[W, 0]) > _LARGEST_SHIFT:
        coarse[U, 0] *= _LARGEST_SHIFT / abs(coarse[W, 0])
        coarse[W, 0] *= _LARGEST_SHIFT / abs(coarse[W, 0])
    prolong(coarse[W], fine[W], shape, axes, line)
    if numbers[2]:
        prolong(coarse[U], fine[U], shape, axes, line)
