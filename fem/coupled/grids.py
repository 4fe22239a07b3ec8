"""Ever coarser grids of one box, down to a single node, and the linear cycle through them."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from fem.coupled import loops
from fem.coupled.loops import COMPLIANCE, MASS, STIFFNESS, TOTAL, U

_STIFFEST = 1e12  # For a region that lies wholly on the bounds.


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

    def from_coarse(self, coarse: "Line") -> tuple[np.ndarray, np.ndarray]:
        """Its part of `loops.Axes`. Grids need not be nested, so any count of cells coarsens."""
        places = np.arange(self.nodes) * coarse.cells / max(self.cells, 1)
        low = np.floor(places)
        return np.array([low, (low + 1) % coarse.nodes]), places - low


class Grid:
    """The arrays that `fem.coupled.loops` names, flat, and any coarser grid."""

    def __init__(
        self, lines: tuple[Line, ...], weights: tuple[np.ndarray, np.ndarray] | None = None
    ):
        """`weights` are the mass and the conductances, by default those of a tensor product."""
        self.shape = tuple(line.nodes for line in lines)
        self.arrays = np.zeros((COMPLIANCE + 1, math.prod(self.shape)))
        self.arrays[MASS], self.arrays[:TOTAL] = weights or _product_weights(lines)
        for axis, upper in enumerate(self.arrays[:TOTAL].reshape(3, *self.shape)):
            self.arrays[TOTAL] += (upper + np.roll(upper, 1, axis)).ravel()
        self._roughest = 2 * sum(line.width**-2 for line in lines if line.nodes > 1)
        self.coarse: Grid | None = None
        if len(self.arrays[MASS]) > 1:
            # Only the axes with the strongest coupling coarsen, as sweeps smooth along no others.
            finest = min(line.width for line in lines if line.nodes > 1)
            wider = tuple(line.coarser() if line.width < 1.6 * finest else line for line in lines)
            self.coarse = Grid(wider)
            ends, shares = (
                np.zeros((3, 2, max(self.shape)), np.uint64),
                np.zeros((3, max(self.shape))),
            )
            for axis, (line, to) in enumerate(zip(lines, wider, strict=True)):
                ends[axis, :, : line.nodes], shares[axis, : line.nodes] = line.from_coarse(to)
            axes = (self.shape, ends, shares)
            self._transfer = (self.coarse.shape, axes, np.zeros(self.coarse.shape[2]))
            self._gathered_mass = np.zeros(self.coarse.arrays.shape[1])
            loops.restrict(self.arrays[MASS], self._gathered_mass, *self._transfer)

    def pass_down_stiffness(self, numbers: loops.Numbers, least: float) -> None:
        """Give the coarser grids theirs. None is below `least`, and nodes on a bound are rigid.

        What is averaged is how far a node yields with its neighbours held. That is the harmonic
        mean where no gradient ties u together, and tends to the plain mean where one does.
        """
        if not self.coarse:
            return
        decay, diffusion, gradient, bound = numbers
        fine, coarse = self.arrays, self.coarse.arrays
        shift = gradient * self._roughest - min(least, 0)
        shift += 1 / (decay + diffusion * self._roughest)
        np.divide(fine[MASS], fine[STIFFNESS] + shift, out=fine[COMPLIANCE])
        if bound < math.inf:
            fine[COMPLIANCE] *= np.abs(fine[U]) < bound
        loops.restrict(fine[COMPLIANCE], coarse[STIFFNESS], *self._transfer)
        mean = coarse[STIFFNESS] / self._gathered_mass
        coarse[STIFFNESS] = np.maximum(1 / (mean + 1 / (_STIFFEST * shift)) - shift, least)
        self.coarse.pass_down_stiffness((decay, diffusion, gradient, math.inf), least)

    def correct(self, numbers: loops.Numbers) -> None:
        """Add to u and w what the coarser grids, which have no bounds, make of the defects."""
        if self.coarse:
            arguments = (self.arrays, self.coarse.arrays, (*numbers[:3], math.inf), self._transfer)
            loops.descend(*arguments)
            self.coarse.correct(numbers)
            loops.ascend(*arguments)


def _product_weights(lines: tuple[Line, ...]) -> tuple[np.ndarray, np.ndarray]:
    def product(axis: int | None) -> np.ndarray:
        parts = [x.conductances() if k == axis else x.masses() for k, x in enumerate(lines)]
        return functools.reduce(np.multiply.outer, parts).ravel()

    return product(None), np.array([product(axis) for axis in range(3)])
