"""Recognises and interpolates initial values in a table with one row for each point: x, y, u."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshes.simplicial.simplices import format_bounds
from mfmc import InputError

type Interpolant = Callable[[np.ndarray], np.ndarray]

# A gap lies farther from the table than these multiples of its local and of its mean spacing.
# The multiples are set so that uniformly random points and graded meshes hardly ever show one.
_GAP_IN_LOCAL_SPACINGS, _GAP_IN_MEAN_SPACINGS = 1.5, 2.5
_MIN_GAP = 0.02  # As a share of the size of Ω.


@dataclass(frozen=True)
class PointTable:
    """Distinct points (n, dim) in lexicographic order, and the value at each (n,)."""

    x: np.ndarray
    values: np.ndarray

    def lines(self) -> list[np.ndarray] | None:
        """The coordinates along each axis if the points form a full tensor grid, else None."""
        lines = [np.unique(column) for column in self.x.T]
        return lines if np.prod([len(line) for line in lines], dtype=float) == len(self.x) else None

    def interpolant(self, values: np.ndarray, box: np.ndarray) -> Interpolant:
        """A piecewise linear interpolant of `values` at the table's points.

        It is multilinear on a tensor grid, and linear on the Delaunay triangulation of scattered
        points. Beyond the points it takes the nearest value, and it is mirrored at the sides of the
        `box`, whose rows are the lower and the upper corner.
        """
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

    def gap_warnings(self, nodes: np.ndarray) -> list[str]:
        """A warning if some of the `nodes` of Ω, shape (n, dim), lie far from all the points."""
        if lines := self.lines():  # Each axis of a tensor grid has a spacing of its own.
            along = zip(lines, nodes.T, strict=True)
            gaps = np.max([_gaps(x[:, None], at[:, None]) for x, at in along], axis=0)
        else:
            gaps = _gaps(self.x, nodes)
        if not gaps.any():
            return []
        where = ", ".join(f"{x:.3g}" for x in nodes[gaps.argmax()])
        return [
            f"its points do not cover Ω: there is none within {gaps.max():.2g} of ({where}), so "
            "the values in that gap come from distant points; give points all over Ω"
        ]


def _gaps(x: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Each node's distance from the points `x` if it lies in a gap between them, and otherwise 0.

    The local spacing is the radius about the node's nearest point that holds 4 · dim others. The
    mean spacing is that of points spread evenly over the nodes' bounding box.
    """
    from scipy.spatial import KDTree

    count, dim = x.shape
    tree = KDTree(x, balanced_tree=False)
    distances, nearest = tree.query(nodes)
    least_share = max(_GAP_IN_MEAN_SPACINGS * count ** (-1 / dim), _MIN_GAP)
    far = distances > least_share * np.ptp(nodes, axis=0).prod() ** (1 / dim)
    local_spacings = tree.query(x[nearest[far]], [4 * dim + 1])[0][:, 0]
    far[far] = distances[far] > _GAP_IN_LOCAL_SPACINGS * local_spacings
    return np.asarray(distances * far)


def as_point_table(
    array: np.ndarray, names: list[str], box: np.ndarray, path: Path
) -> PointTable | None:
    """Interpret an array as rows of coordinates and a value. Returns None for a grid of values.

    `names` are the columns' headings, if any. Raises `InputError` if a point has several values, or
    if the points do not cover the `box`, whose rows are the lower and the upper corner.
    """
    if array.ndim != 2 or array.dtype == bool:
        return None
    dim = box.shape[1]
    columns = (
        _columns_by_name(array, names, dim, path)
        if names
        else _columns_by_position(array, box, path)
    )
    if columns is None:
        return None
    x, first, inverse = np.unique(columns[:, :dim], axis=0, return_index=True, return_inverse=True)
    values = columns[first, dim]
    if (clash := values[inverse.ravel()] != columns[:, dim]).any():
        point = columns[clash][0, :dim].tolist()
        raise InputError(f"initial.file {path} is a table with several values at {point}; keep one")
    if not _covers(x, box) or np.linalg.matrix_rank((x - x[0]) / (box[1] - box[0])) < dim:
        raise InputError(
            f"initial.file {path} is a table of points in {format_bounds(x)}, which do not cover "
            f"Ω in {format_bounds(box)}; give its coordinates in the units of the study"
        )
    return PointTable(x, values)


def _columns_by_name(array: np.ndarray, names: list[str], dim: int, path: Path) -> np.ndarray:
    """The coordinates and u, shape (points, dim + 1), selected by the columns' headings."""
    axes = list("xyz"[:dim])
    others = [name for name in names if name not in ("x", "y", "z", "")]
    wanted = [*axes, "u" if "u" in others or len(others) != 1 else others[0]]
    if len(names) != array.shape[1] or any(names.count(name) != 1 for name in wanted):
        raise InputError(
            f"initial.file {path} is a table of {array.shape[1]} columns under the header "
            f"{', '.join(names)}; it needs one column each named {', '.join(axes)} and u"
        )
    return array[:, [names.index(name) for name in wanted]]


def _columns_by_position(array: np.ndarray, box: np.ndarray, path: Path) -> np.ndarray | None:
    """The coordinates and u, shape (points, dim + 1), of an array without headings, or None.

    The points may be its rows or its columns. In two dimensions the array could also be a grid of
    values, so there its first two columns must look like coordinates.
    """
    dim = box.shape[1]
    for rows in (array, array.T):
        count, width = rows.shape
        if dim != 2:
            if width == dim + 1:
                return rows
        elif 2 < width < count and width < 8 and _look_like_points(rows[:, :2], box):
            if width == 3 or (width == 4 and not np.ptp(rows[:, 2])):
                return rows[:, [0, 1, -1]]
            raise InputError(
                f"initial.file {path} seems to be a table of points with {width} columns; "
                "name x, y and u in a header, or keep only those"
            )
        elif width == 3 < count and _could_be_points(rows[:, :2], array.shape, box):
            raise InputError(
                f"initial.file {path} could be a table of {count} points or a grid of values; give "
                "it as text with a row for each point, under the header x, y, u"
            )
    return None


def _look_like_points(x: np.ndarray, box: np.ndarray) -> bool:
    """Whether the pairs (n, 2) form a tensor grid, or are scattered all over the box."""
    distinct = np.unique(x, axis=0)
    lines = PointTable(distinct, distinct[:, 0]).lines()
    if lines and len(distinct) == len(x) and min(map(len, lines)) > 1:
        return True
    # Scattered points fill the box, which the neighbouring columns of a grid of values do not.
    return len(distinct) > max(9, len(x) / 8) and _covers(x, box) and _scattered_within(x, box)


def _could_be_points(x: np.ndarray, shape: tuple[int, ...], box: np.ndarray) -> bool:
    """Whether the pairs (n, 2) are distinct points in the box, which a grid of `shape` fits ill."""
    widths = ((box[1] - box[0]) / (np.array(shape) - less) for less in (0, 1))
    has_square_cells = any(width.max() < 1.05 * width.min() for width in widths)
    distinct = len(np.unique(x, axis=0)) == len(x)
    return distinct and not has_square_cells and _scattered_within(x, box)


def _scattered_within(x: np.ndarray, box: np.ndarray) -> bool:
    """Whether the pairs (n, 2) lie in or near the box, and not along one line."""
    within = (np.abs((x - box[0]) / (box[1] - box[0]) - 0.5) < 0.6).all()
    return bool(within and np.ptp(x, axis=0).all() and abs(np.corrcoef(x.T)[0, 1]) < 0.9)


def _covers(x: np.ndarray, box: np.ndarray) -> bool:
    """Whether the points come within about their own spacing of each side of the box."""
    sides = box[1] - box[0]
    counts = np.array([len(np.unique(column)) for column in x.T])
    spacing = np.maximum(1 / counts, len(x) ** (-1 / len(sides))).clip(0.02, 0.3)
    gaps = np.maximum(x.min(axis=0) - box[0], box[1] - x.max(axis=0))
    return bool((gaps <= spacing * sides).all())
