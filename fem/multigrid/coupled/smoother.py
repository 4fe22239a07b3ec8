"""The loops over one grid. With the mass μ, the conductances c and D = Σc, a node's equations are

    (μ s + gradient D) u − μ w = f + gradient Σ c u'      (with a multiplier on the bounds)
    μ u + (decay μ + diffusion D) w = g + diffusion Σ c w'

where s is the stiffness of the node's own term, ξ + φ''. The loops know no geometry. They go
through runs: nodes of one colour and the same weights, stored in a row as their neighbours are.
A run is taken four nodes at a time, so reads pass its end and the lanes beyond it are dropped.
"""

from typing import Any

import numpy as np

from fem.jit.numba_loops import index, inline, kernel, small
from fem.jit.simd import above, add_up, first, load, spread, store

# The arrays of a grid. The last is the finer grid's mass, restricted to it.
MASS, STIFFNESS, F, G, U, W, DEFECT_U, DEFECT_W, GATHERED = range(9)
ARRAYS = GATHERED + 1

type Numbers = tuple[float, float, float, float]
"""decay, diffusion, gradient, and the bound on |u|."""

type Runs = tuple[np.ndarray, np.ndarray]
"""For each run, red ones first: the places of its first node's six neighbours, its own place and
its length; and the conductances to those neighbours, μ and D. The last two exist in 3D only."""


@inline
def array(grid: np.ndarray, name: int) -> np.ndarray:
    """One of the arrays that a grid holds end to end."""
    size = len(grid) // ARRAYS
    return grid[name * size : (name + 1) * size]


@small
def _run(runs: Runs, r: int) -> tuple:
    at, c = runs[0][index(r)], runs[1][index(r)]
    near = (at[0], at[1], at[2], at[3], at[4], at[5])
    links = (spread(c[0]), spread(c[1]), spread(c[2]), spread(c[3]), spread(c[4]), spread(c[5]))
    return (near, links, c[4] + c[5] > 0), at[6], at[7], c[6], c[7]


@small
def _pull(v: np.ndarray, around: tuple, h: int) -> Any:
    """Σ c v' from the node h of a run on."""
    at, c, deep = around
    total = c[0] * load(v, at[0] + h) + c[1] * load(v, at[1] + h)
    total += c[2] * load(v, at[2] + h) + c[3] * load(v, at[3] + h)
    if deep:
        total += c[4] * load(v, at[4] + h) + c[5] * load(v, at[5] + h)
    return total


@small
def _put(v: np.ndarray, p: int, left: int, value: Any) -> None:
    store(v, p, value if left >= 4 else first(left, value, load(v, p)))


@kernel
def sweep(grid: np.ndarray, runs: Runs, numbers: Numbers) -> None:
    """Red-black Gauss-Seidel, which solves each node's two equations at once."""
    decay, diffusion, gradient, bound = numbers
    us, ws, fs, gs = array(grid, U), array(grid, W), array(grid, F), array(grid, G)
    stiffness, high, low = array(grid, STIFFNESS), spread(bound), spread(-bound)
    for r in range(len(runs[0])):
        around, start, length, m, total = _run(runs, r)
        mass, tie, diagonal = spread(m), spread(gradient * total), decay * m + diffusion * total
        b, over_b = spread(diagonal), spread(1 / diagonal)
        for h in range(0, length, 4):
            p = start + h
            f, g = load(fs, p), load(gs, p) + spread(diffusion) * _pull(ws, around, h)
            if gradient:
                f += spread(gradient) * _pull(us, around, h)
            a = mass * load(stiffness, p) + tie
            inverse = spread(1.0) / (a * b + mass * mass)
            u, w = (b * f + mass * g) * inverse, (a * g - mass * f) * inverse
            if bound < np.inf:
                free, u = u, above(u, high, high, above(low, u, low, u))
                w = above(free * free, u * u, (g - mass * u) * over_b, w)
            _put(us, p, length - h, u)
            _put(ws, p, length - h, w)


@kernel
def defects(grid: np.ndarray, runs: Runs, numbers: Numbers) -> tuple[float, float]:
    """Fill in what both equations lack. Returns the 2-norm of that, and the second one's sum."""
    decay, diffusion, gradient, bound = numbers
    us, ws, fs, gs = array(grid, U), array(grid, W), array(grid, F), array(grid, G)
    stiffness, firsts, seconds = (
        array(grid, STIFFNESS),
        array(grid, DEFECT_U),
        array(grid, DEFECT_W),
    )
    square = leak = zero = spread(0.0)
    for r in range(len(runs[0])):
        around, start, length, m, d = _run(runs, r)
        mass, total = spread(m), spread(d)
        for h in range(0, length, 4):
            p, left = start + h, length - h
            u, w = load(us, p), load(ws, p)
            one = load(fs, p) + mass * (w - load(stiffness, p) * u)
            if gradient:
                one += spread(gradient) * (_pull(us, around, h) - total * u)
            if bound < np.inf:  # On a bound, the multiplier takes it up.
                one = above(spread(bound * bound), u * u, one, above(one * u, zero, zero, one))
            two = load(gs, p) - mass * (u + spread(decay) * w)
            two += spread(diffusion) * (_pull(ws, around, h) - total * w)
            _put(firsts, p, left, one)
            _put(seconds, p, left, two)
            if left < 4:
                one, two = first(left, one, zero), first(left, two, zero)
            square += one * one + two * two
            leak += two
    return np.sqrt(add_up(square)), add_up(leak)


@kernel
def linearise(
    grid: np.ndarray, xi: float, known: np.ndarray, slope: np.ndarray, curvature: np.ndarray
) -> None:
    """Set s and f from g in `known`, and from φ' and φ'' at the grid's u."""
    us, fs, mass, stiffness = (
        array(grid, U),
        array(grid, F),
        array(grid, MASS),
        array(grid, STIFFNESS),
    )
    for p in range(index(len(known))):
        stiffness[p] = curvature[p] + xi
    for p in range(index(len(known))):
        fs[p] = mass[p] * (known[p] - slope[p] + curvature[p] * us[p])
