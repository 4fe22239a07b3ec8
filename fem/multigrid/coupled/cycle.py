"""The linear cycle through the coarser grids, which have no bounds."""

from typing import NamedTuple

import numpy as np

from fem.jit.numba_loops import index, inline, kernel, small
from fem.multigrid.coupled.smoother import (
    DEFECT_U,
    DEFECT_W,
    GATHERED,
    MASS,
    STIFFNESS,
    F,
    G,
    Numbers,
    Runs,
    U,
    W,
    array,
    defects,
    sweep,
)

_STIFFEST = 1e12  # For a region that lies wholly on the bounds.
_LARGEST_SHIFT = 1.0  # Of w as a whole, which a field on its bounds leaves undetermined.

# The columns of `Levels.starts`.
VALUES, RUNS, LINKS, COLUMNS, NODES = range(5)


class Levels(NamedTuple):
    """All grids, the finest first, end to end in each table.

    Interpolation P first widens the coarse rows, along the last axis, and then blends them.

    Attributes:
        starts: For each grid, the values, runs, links, columns and nodes before it.
        places, weights: The `Runs`.
        links, blends: The start of a fine row, that of a widened row, and the share of it.
        columns, shares: For a place in a row, two places in a coarser row and then four in a finer
            one, with the weights by which P joins it to them.
        roughest: For each grid, about the largest entry of D / μ.
        widened: Room for the widened rows.
    """

    starts: np.ndarray
    values: np.ndarray
    places: np.ndarray
    weights: np.ndarray
    links: np.ndarray
    blends: np.ndarray
    columns: np.ndarray
    shares: np.ndarray
    roughest: np.ndarray
    widened: np.ndarray


@inline
def _part(levels: Levels, level: int, table: np.ndarray, column: int) -> np.ndarray:
    return table[levels.starts[level, column] : levels.starts[level + 1, column]]


@small
def _count(levels: Levels, level: int, column: int) -> np.uint64:
    return index(levels.starts[level + 1, column] - levels.starts[level, column])


@inline
def _grid(levels: Levels, level: int) -> np.ndarray:
    return _part(levels, level, levels.values, VALUES)


@inline
def _runs(levels: Levels, level: int) -> Runs:
    return _part(levels, level, levels.places, RUNS), _part(levels, level, levels.weights, RUNS)


@small
def _clear(values: np.ndarray, count: np.uint64) -> None:
    for p in range(count):
        values[p] = 0.0


@small
def _add(factor: float, source: np.ndarray, target: np.ndarray, count: np.uint64) -> None:
    for k in range(count):
        target[k] += factor * source[k]


@inline
def _pair(row: np.ndarray, ends: np.ndarray, shares: np.ndarray, k: int) -> float:
    return shares[k] * row[ends[k]] + shares[k + 1] * row[ends[k + 1]]


@inline
def _tables(levels: Levels, level: int) -> tuple:
    """Those of P to this grid, then the count and the length of the coarse rows."""
    narrow = _count(levels, level + 1, COLUMNS)
    return (
        _part(levels, level, levels.links, LINKS),
        _part(levels, level, levels.blends, LINKS),
        _part(levels, level, levels.columns, COLUMNS),
        _part(levels, level, levels.shares, COLUMNS),
        _count(levels, level + 1, NODES) // narrow,
        narrow,
    )


@kernel
def restrict(levels: Levels, level: int, fine: np.ndarray, coarse: np.ndarray) -> None:
    """coarse = Pᵀ fine."""
    links, blends, ends, shares, rows, narrow = _tables(levels, level)
    wide, widened = index(len(shares)), levels.widened
    _clear(widened, rows * wide)
    ends, shares = (
        _part(levels, level + 1, levels.columns, COLUMNS),
        _part(levels, level + 1, levels.shares, COLUMNS),
    )
    for link in range(len(links)):
        _add(blends[link], fine[links[link, 0] :], widened[links[link, 1] :], wide)
    for row in range(rows):
        source, target = widened[row * wide :], coarse[row * narrow :]
        for k in range(narrow):
            target[k] = _pair(source, ends[k], shares[k], 2) + _pair(source, ends[k], shares[k], 4)


@kernel
def prolong(levels: Levels, level: int, fine: np.ndarray, coarse: np.ndarray) -> None:
    """fine += P coarse."""
    links, blends, ends, shares, rows, narrow = _tables(levels, level)
    wide, widened = index(len(shares)), levels.widened
    for row in range(rows):
        source, target = coarse[row * narrow :], widened[row * wide :]
        for k in range(wide):
            target[k] = _pair(source, ends[k], shares[k], 0)
    for link in range(len(links)):
        _add(blends[link], widened[links[link, 1] :], fine[links[link, 0] :], wide)


@kernel
def gather_masses(levels: Levels) -> None:
    """Once, before any cycle."""
    for level in range(len(levels.roughest) - 1):
        fine, coarse = _grid(levels, level), _grid(levels, level + 1)
        restrict(levels, level, array(fine, MASS), array(coarse, GATHERED))


@kernel
def pass_down_stiffness(levels: Levels, numbers: Numbers, least: float) -> None:
    """Give the coarser grids theirs. None is below `least`, and nodes on a bound are rigid.

    What is averaged is how far a node yields with its neighbours held. That is the harmonic mean
    where no gradient ties u together, and tends to the plain mean where one does.
    """
    decay, diffusion, gradient, bound = numbers
    for level in range(len(levels.roughest) - 1):
        fine, coarse, roughest = (
            _grid(levels, level),
            _grid(levels, level + 1),
            levels.roughest[level],
        )
        shift = gradient * roughest - min(least, 0.0) + 1 / (decay + diffusion * roughest)
        # The first equation's defects are not needed while this runs, or have been handed down.
        mass, stiffness, yields = array(fine, MASS), array(fine, STIFFNESS), array(fine, DEFECT_U)
        us, limit = array(fine, U), np.inf if level else bound
        for p in range(_count(levels, level, NODES)):
            yields[p] = mass[p] / (stiffness[p] + shift) * (not abs(us[p]) >= limit)
        gathered, stiffness = array(coarse, GATHERED), array(coarse, STIFFNESS)
        restrict(levels, level, yields, stiffness)
        for p in range(_count(levels, level + 1, NODES)):
            mean = stiffness[p] / gathered[p]
            stiffness[p] = max(1 / (mean + 1 / (_STIFFEST * shift)) - shift, least)


@kernel
def correct(levels: Levels, numbers: Numbers, least: float, renew: bool) -> None:
    """Add to u and w what the coarser grids make of the defects. `renew` their stiffness first."""
    free, last = (numbers[0], numbers[1], numbers[2], np.inf), len(levels.roughest) - 1
    for level in range(last):
        fine, coarse, runs = (
            _grid(levels, level),
            _grid(levels, level + 1),
            _runs(levels, level + 1),
        )
        restrict(levels, level, array(fine, DEFECT_W), array(coarse, G))
        if numbers[2]:  # Otherwise a sweep has met the first equation, and reads no u.
            restrict(levels, level, array(fine, DEFECT_U), array(coarse, F))
        if renew and not level:
            pass_down_stiffness(levels, numbers, least)
        _clear(array(coarse, U), _count(levels, level + 1, NODES))
        _clear(array(coarse, W), _count(levels, level + 1, NODES))
        sweep(coarse, runs, free)
        defects(coarse, runs, free)
    for level in range(last - 1, -1, -1):
        fine, coarse = _grid(levels, level), _grid(levels, level + 1)
        us, ws = array(coarse, U), array(coarse, W)
        sweep(coarse, _runs(levels, level + 1), free)
        if level == last - 1 and abs(ws[0]) > _LARGEST_SHIFT:
            us[0] *= _LARGEST_SHIFT / abs(ws[0])
            ws[0] *= _LARGEST_SHIFT / abs(ws[0])
        prolong(levels, level, array(fine, W), ws)
        if numbers[2]:
            prolong(levels, level, array(fine, U), us)
