"""Warnings that a file of initial values does not suit the domain or the mesh."""

import itertools

import numpy as np

from meshes.simplicial.simplices import format_bounds
from nlch.problem.initial.averaging import Function
from nlch.problem.initial.node_shares import NodeShares
from nlch.problem.readers.point_tables import PointTable

_MAX_ASPECT_RATIO = 1.05  # Of a pixel's sides. Above it, a picture looks distorted.
# The error in the phase fraction that brings a warning, and the points from which it is estimated,
# with a standard error of at most 0.002.
_MAX_FRACTION_ERROR, _FRACTION_SAMPLES = 0.01, 1 << 16


def table_size_warnings(table: PointTable, box: np.ndarray) -> list[str]:
    """A warning if the table is over three times as large as Ω along every axis."""
    if (np.ptp(table.x, axis=0) <= 3 * np.ptp(box, axis=0)).any():
        return []
    return [
        f"Ω, in {format_bounds(box)}, is a small part of the table's {format_bounds(table.x)}; "
        "check that its coordinates are in the units of the study"
    ]


def phase_fraction_warnings(u: Function, nodes: NodeShares) -> list[str]:
    """A warning if the values at the nodes miss the mean of u over the nodes' shares."""
    generator = np.random.default_rng(0)
    node = np.sort(generator.choice(len(nodes.x), _FRACTION_SAMPLES, p=nodes.weights))
    offsets = generator.uniform(-0.5, 0.5, (len(node), nodes.x.shape[1]))
    x = nodes.x[node]
    error = (u(x) - u(x + offsets * np.broadcast_to(nodes.widths, nodes.x.shape)[node])).mean() / 2
    if abs(error) <= _MAX_FRACTION_ERROR:
        return []
    return [
        f"its values at the mesh's nodes miss its phase fraction by about {error:+.2f}, as it has "
        "detail between them; refine the mesh"
    ]


def seam_warnings(u: np.ndarray, periodic: np.ndarray) -> list[str]:
    """A warning for each periodic axis at whose two ends a grid of points has different values."""
    return [
        f"its first and last values along {'xyz'[axis]} differ, though both lie on one side of the "
        "periodic box; append a copy of the first"
        for axis in np.flatnonzero(periodic)
        if np.abs(u.take(0, axis) - u.take(-1, axis)).max() > 0.05 * np.ptp(u)
    ]


def aspect_ratio_warnings(shape: tuple[int, ...], box: np.ndarray, *, pixels: bool) -> list[str]:
    """A warning if the grid's proportions say that it was not made for this box."""
    sides = box[1] - box[0]

    def aspect_ratio(counts: tuple[int, ...]) -> float:
        # The values may be meant for nodes or for cells, so take the better fit of the two.
        widths = [sides / (np.array(counts) - less) for less in (0, 1)]
        return min(float(width.max() / width.min()) for width in widths)

    if (ratio := aspect_ratio(shape)) <= _MAX_ASPECT_RATIO:
        return []
    sizes = [" × ".join(f"{n:g}" for n in row) for row in (shape, sides)]
    distortion = f"its {sizes[0]} values are stretched {ratio:.3g} times over a box of {sizes[1]}"
    if pixels:
        return [f"{distortion}; crop it, or give Ω its proportions"]
    if min(map(aspect_ratio, itertools.permutations(shape))) * _MAX_ASPECT_RATIO < ratio:
        order = ", ".join("xyz"[: len(shape)])
        return [f"{distortion}, and fit better transposed; the array must be indexed [{order}]"]
    if len(shape) == 2 and 3 <= min(shape) <= 4 and ratio > 3:
        return [f"{distortion}; if it is a table of points, name its columns x, y, u in a header"]
    return []


def axis_warnings(grid: np.ndarray) -> list[str]:
    """A warning for each outer row or column of a 2D grid that looks like coordinates."""
    if grid.ndim != 2 or min(grid.shape) < 4:
        return []
    values = grid.astype(float)
    sides = {
        "first row": values,
        "first column": values.T,
        "last row": values[::-1],
        "last column": values.T[::-1],
    }
    return [
        f"its {side} looks like coordinates, but is taken as values; save the grid without its axes"
        for side, lines in sides.items()
        if _is_axis(lines[:, 1:-1] if lines.shape[1] > 5 else lines[:, 1:])
    ]


def _is_axis(lines: np.ndarray) -> bool:
    """Whether the first row of `lines` looks like coordinates and not like values.

    Such a row is monotonic and does not continue the other rows smoothly: the finite differences
    across the rows are much larger at the first row than further in.
    """
    steps, span = np.diff(lines[0]), np.ptp(lines[0])
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    second_differences = np.abs(np.diff(lines, 2, axis=0)).mean(axis=1)
    if second_differences[0] < 1e-3 * max(span, np.ptp(lines[1:])):  # Within rounding.
        return False
    # The last difference is left out, since the far side may be an axis too.
    inner = second_differences[1:-1] if len(second_differences) > 2 else second_differences[1:]
    # On a coarse grid, smooth values have large second differences too, but small fourth ones.
    fourth_differences = (
        np.abs(np.diff(lines, 4, axis=0)).mean(axis=1) if len(lines) > 8 else second_differences
    )
    if len(steps) > 4 and any(
        d[0] > 3 * d[1 : max(2, len(d) - 1)].max() for d in (second_differences, fourth_differences)
    ):
        return True
    even = [np.ptp(np.diff(line)) <= 0.25 * np.abs(np.diff(line)).mean() for line in lines[:2]]
    # Among rough values no difference stands out, but an evenly spaced line does.
    jumps = second_differences[0] > 3 * inner.max()
    return bool(even[0] and (jumps or not _continues_first(lines, even=even[1])))


def _continues_first(lines: np.ndarray, *, even: bool) -> bool:
    """Whether the second row lies close to the first, or is an `even`ly spaced ramp too."""
    near = np.abs(lines[1] - lines[0]).mean() < 0.2 * np.ptp(lines[0])
    return bool(near or (even and np.ptp(lines[1]) > 0))
