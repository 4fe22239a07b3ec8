"""Initial values in a table with one row for each point: x, y, u."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mfmc import InputError

type Interpolant = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Table:
    """Distinct points (n, dim) in lexicographic order, and the value at each (n,)."""

    x: np.ndarray
    values: np.ndarray

    def lines(self) -> list[np.ndarray] | None:
        """The grid lines, if the points are all those of a grid."""
        lines = [np.unique(column) for column in self.x.T]
        return lines if np.prod([len(line) for line in lines], dtype=float) == len(self.x) else None

    def interpolant(self, values: np.ndarray, box: np.ndarray) -> Interpolant:
        """Linear between the points, constant beyond them, and mirrored at the sides of the box."""
        from scipy import interpolate

        low, sides = box[0], box[1] - box[0]

        def mirrored(x: np.ndarray) -> np.ndarray:
            return low + sides - np.abs((x - low) % (2 * sides) - sides)

        if lines := self.lines():
            grid = interpolate.RegularGridInterpolator(lines, values.reshape([*map(len, lines)]))
            return lambda x: grid(np.clip(mirrored(x), self.x[0], self.x[-1]))
        points = (self.x - low) / sides.max()  # Qhull's tolerances suit coordinates near 1.
        linear = interpolate.LinearNDInterpolator(points, values)
        nearest = interpolate.NearestNDInterpolator(points, values)

        def scattered(x: np.ndarray) -> np.ndarray:
            found = linear(x := (mirrored(x) - low) / sides.max())
            return np.where(np.isnan(found), nearest(x), found)

        return scattered


def as_table(array: np.ndarray, names: list[str], box: np.ndarray, path: Path) -> Table | None:
    """The array as a table of points that covers the box, or None if it is a grid of values."""
    if array.ndim != 2 or array.dtype == bool:
        return None
    dim = box.shape[1]
    columns = _named(array, names, dim, path) if names else _unnamed(array, box, path)
    if columns is None:
        return None
    x, first, place = np.unique(columns[:, :dim], axis=0, return_index=True, return_inverse=True)
    values = columns[first, dim]
    if (clash := values[place.ravel()] != columns[:, dim]).any():
        point = columns[clash][0, :dim].tolist()
        raise InputError(f"initial.file {path} is a table with several values at {point}; keep one")
    if not _covers(x, box) or np.linalg.matrix_rank((x - x[0]) / (box[1] - box[0])) < dim:
        raise InputError(
            f"initial.file {path} is a table of points in {spans(x)}, which do not cover Ω in "
            f"{spans(box)}; give its coordinates in the units of the study"
        )
    return Table(x, values)


def spans(x: np.ndarray) -> str:
    return " × ".join(f"[{column.min():.6g}, {column.max():.6g}]" for column in x.T)


def _named(array: np.ndarray, names: list[str], dim: int, path: Path) -> np.ndarray:
    axes = list("xyz"[:dim])
    others = [name for name in names if name not in ("x", "y", "z", "")]
    wanted = [*axes, "u" if "u" in others or len(others) != 1 else others[0]]
    if len(names) != array.shape[1] or any(names.count(name) != 1 for name in wanted):
        raise InputError(
            f"initial.file {path} is a table of {array.shape[1]} columns under the header "
            f"{', '.join(names)}; it needs one column each named {', '.join(axes)} and u"
        )
    return array[:, [names.index(name) for name in wanted]]


def _unnamed(array: np.ndarray, box: np.ndarray, path: Path) -> np.ndarray | None:
    """Only in two dimensions can a table be taken for a grid; its coordinates then betray it."""
    dim = box.shape[1]
    for rows in (array, array.T):
        count, width = rows.shape
        if dim != 2:
            if width == dim + 1:
                return rows
        elif 2 < width < count and width < 8 and _are_points(rows[:, :2], box):
            if width == 3 or (width == 4 and not np.ptp(rows[:, 2])):
                return rows[:, [0, 1, -1]]
            raise InputError(
                f"initial.file {path} seems to be a table of points with {width} columns; "
                "name x, y and u in a header, or keep only those"
            )
    return None


def _are_points(x: np.ndarray, box: np.ndarray) -> bool:
    distinct = np.unique(x, axis=0)
    lines = Table(distinct, distinct[:, 0]).lines()
    if lines and len(distinct) == len(x) and min(map(len, lines)) > 1:
        return True
    # Scattered points fill the box, which the neighbouring columns of a grid of values do not.
    position = (x - box[0]) / (box[1] - box[0])
    within = (np.abs(position - 0.5) < 0.6).all()
    many = len(distinct) > max(9, len(x) / 8)
    return bool(many and within and _covers(x, box) and abs(np.corrcoef(x.T)[0, 1]) < 0.9)


def _covers(x: np.ndarray, box: np.ndarray) -> bool:
    """Whether the points come within about their own spacing of each side of the box."""
    sides = box[1] - box[0]
    counts = np.array([len(np.unique(column)) for column in x.T])
    share = np.maximum(1 / counts, len(x) ** (-1 / len(sides))).clip(0.02, 0.3)
    gaps = np.maximum(x.min(axis=0) - box[0], box[1] - x.max(axis=0))
    return bool((gaps <= share * sides).all())
