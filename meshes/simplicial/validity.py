"""Checks that a mesh has no empty or overlapping cells, and fuses the parts that touch.

Every tolerance is relative to the size of the cells, so none depends on the unit of length.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from meshes.regions import MeshError
from meshes.simplicial.facets import (
    all_facets,
    bounding_balls,
    first_equal_row,
    pairs_within,
    simplex_distances,
)
from meshes.simplicial.simplices import determinants, format_point

# Points closer than this share of a cell's size coincide. Round-off in a file of single precision
# is far smaller.
_COINCIDENCE_TOLERANCE = 1e-3
_NO_THICKNESS = 1e-9  # As a share of a cell's width.
# For each shape, the corners of pairs of opposite faces, with each corner beside its opposite.
_OPPOSITE_FACES = {
    "quad": [([0, 1], [3, 2]), ([0, 3], [1, 2]), ([0, 1], [2, 3])],
    "wedge": [([0, 1, 2], [3, 4, 5])],
    "hexahedron": [
        *[([0, 1, 2, 3], [4, 5, 6, 7]), ([0, 1, 5, 4], [3, 2, 6, 7])],
        ([0, 3, 7, 4], [1, 2, 6, 5]),
    ],
}
_OVERLAP_PROBES = 2000  # About the most cells that are tested for lying within another part.
_FUSE_ADVICE = "fuse them in the mesher (in Gmsh, with BooleanFragments)"


def varying_axes(points: np.ndarray, dim: int) -> list[int]:
    """The `dim` coordinate axes along which the points vary.

    Raises `MeshError` if the points vary along more, as on a curved surface in space.
    """
    spread = np.ptp(points, axis=0)
    order = np.argsort(-spread, kind="stable")
    if len(spread) < dim:
        raise MeshError(f"has cells of dimension {dim}, but nodes of {len(spread)} coordinates")
    if (spread[order[dim:]] > max(1e-6 * spread[order[dim - 1]], 1e-12 * spread.max())).any():
        what, where, body = (
            ("a curve", "on the x axis", "surface or volume"),
            ("a surface", "in the xy plane", "volume"),
        )[dim - 1]
        raise MeshError(
            f"is {what} in space, and a mesh of dimension {dim} must lie {where}, or along other "
            f"axes; if it bounds a {body}, mesh that (in Gmsh, give it a physical group too)"
        )
    return sorted(order[:dim].tolist())


def has_no_thickness(points: np.ndarray, shape: str, cells: np.ndarray) -> np.ndarray:
    """Whether each cell consists of two opposite faces that coincide, as cohesive elements do."""
    found = np.zeros(len(cells), dtype=bool)
    for lower, upper in _OPPOSITE_FACES.get(shape, ()):
        rows = np.arange(len(cells))
        with np.errstate(invalid="ignore"):
            size = np.abs(points[cells[:, lower[0]]] - points[cells[:, lower[1]]]).max(axis=1)
            for one, other in zip(lower, upper, strict=True):
                gap = np.abs(points[cells[rows, one]] - points[cells[rows, other]]).max(axis=1)
                rows = rows[gap < _NO_THICKNESS * size[rows]]
        # A cell that repeats all nodes of its face joins nothing, and is a fault of the mesh.
        found[rows] |= (cells[rows][:, lower] != cells[rows][:, upper]).any(axis=1)
    return found


def _component_labels(count: int, blocks: list[np.ndarray]) -> np.ndarray:
    """Label each of `count` nodes with its connected component; each row of a block links nodes."""
    first = np.concatenate([np.repeat(rows[:, 0], rows.shape[1]) for rows in blocks])
    other = np.concatenate([rows.ravel() for rows in blocks])
    links = coo_array((np.ones(len(first), dtype=bool), (first, other)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def fuse_nodes(points: np.ndarray, blocks: list[np.ndarray]) -> np.ndarray:
    """Map each node to the first coincident node where separate parts touch, or else to itself.

    Nodes that coincide within one part are the two sides of a crack, and stay apart.
    """
    labels, size = _component_labels(len(points), blocks), np.full(len(points), np.inf)
    if not labels.any():
        return np.arange(len(points))
    for cells in blocks:
        edges = np.linalg.norm(points[cells] - points[np.roll(cells, 1, axis=1)], axis=2)
        np.minimum.at(size, cells, np.where(edges > 0, edges, np.inf).min(axis=1, keepdims=True))
    reach, tree = np.where(size < np.inf, _COINCIDENCE_TOLERANCE * size, 0), KDTree(points)
    close = np.flatnonzero(tree.query(points, k=2)[0][:, 1] <= reach)
    rows, other = pairs_within(tree, points[close], reach[close])
    one = close[rows]
    near = np.linalg.norm(points[one] - points[other], axis=1) <= reach[other]
    seam = np.c_[one, other][near & (labels[one] != labels[other])]
    return first_equal_row(_component_labels(len(points), [seam])[:, None])


def check(points: np.ndarray, cells: np.ndarray) -> list[str]:
    """Raise `MeshError` for empty or overlapping simplices, and return warnings of other faults.

    The warnings are for separate parts, and for faces that touch without sharing their nodes. The
    order of a cell's nodes is free, so a cell is inverted only if it folds over a neighbour.
    """
    ordered = np.sort(cells, axis=1)
    sizes = determinants(points, ordered)
    edges = np.linalg.norm(points[cells[:, 1:]] - points[cells[:, :1]], axis=2)
    if (flat := ~(np.abs(sizes) > 1e-12 * edges.prod(axis=1))).any():
        raise MeshError(
            f"has {flat.sum()} empty cells, of no volume, the first at "
            f"{format_point(points[cells[flat][0, 0]])}; remesh it there"
        )
    facets = all_facets(cells)
    first = first_equal_row(facets)
    sides = np.concatenate([np.sign(sizes) * (-1) ** i for i in range(cells.shape[1])])
    counts, balance = np.bincount(first)[first], np.bincount(first, sides)[first]
    if (folded := (counts > 2) | (np.abs(balance) > 1)).any():
        raise MeshError(
            "has inverted cells, which overlap their neighbours, the first at "
            f"{format_point(points[facets[folded][0]].mean(axis=0))}; remesh it there"
        )
    warnings = []
    labels = _component_labels(len(points), [cells])[cells[:, 0]]
    if (count := len(np.unique(labels))) > 1:
        _refuse_overlap(points, cells, labels)
        warnings.append(
            f"it has {count} separate parts that share no node; if they touch, {_FUSE_ADVICE}"
        )
    outer = np.flatnonzero(counts == 1)
    if len(seam := _nonconforming_facets(points[facets[outer]], np.abs(sizes)[outer % len(cells)])):
        warnings.append(
            f"{len(seam)} faces of cells, the first at {format_point(seam[0])}, lie against others "
            "without sharing their nodes, so no gradient acts across that seam; unless it is a "
            f"crack, remove its duplicate or hanging nodes, or {_FUSE_ADVICE}"
        )
    return warnings


def _refuse_overlap(points: np.ndarray, cells: np.ndarray, labels: np.ndarray) -> None:
    """Raise `MeshError` if the centre of a sampled cell lies in a cell of another connected part.

    `labels` gives each cell's part. The sample holds at least one cell of each.
    """
    corners = points[cells]
    centres, radii = bounding_balls(corners)
    sample = np.arange(0, len(cells), len(cells) // _OVERLAP_PROBES + 1)
    probes = np.union1d(sample, np.unique(labels, return_index=True)[1])
    hosts, near = pairs_within(KDTree(centres[probes]), centres, radii)
    foreign = labels[hosts] != labels[probes[near]]
    hosts, x = corners[hosts[foreign]], centres[probes[near[foreign]]]
    weights = np.linalg.solve((hosts[:, 1:] - hosts[:, :1]).mT, (x - hosts[:, 0])[:, :, None])
    inside = (weights > -1e-9).all(axis=(1, 2)) & (weights.sum(axis=(1, 2)) < 1 + 1e-9)
    if inside.any():
        raise MeshError(
            f"has parts that overlap, as at {format_point(x[inside][0])}; {_FUSE_ADVICE}"
        )


def _nonconforming_facets(corners: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The centres of the boundary facets that lie on another one, as at a crack or hanging node.

    `corners` (p, dim, dim) holds the boundary facets, and `sizes` the absolute determinants of
    their cells.
    """
    centres, radii = bounding_balls(corners)
    edges = corners[:, 1:] - corners[:, :1]
    heights = sizes / np.sqrt(np.abs(np.linalg.det(edges @ edges.mT)))
    # A facet's neighbour in the boundary is about this facet's least width from its centre.
    widths = sizes / heights / (2 * radii) if corners.shape[1] == 3 else radii
    reach = _COINCIDENCE_TOLERANCE * (
        np.minimum(heights, widths) if corners.shape[1] > 1 else heights
    )
    hosts, near = pairs_within(KDTree(centres), centres, radii + reach)
    hosts, near = hosts[hosts != near], near[hosts != near]
    on = simplex_distances(centres[near], corners[hosts]) <= np.minimum(reach[hosts], reach[near])
    return centres[np.unique(near[on])]
