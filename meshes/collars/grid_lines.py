"""The grid lines of a box Ω and of the collar around it."""

import math
from collections.abc import Sequence

import numpy as np


def cell_counts(size: Sequence[float], cells: int) -> list[int]:
    """The number of cells along each side of a box whose longest side has `cells` of them.

    The other sides get the count that makes their cells most nearly as wide.
    """
    return [max(1, round(cells * length / max(size))) for length in size]


def collar_offsets(thickness: int, *, graded: bool) -> np.ndarray:
    """Distances of the collar's grid lines from Ω, in cells of Ω, from 0 to `thickness`.

    A graded cell is the largest power of two that is at most half its distance from Ω. That keeps
    the grid lines on the lattice, and the cells small where the kernel weighs most.
    """
    offsets = [0]
    while (last := offsets[-1]) < thickness:
        width = 1 << max(last.bit_length() - 2, 0) if graded else 1
        offsets.append(min(last + width, thickness))
    return np.array(offsets)


def grid_lines(
    size: Sequence[float], cells: int, collars: Sequence[float], *, graded: bool
) -> tuple[list[np.ndarray], tuple[float, ...]]:
    """The grid lines of a box with a collar of thickness `collars[axis]` along each axis.

    Returns for each axis the positions of the lines, as whole multiples of the spacing, and that
    spacing.
    """
    lines, spacing = [], []
    for length, count, collar in zip(size, cell_counts(size, cells), collars, strict=True):
        width = length / count
        # The slack keeps a collar of exactly k cells from becoming k + 1 by round-off.
        offsets = collar_offsets(math.ceil(collar / width * (1 - 1e-12)), graded=graded)[1:]
        lines.append(np.concatenate([-offsets[::-1], np.arange(count + 1), count + offsets]))
        spacing.append(width)
    return lines, tuple(spacing)
