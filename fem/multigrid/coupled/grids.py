"""Builds the grids of a box, coarsened down to a single node, as tables for the compiled loops.

A conductance is the entry of −K between two neighbouring nodes, and a row is a line of nodes along
the last axis.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from fem.multigrid.coupled.cycle import Levels, restrict_masses
from fem.multigrid.coupled.smoother import ARRAY_COUNT, MASS, Runs

# Semi-coarsening: an axis is coarsened only if its cells are less than this many times as wide as
# the narrowest. Sweeps do not smooth along the other axes, whose coupling is weak.
_MAX_ASPECT_RATIO = 1.6


@dataclass(frozen=True)
class Axis:
    """One axis of a grid, with equal cells. With no cells it is a single node.

    The unit of `length` is the narrowest cell of the finest grid.
    """

    cells: int
    length: float
    periodic: bool

    @property
    def nodes(self) -> int:
        """The number of nodes, where the two ends of a periodic axis count as one."""
        return max(self.cells + (not self.periodic), 1)

    @property
    def width(self) -> float:
        """The width of a cell, which is infinite if the axis has none."""
        return self.length / self.cells if self.cells else math.inf

    def coarser(self) -> "Axis":
        """The axis with half as many cells, rounded up. Two nodes coarsen to a single one."""
        return Axis((self.cells + 1) // 2 if self.nodes > 2 else 0, self.length, self.periodic)

    def masses(self) -> np.ndarray:
        """The lumped mass of each node in one dimension, by the trapezoidal rule."""
        masses = np.full(self.nodes, self.length / max(self.cells, 1))
        if self.cells and not self.periodic:
            masses[[0, -1]] /= 2
        return masses

    def conductances(self) -> np.ndarray:
        """The conductance 1/width from each node to the next, or zero where there is no next."""
        return (np.arange(self.nodes) < self.cells * (self.nodes > 1)) / self.width

    def storage_order(self) -> np.ndarray:
        """The node numbers in the order in which a row stores them: the even ones, then the odd."""
        return np.argsort(np.arange(self.nodes) % 2, kind="stable")

    def interpolation(self, coarse: "Axis") -> scipy.sparse.csr_array:
        """The matrix of linear interpolation from `coarse` to this axis, nested or not."""
        nodes = np.arange(self.nodes)
        share, low = np.modf(nodes * coarse.cells / max(self.cells, 1))
        indices = (np.tile(nodes, 2), np.append(low, (low + 1) % coarse.nodes).astype(int))
        matrix = scipy.sparse.csr_array(
            (np.append(1 - share, share), indices), (self.nodes, coarse.nodes)
        )
        matrix.eliminate_zeros()
        return matrix


type Box = tuple[Axis, ...]
"""The three axes of a grid. In one or two dimensions, the leading axes have a single node."""


def hierarchy(finest: Box, weights: tuple[np.ndarray, np.ndarray]) -> Levels:
    """Build the tables of all multigrid levels, from the `finest` grid down to a single node.

    `weights` are the finest grid's lumped masses (n,) and its conductances to the upper neighbour
    on each axis (3, n), in lexicographic order. The coarser grids are discretised anew.
    """
    boxes = [finest]
    while widths := [axis.width for axis in boxes[-1] if axis.nodes > 1]:
        limit = _MAX_ASPECT_RATIO * min(widths)
        boxes.append(tuple(axis.coarser() if axis.width < limit else axis for axis in boxes[-1]))
    parts, counts = [], [[0] * 5]
    for finer, box, coarser in zip([finest, *boxes], boxes, [*boxes[1:], boxes[-1]], strict=False):
        mass, conductances = weights if box is finest else _tensor_product_weights(box)
        # Each array is padded, as SIMD loads read past the end of the last run.
        values = np.zeros((ARRAY_COUNT, -(-len(mass) // 8) * 8 + 8))
        rows = mass.reshape(-1, box[2].nodes)
        values[MASS, : len(mass)] = rows[:, box[2].storage_order()].ravel()
        runs, (pairs, row_weights) = _runs(box, mass, conductances), _row_pairs(box, coarser)
        from_coarser = _padded_rows(_row_interpolation(box[2], coarser[2]), 2)
        from_finer = _padded_rows(_row_interpolation(finer[2], box[2]).T, 4)
        columns, column_weights = map(np.hstack, zip(from_coarser, from_finer, strict=True))
        parts.append((values.ravel(), *runs, pairs, row_weights, columns, column_weights))
        counts.append([values.size, len(runs[0]), len(pairs), len(columns), len(mass)])
    diagonal_ratios = [2 * sum(axis.width**-2 for axis in box if axis.nodes > 1) for box in boxes]
    tables = [np.concatenate(table) for table in zip(*parts, strict=True)]
    tables += [np.array(diagonal_ratios, float), np.zeros(len(weights[0]))]
    restrict_masses(levels := Levels(np.cumsum(counts, axis=0), *tables))
    return levels


def _runs(box: Box, mass: np.ndarray, conductances: np.ndarray) -> Runs:
    """Split a grid into the smoother's `Runs`: sequences of nodes of one colour and equal weights.

    Each row gives up to four runs: its first node, its inner odd nodes, its inner even nodes, and
    its last node. Every axis wraps around, with zero conductance there unless it is periodic.
    """
    shape = tuple(axis.nodes for axis in box)
    n, position = shape[2], np.argsort(box[2].storage_order())
    lengths = {1: (n - 1) // 2, 2: (n - 2) // 2, 0: 1, n - 1: 1}  # By a run's first node.
    starts = [k for k in sorted(lengths) if lengths[k] > 0]
    nodes = np.array(np.meshgrid(range(shape[0]), range(shape[1]), starts, indexing="ij"))
    nodes = nodes.reshape(3, -1)
    nodes = nodes[:, np.argsort(nodes.sum(axis=0) % 2, kind="stable")]

    def shifted(axis: int, shift: int) -> np.ndarray:
        """The lexicographic number of the node `shift` steps along `axis` from each run's first."""
        moved = nodes + shift * (np.arange(3) == axis)[:, None]
        return np.asarray(np.ravel_multi_index(tuple(moved), shape, mode="wrap"))

    sides = [(axis, shift) for axis in (2, 1, 0) for shift in (-1, 1)]
    stencil = np.array([shifted(*side) for side in [*sides, (0, 0)]])
    weights = [conductances[axis, shifted(axis, min(shift, 0))] for axis, shift in sides]
    stored = stencil - stencil % n + position[stencil % n]
    indices = np.column_stack([*stored, [lengths[k] for k in nodes[2].tolist()]])
    return indices, np.column_stack([*weights, mass[stencil[-1]], sum(weights)])


def _row_pairs(fine: Box, coarse: Box) -> tuple[np.ndarray, np.ndarray]:
    """The interpolation along the first two axes, as `row_pairs` and `row_weights` of `Levels`."""
    rows = scipy.sparse.kron(*map(Axis.interpolation, fine[:2], coarse[:2]), format="coo")
    return (fine[2].nodes * np.column_stack(rows.coords)).astype(np.uint64), rows.data


def _row_interpolation(fine: Axis, coarse: Axis) -> scipy.sparse.csr_array:
    """The matrix of linear interpolation from a coarse row to a fine one, both in storage order."""
    return fine.interpolation(coarse)[fine.storage_order()][:, coarse.storage_order()]


def _padded_rows(matrix: scipy.sparse.sparray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """A sparse matrix in ELLPACK form: each row's columns and values, zero-padded to `width`."""
    entries = matrix.tocsr().tocoo()
    slot = np.arange(entries.nnz) - np.searchsorted(entries.row, entries.row)
    columns, values = (np.zeros((matrix.shape[0], width), kind) for kind in (np.uint32, float))
    columns[entries.row, slot], values[entries.row, slot] = entries.col, entries.data
    return columns, values


def _tensor_product_weights(box: Box) -> tuple[np.ndarray, np.ndarray]:
    """A grid's lumped masses (n,) and conductances (3, n), as products of those of its axes."""

    def product(direction: int | None) -> np.ndarray:
        parts = [x.conductances() if k == direction else x.masses() for k, x in enumerate(box)]
        return functools.reduce(np.multiply.outer, parts).ravel()

    return product(None), np.array([product(direction) for direction in range(3)])
