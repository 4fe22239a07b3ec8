"""The coarse-grid correction on a box: a linear V-cycle, and the transfers between its grids.

The equations and their symbols are those of `fem.multigrid.equations`. Level 0 is the finest grid,
and P is the multilinear interpolation from a grid to the next finer one.
"""

from typing import NamedTuple

import numpy as np

from fem.jit.numba_loops import index, kernel, llvm_inline, numba_inline
from fem.multigrid.coupled.smoother import (
    MASS,
    REACTION,
    RESIDUAL_U,
    RESIDUAL_W,
    RESTRICTED_MASS,
    RHS_U,
    RHS_W,
    Runs,
    U,
    W,
    array,
    residuals,
    sweep,
)
from fem.multigrid.equations import (
    MAX_CONSTANT_SHIFT,
    MAX_REACTION_RATIO,
    Coefficients,
    reaction_offset,
)

# The columns of `Levels.starts`.
VALUES, RUNS, ROW_PAIRS, COLUMNS, NODES = range(5)


class Levels(NamedTuple):
    """The tables of all grids. Each table holds the grids end to end, the finest first.

    A row of a grid is a line of nodes along the last axis. P is applied in two stages. Each coarse
    row is first widened, that is, interpolated to the length of a fine row. Each fine row is then a
    weighted sum of widened rows.

    Attributes:
        starts: For each grid, how many values, runs, row pairs, columns and nodes precede it. One
            more entry holds the totals.
        values: The nodal arrays that `smoother.array` selects from.
        run_indices, run_weights: The two tables of `Runs`.
        row_pairs, row_weights: For each term of the second stage of P, the starts of the fine row
            and of the widened row, and the weight.
        columns, column_weights: For each position in a row, two positions in a coarser row and then
            four in a finer one, with the weights by which the first stage of P joins it to them.
        diagonal_ratios: For each grid, about the largest D/μ.
        widened: Work space for the widened rows.
    """

    starts: np.ndarray
    values: np.ndarray
    run_indices: np.ndarray
    run_weights: np.ndarray
    row_pairs: np.ndarray
    row_weights: np.ndarray
    columns: np.ndarray
    column_weights: np.ndarray
    diagonal_ratios: np.ndarray
    widened: np.ndarray


@numba_inline
def _part(levels: Levels, level: int, table: np.ndarray, kind: int) -> np.ndarray:
    """The slice of `table` that belongs to one grid. `kind` is the table's column of `starts`."""
    return table[levels.starts[level, kind] : levels.starts[level + 1, kind]]


@llvm_inline
def _count(levels: Levels, level: int, kind: int) -> np.uint64:
    """The number of items of one `kind`, such as `NODES` or `COLUMNS`, in the grid `level`."""
    return index(levels.starts[level + 1, kind] - levels.starts[level, kind])


@numba_inline
def _grid(levels: Levels, level: int) -> np.ndarray:
    return _part(levels, level, levels.values, VALUES)


@numba_inline
def _runs(levels: Levels, level: int) -> Runs:
    indices = _part(levels, level, levels.run_indices, RUNS)
    return indices, _part(levels, level, levels.run_weights, RUNS)


@llvm_inline
def _clear(values: np.ndarray, count: np.uint64) -> None:
    for p in range(count):
        values[p] = 0.0


@llvm_inline
def _axpy(factor: float, source: np.ndarray, target: np.ndarray, count: np.uint64) -> None:
    """Add factor · source to target, in the first `count` entries."""
    for k in range(count):
        target[k] += factor * source[k]


@numba_inline
def _two_terms(row: np.ndarray, columns: np.ndarray, weights: np.ndarray, k: int) -> float:
    """The sum of weights[j] · row[columns[j]] over j = k and j = k + 1."""
    return weights[k] * row[columns[k]] + weights[k + 1] * row[columns[k + 1]]


@numba_inline
def _transfer_tables(levels: Levels, level: int) -> tuple:
    """The four tables of the interpolation to `level`, then the coarse rows' number and length."""
    coarse_length = _count(levels, level + 1, COLUMNS)
    return (
        _part(levels, level, levels.row_pairs, ROW_PAIRS),
        _part(levels, level, levels.row_weights, ROW_PAIRS),
        _part(levels, level, levels.columns, COLUMNS),
        _part(levels, level, levels.column_weights, COLUMNS),
        _count(levels, level + 1, NODES) // coarse_length,
        coarse_length,
    )


@kernel
def restrict(levels: Levels, level: int, fine: np.ndarray, coarse: np.ndarray) -> None:
    """Restrict nodal values from the grid `level` to the next coarser one: coarse = Pᵀ fine."""
    pairs, row_weights, columns, weights, rows, coarse_length = _transfer_tables(levels, level)
    fine_length, widened = index(len(weights)), levels.widened
    _clear(widened, rows * fine_length)
    columns = _part(levels, level + 1, levels.columns, COLUMNS)
    weights = _part(levels, level + 1, levels.column_weights, COLUMNS)
    for j in range(len(pairs)):
        _axpy(row_weights[j], fine[pairs[j, 0] :], widened[pairs[j, 1] :], fine_length)
    for row in range(rows):
        source, target = widened[row * fine_length :], coarse[row * coarse_length :]
        for k in range(coarse_length):
            first_two = _two_terms(source, columns[k], weights[k], 2)
            target[k] = first_two + _two_terms(source, columns[k], weights[k], 4)


@kernel
def prolong(levels: Levels, level: int, fine: np.ndarray, coarse: np.ndarray) -> None:
    """Interpolate a correction from the next coarser grid to `level`: fine += P coarse."""
    pairs, row_weights, columns, weights, rows, coarse_length = _transfer_tables(levels, level)
    fine_length, widened = index(len(weights)), levels.widened
    for row in range(rows):
        source, target = coarse[row * coarse_length :], widened[row * fine_length :]
        for k in range(fine_length):
            target[k] = _two_terms(source, columns[k], weights[k], 0)
    for j in range(len(pairs)):
        _axpy(row_weights[j], widened[pairs[j, 1] :], fine[pairs[j, 0] :], fine_length)


@kernel
def restrict_masses(levels: Levels) -> None:
    """Restrict each grid's masses to the next coarser grid's `RESTRICTED_MASS`, as set-up."""
    for level in range(len(levels.diagonal_ratios) - 1):
        fine, coarse = _grid(levels, level), _grid(levels, level + 1)
        restrict(levels, level, array(fine, MASS), array(coarse, RESTRICTED_MASS))


@kernel
def coarsen_reaction(levels: Levels, coefficients: Coefficients, xi: float) -> None:
    """Compute the reaction coefficients s ≥ ξ of all coarser grids from those of the finest.

    A coarse node's 1/(s + σ) is the mass-weighted mean of that of the finer nodes, with σ from
    `reaction_offset`. A node on a bound cannot move, and counts as s = ∞. This overwrites
    `RESIDUAL_U`, so the finest grid's must have been restricted before.
    """
    for level in range(len(levels.diagonal_ratios) - 1):
        fine, coarse = _grid(levels, level), _grid(levels, level + 1)
        offset = reaction_offset(coefficients, levels.diagonal_ratios[level], xi)
        mass, reaction, response = array(fine, MASS), array(fine, REACTION), array(fine, RESIDUAL_U)
        us, bound = array(fine, U), np.inf if level else coefficients[3]
        for p in range(_count(levels, level, NODES)):
            response[p] = mass[p] / (reaction[p] + offset) * (not abs(us[p]) >= bound)
        restricted_mass, reaction = array(coarse, RESTRICTED_MASS), array(coarse, REACTION)
        restrict(levels, level, response, reaction)
        for p in range(_count(levels, level + 1, NODES)):
            mean = reaction[p] / restricted_mass[p]
            reaction[p] = max(1 / (mean + 1 / (MAX_REACTION_RATIO * offset)) - offset, xi)


@kernel
def correct(levels: Levels, coefficients: Coefficients, xi: float, renew: bool) -> None:
    """Correct the finest u and w from their stored residuals, by a V(1, 1) cycle of coarser grids.

    With `renew`, the reaction coefficients of those grids are first computed again.
    """
    decay, diffusion, gradient, _ = coefficients
    unbounded, last = (decay, diffusion, gradient, np.inf), len(levels.diagonal_ratios) - 1
    for level in range(last):
        fine, coarse = _grid(levels, level), _grid(levels, level + 1)
        runs = _runs(levels, level + 1)
        restrict(levels, level, array(fine, RESIDUAL_W), array(coarse, RHS_W))
        # With no gradient term, a sweep solves the first equation exactly and reads no u.
        if gradient:
            restrict(levels, level, array(fine, RESIDUAL_U), array(coarse, RHS_U))
        if renew and not level:
            coarsen_reaction(levels, coefficients, xi)
        _clear(array(coarse, U), _count(levels, level + 1, NODES))
        _clear(array(coarse, W), _count(levels, level + 1, NODES))
        sweep(coarse, runs, unbounded)
        residuals(coarse, runs, unbounded)
    for level in range(last - 1, -1, -1):
        fine, coarse = _grid(levels, level), _grid(levels, level + 1)
        us, ws = array(coarse, U), array(coarse, W)
        sweep(coarse, _runs(levels, level + 1), unbounded)
        # The coarsest grid is a single node, whose correction is a constant.
        if level == last - 1 and abs(ws[0]) > MAX_CONSTANT_SHIFT:
            us[0] *= MAX_CONSTANT_SHIFT / abs(ws[0])
            ws[0] *= MAX_CONSTANT_SHIFT / abs(ws[0])
        prolong(levels, level, array(fine, W), ws)
        if gradient:
            prolong(levels, level, array(fine, U), us)
