"""Values on a uniform grid, which are those of its cells or of its points."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Grid:
    """Values indexed [x, y, z], on a uniform grid that spans a box.

    Attributes:
        values: One for each cell, or for each point with those on the box's sides.
        box: The lower and the upper corner, shape (2, dim).
        cells: Whether the values are those of cells, such as pixels.
    """

    values: np.ndarray
    box: np.ndarray
    cells: bool

    @property
    def spacing(self) -> np.ndarray:
        """The distance between neighbouring values along each axis."""
        return (self.box[1] - self.box[0]) / (np.array(self.values.shape) - (not self.cells))

    def edges(self, box: np.ndarray) -> list[np.ndarray]:
        """For each axis, the ends of the intervals of `box` that are nearest to each value."""
        first = self.box[0] + self.spacing * (1 if self.cells else 0.5)
        return [
            np.r_[low, (start + step * np.arange(count - 1)).clip(low, high), high]
            for start, step, count, low, high in zip(
                first, self.spacing, self.values.shape, *box, strict=True
            )
        ]

    def cropped(self, box: np.ndarray) -> "Grid":
        """The smallest part of the grid that spans as much of the `box` as the whole does."""
        steps = (box - self.box[0]) / self.spacing
        counts = np.array(self.values.shape) - (not self.cells)
        first = np.floor(steps[0] + 1e-3).clip(0, counts - 1).astype(int)
        last = np.ceil(steps[1] - 1e-3).clip(first + 1, counts).astype(int)
        part = self.values[tuple(map(slice, first, last + (not self.cells)))]
        return Grid(part, self.box[0] + np.array([first, last]) * self.spacing, self.cells)
