"""Ever coarser grids of one box, down to a single node, as the tables that the loops read."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from fem.multigrid.coupled.cycle import Levels, gather_masses
from fem.multigrid.coupled.smoother import ARRAYS, MASS, Runs


@dataclass(frozen=True)
class Line:
    """One axis of a grid, in units of the finest grid's cell. With no cells it is a single node."""

    cells: int
    length: float
    periodic: bool

    @property
    def nodes(self) -> int:
        return max(self.cells + (not self.periodic), 1)

    @property
    def width(self) -> float:
        return self.length / self.cells if self.cells else math.inf

    def coarser(self) -> "Line":
        return Line((self.cells + 1) // 2 if self.nodes > 2 else 0, self.length, self.periodic)

    def masses(self) -> np.ndarray:
        masses = np.full(self.nodes, self.length / max(self.cells, 1))
        if self.cells and not self.periodic:
            masses[[0, -1]] /= 2
        return masses

    def conductances(self) -> np.ndarray:
        return (np.arange(self.nodes) < self.cells * (self.nodes > 1)) / self.width

    def order(self) -> np.ndarray:
        """The nodes as a row stores them: the even ones, then the odd."""
        return np.argsort(np.arange(self.nodes) % 2, kind="stable")

    def from_coarse(self, coarse: "Line") -> scipy.sparse.csr_array:
        """Linear interpolation. Grids need not be nested, so any count of cells coarsens."""
        nodes = np.arange(self.nodes)
        share, low = np.modf(nodes * coarse.cells / max(self.cells, 1))
        places = (np.tile(nodes, 2), np.append(low, (low + 1) % coarse.nodes).astype(int))
        matrix = scipy.sparse.csr_array(
            (np.append(1 - share, share), places), (self.nodes, coarse.nodes)
        )
        matrix.eliminate_zeros()
        return matrix


type Box = tuple[Line, ...]
"""Three axes, of which the leading ones have one node in fewer dimensions."""


def hierarchy(finest: Box, weights: tuple[np.ndarray, np.ndarray]) -> Levels:
    """`weights` are the mass and the conductances to the upper neighbours, node by node."""
    boxes = [finest]
    while wide := [line.width for line in boxes[-1] if line.nodes > 1]:
        # Only the axes with the strongest coupling coarsen, as sweeps smooth along no others.
        boxes.append(tuple(x.coarser() if x.width < 1.6 * min(wide) else x for x in boxes[-1]))
    parts, counts = [], [[0] * 5]
    for finer, box, coarser in zip([finest, *boxes], boxes, [*boxes[1:], boxes[-1]], strict=False):
        mass, conductances = weights if box is finest else _product_weights(box)
        # A margin takes the reads past the last run.
        values = np.zeros((ARRAYS, -(-len(mass) // 8) * 8 + 8))
        values[MASS, : len(mass)] = mass.reshape(-1, box[2].nodes)[:, box[2].order()].ravel()
        runs, (links, blends) = _runs(box, mass, conductances), _links(box, coarser)
        up, down = _along(box[2], coarser[2]), _along(finer[2], box[2]).T
        columns, shares = map(np.hstack, zip(_entries(up, 2), _entries(down, 4), strict=True))
        parts.append((values.ravel(), *runs, links, blends, columns, shares))
        counts.append([values.size, len(runs[0]), len(links), len(columns), len(mass)])
    roughest = [2 * sum(x.width**-2 for x in box if x.nodes > 1) for box in boxes]
    tables = [np.concatenate(table) for table in zip(*parts, strict=True)]
    tables += [np.array(roughest, float), np.zeros(len(weights[0]))]
    gather_masses(levels := Levels(np.cumsum(counts, axis=0), *tables))
    return levels


def _runs(box: Box, mass: np.ndarray, conductances: np.ndarray) -> Runs:
    """In each row: its first node, its inner odd and even ones, and its last.

    Every axis wraps around, and one that is not periodic has no conductance from its last node.
    """
    shape = tuple(line.nodes for line in box)
    n, stored = shape[2], np.argsort(box[2].order())
    lengths = {1: (n - 1) // 2, 2: (n - 2) // 2, 0: 1, n - 1: 1}
    starts = [k for k in sorted(lengths) if lengths[k] > 0]
    nodes = np.array(np.meshgrid(range(shape[0]), range(shape[1]), starts, indexing="ij"))
    nodes = nodes.reshape(3, -1)
    nodes = nodes[:, np.argsort(nodes.sum(axis=0) % 2, kind="stable")]

    def number(axis: int, shift: int) -> np.ndarray:
        moved = nodes + shift * (np.arange(3) == axis)[:, None]
        return np.asarray(np.ravel_multi_index(tuple(moved), shape, mode="wrap"))

    sides = [(axis, shift) for axis in (2, 1, 0) for shift in (-1, 1)]
    near = np.array([number(*side) for side in [*sides, (0, 0)]])
    links = [conductances[axis, number(axis, min(shift, 0))] for axis, shift in sides]
    places = [*(near - near % n + stored[near % n]), [lengths[k] for k in nodes[2].tolist()]]
    return np.column_stack(places), np.column_stack([*links, mass[near[-1]], sum(links)])


def _links(fine: Box, coarse: Box) -> tuple[np.ndarray, np.ndarray]:
    """The `links` and `blends` of `Levels`."""
    rows = scipy.sparse.kron(*map(Line.from_coarse, fine[:2], coarse[:2]), format="coo")
    return (fine[2].nodes * np.column_stack(rows.coords)).astype(np.uint64), rows.data


def _along(fine: Line, coarse: Line) -> scipy.sparse.csr_array:
    """P between rows as they are stored."""
    return fine.from_coarse(coarse)[fine.order()][:, coarse.order()]


def _entries(matrix: scipy.sparse.sparray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The columns and the values of each row, filled up with zeros."""
    entries = matrix.tocsr().tocoo()
    place = np.arange(entries.nnz) - np.searchsorted(entries.row, entries.row)
    columns, values = (np.zeros((matrix.shape[0], most), kind) for kind in (np.uint32, float))
    columns[entries.row, place], values[entries.row, place] = entries.col, entries.data
    return columns, values


def _product_weights(lines: Box) -> tuple[np.ndarray, np.ndarray]:
    def product(axis: int | None) -> np.ndarray:
        parts = [x.conductances() if k == axis else x.masses() for k, x in enumerate(lines)]
        return functools.reduce(np.multiply.outer, parts).ravel()

    return product(None), np.array([product(axis) for axis in range(3)])
