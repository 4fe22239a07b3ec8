"""Cells of any shape, split into simplices that meet face to face."""

import numpy as np

from meshes.formats.contents import SHAPES
from meshes.regions import MeshError

# The faces of each solid, all turning the same way when seen from outside.
_FACES: dict[str, list[tuple[int, ...]]] = {
    "pyramid": [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [
        *[(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4)],
        *[(1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
    ],
}
_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])  # By each diagonal.
_SLIVER = 1e-6  # The share of its cell below which a simplex counts as flat.


def determinants(points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """dim! times the signed measure of each simplex; `simplices` has shape (..., dim + 1)."""
    return np.linalg.det(points[simplices[..., 1:]] - points[simplices[..., :1]])


def mean_width(points: np.ndarray, simplices: np.ndarray) -> float:
    """The spacing of a lattice whose simplices have the same mean measure."""
    return float(np.abs(determinants(points, simplices)).mean() ** (1 / points.shape[1]))


def place(point: np.ndarray) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"


def split(
    points: np.ndarray, shape: str, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points with any new ones appended, the simplices, and the cell that each came from.

    A cell may repeat a node, as when a hexahedron is collapsed into a prism.
    """
    if SHAPES[shape].corners == SHAPES[shape].dim + 1:
        return points, cells, np.arange(len(cells))
    if shape == "quad":
        parts = _halves(points, cells)
    else:
        parts = _cones(cells, _FACES[shape])
        # A warped cell may not see all its faces from that corner, but does from its centre.
        warped = np.flatnonzero(~_sound(points, parts))
        parts[warped, :, 0] = len(points) + np.arange(len(warped))[:, None]
        points = np.concatenate([points, points[cells[warped]].mean(axis=1)])
    if not (sound := _sound(points, parts)).all():
        raise MeshError(
            f"has {(~sound).sum()} {SHAPES[shape].plural} that are inverted, twisted or of no "
            f"volume, the first at {place(points[cells[~sound][0]].mean(axis=0))}; remesh it there"
        )
    kept = _distinct(parts)
    return points, parts[kept], np.nonzero(kept)[0]


def _distinct(parts: np.ndarray) -> np.ndarray:
    return (np.diff(np.sort(parts, axis=-1), axis=-1) > 0).all(axis=-1)


def _sound(points: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Whether the simplices (m, k, dim + 1) of each cell all turn the same way."""
    kept = _distinct(parts)
    sizes = np.zeros(kept.shape)
    sizes[kept] = determinants(points, parts[kept])
    total = sizes.sum(axis=1, keepdims=True)
    return kept.any(axis=1) & (~kept | (sizes * np.sign(total) > _SLIVER * abs(total))).all(axis=1)


def _halves(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Two triangles of each quadrilateral, by the diagonal that makes the worse one better."""
    options = cells[:, _HALVES]
    areas, corners = determinants(points, options), points[options]
    squares = ((corners - np.roll(corners, 1, axis=-2)) ** 2).sum(axis=(-1, -2))
    turned = areas * np.sign(areas.sum(axis=2, keepdims=True))
    quality = (turned / np.where(squares > 0, squares, 1)).min(axis=2)
    # The margin keeps round-off, and so the unit of length, from deciding a tie.
    second = quality[:, 1] > quality[:, 0] + 1e-6 * np.abs(quality[:, 0])
    return options[np.arange(len(cells)), second.astype(int)]


def _cones(cells: np.ndarray, faces: list[tuple[int, ...]]) -> np.ndarray:
    """Tetrahedra from each cell's lowest node to the triangles of its faces, shape (m, k, 4).

    A four-sided face is cut through its lowest node, so its two cells cut it alike. The faces at
    the apex then give tetrahedra with a repeated node.
    """
    triangles = []
    for face in faces:
        nodes = cells[:, face]
        if len(face) == 3:
            triangles.append(nodes[:, None])
        else:
            options = nodes[:, _HALVES]
            triangles.append(options[np.arange(len(cells)), nodes.argmin(axis=1) % 2])
    bases = np.concatenate(triangles, axis=1)
    apex = np.broadcast_to(cells.min(axis=1)[:, None, None], (*bases.shape[:2], 1))
    return np.concatenate([apex, bases], axis=2)
