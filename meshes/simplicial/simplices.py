"""Measures simplices, and splits cells of other shapes into simplices that meet face to face."""

import numpy as np

from meshes.regions import MeshError
from meshes.simplicial.shapes import SHAPES

# The faces of each solid, all turning the same way when seen from outside.
_FACES: dict[str, list[tuple[int, ...]]] = {
    "pyramid": [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [
        *[(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4)],
        *[(1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
    ],
}
# The two triangles of a quadrilateral, for each of its diagonals.
_QUAD_SPLITS = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])
_SLIVER = 1e-6  # The share of its cell below which a simplex counts as flat.


def determinants(points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """dim! times the signed measure of each simplex; `simplices` has shape (..., dim + 1)."""
    return np.linalg.det(points[simplices[..., 1:]] - points[simplices[..., :1]])


def mean_width(points: np.ndarray, simplices: np.ndarray) -> float:
    """The spacing of a lattice whose simplices have the same mean measure."""
    return float(np.abs(determinants(points, simplices)).mean() ** (1 / points.shape[1]))


def format_point(point: np.ndarray) -> str:
    """A point's coordinates as text for a message, such as "(0.5, 1)"."""
    return f"({', '.join(f'{x:.6g}' for x in point)})"


def split_into_simplices(
    points: np.ndarray, shape: str, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split cells of one shape into simplices, or raise `MeshError` if one is inverted or flat.

    Returns the points with any new ones appended, the simplices, and the cell that each came from.
    A cell may repeat a node, as when a hexahedron is collapsed into a prism.
    """
    if SHAPES[shape].corners == SHAPES[shape].dim + 1:
        return points, cells, np.arange(len(cells))
    if shape == "quad":
        parts = _split_quadrilaterals(points, cells)
    else:
        parts = _split_solids(cells, _FACES[shape])
        # The faces of a warped cell may not all be visible from its lowest node, so its centre
        # becomes the apex.
        warped = np.flatnonzero(~_is_valid_split(points, parts))
        parts[warped, :, 0] = len(points) + np.arange(len(warped))[:, None]
        points = np.concatenate([points, points[cells[warped]].mean(axis=1)])
    if not (valid := _is_valid_split(points, parts)).all():
        centre = points[cells[~valid][0]].mean(axis=0)
        raise MeshError(
            f"has {(~valid).sum()} {SHAPES[shape].plural} that are inverted, twisted or of no "
            f"volume, the first at {format_point(centre)}; remesh it there"
        )
    kept = _has_distinct_nodes(parts)
    return points, parts[kept], np.nonzero(kept)[0]


def _has_distinct_nodes(parts: np.ndarray) -> np.ndarray:
    """Whether each simplex has no repeated node."""
    return (np.diff(np.sort(parts, axis=-1), axis=-1) > 0).all(axis=-1)


def _is_valid_split(points: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Whether each cell's simplices (m, k, dim + 1) have one orientation, and none is flat.

    Simplices with a repeated node are ignored.
    """
    kept = _has_distinct_nodes(parts)
    sizes = np.zeros(kept.shape)
    sizes[kept] = determinants(points, parts[kept])
    total = sizes.sum(axis=1, keepdims=True)
    return kept.any(axis=1) & (~kept | (sizes * np.sign(total) > _SLIVER * abs(total))).all(axis=1)


def _split_quadrilaterals(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Split each quadrilateral into two triangles, shape (m, 2, 3).

    The diagonal is that which gives the worse triangle the higher quality, measured as its area
    over the sum of its squared edges.
    """
    options = cells[:, _QUAD_SPLITS]
    areas, corners = determinants(points, options), points[options]
    squares = ((corners - np.roll(corners, 1, axis=-2)) ** 2).sum(axis=(-1, -2))
    oriented_areas = areas * np.sign(areas.sum(axis=2, keepdims=True))
    quality = (oriented_areas / np.where(squares > 0, squares, 1)).min(axis=2)
    # The margin keeps round-off, and so the unit of length, from deciding a tie.
    second = quality[:, 1] > quality[:, 0] + 1e-6 * np.abs(quality[:, 0])
    return options[np.arange(len(cells)), second.astype(int)]


def _split_solids(cells: np.ndarray, faces: list[tuple[int, ...]]) -> np.ndarray:
    """Split solids into tetrahedra that join each one's lowest-numbered node to its faces.

    The result has the shape (m, k, 4). A four-sided face is cut through its lowest node, so its two
    cells cut it alike. The faces at the apex give tetrahedra with a repeated node.
    """
    triangles = []
    for face in faces:
        nodes = cells[:, face]
        if len(face) == 3:
            triangles.append(nodes[:, None])
        else:
            options = nodes[:, _QUAD_SPLITS]
            triangles.append(options[np.arange(len(cells)), nodes.argmin(axis=1) % 2])
    bases = np.concatenate(triangles, axis=1)
    apex = np.broadcast_to(cells.min(axis=1)[:, None, None], (*bases.shape[:2], 1))
    return np.concatenate([apex, bases], axis=2)


def format_bounds(x: np.ndarray) -> str:
    """The bounding box of the points (n, dim) as text, such as "[0, 1] × [0, 2]"."""
    return " × ".join(f"[{column.min():.6g}, {column.max():.6g}]" for column in x.T)
