"""Whether cells fill a body once and hang together. Every tolerance is relative to the cells."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from meshes.regions import MeshError
from meshes.simplicial.facets import all_facets, balls, distances, equal_rows, pairs_within
from meshes.simplicial.simplices import determinants, place

_TOUCHING = 1e-3  # Of a cell's size. Files in single precision part a seam by far less.
_PROBES = 2000
_FUSE = "fuse them in the mesher (in Gmsh, with BooleanFragments)"


def flat_axes(points: np.ndarray, dim: int) -> list[int]:
    """The `dim` axes along which the points spread."""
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


def parts(count: int, blocks: list[np.ndarray]) -> np.ndarray:
    """A label for each of so many nodes, which is the same for those that rows link."""
    first = np.concatenate([np.repeat(rows[:, 0], rows.shape[1]) for rows in blocks])
    other = np.concatenate([rows.ravel() for rows in blocks])
    links = coo_array((np.ones(len(first), dtype=bool), (first, other)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def fused(points: np.ndarray, blocks: list[np.ndarray]) -> np.ndarray:
    """For each node, the first at the same place on a seam between parts, or else itself.

    Nodes that coincide within one part are the lips of a crack, and stay apart.
    """
    labels, size = parts(len(points), blocks), np.full(len(points), np.inf)
    if not labels.any():
        return np.arange(len(points))
    for cells in blocks:
        edges = np.linalg.norm(points[cells] - points[np.roll(cells, 1, axis=1)], axis=2)
        np.minimum.at(size, cells, np.where(edges > 0, edges, np.inf).min(axis=1, keepdims=True))
    reach, tree = np.where(size < np.inf, _TOUCHING * size, 0), KDTree(points)
    close = np.flatnonzero(tree.query(points, k=2)[0][:, 1] <= reach)
    rows, other = pairs_within(tree, points[close], reach[close])
    one = close[rows]
    near = np.linalg.norm(points[one] - points[other], axis=1) <= reach[other]
    seam = np.c_[one, other][near & (labels[one] != labels[other])]
    return equal_rows(parts(len(points), [seam])[:, None])


def check(points: np.ndarray, cells: np.ndarray) -> list[str]:
    """Refuse simplices that are empty or overlap, and warn of those that fail to meet.

    The order of a cell's nodes is free, so a cell is inverted only if it folds over a neighbour.
    """
    ordered = np.sort(cells, axis=1)
    sizes = determinants(points, ordered)
    edges = np.linalg.norm(points[cells[:, 1:]] - points[cells[:, :1]], axis=2)
    if (flat := ~(np.abs(sizes) > 1e-12 * edges.prod(axis=1))).any():
        raise MeshError(
            f"has {flat.sum()} empty cells, of no volume, the first at "
            f"{place(points[cells[flat][0, 0]])}; remesh it there"
        )
    facets = all_facets(cells)
    first = equal_rows(facets)
    sides = np.concatenate([np.sign(sizes) * (-1) ** i for i in range(cells.shape[1])])
    counts, balance = np.bincount(first)[first], np.bincount(first, sides)[first]
    if (folded := (counts > 2) | (np.abs(balance) > 1)).any():
        raise MeshError(
            "has inverted cells, which overlap their neighbours, the first at "
            f"{place(points[facets[folded][0]].mean(axis=0))}; remesh it there"
        )
    found = []
    labels = parts(len(points), [cells])[cells[:, 0]]
    if (count := len(np.unique(labels))) > 1:
        _refuse_overlap(points, cells, labels)
        found.append(f"it has {count} separate parts that share no node; if they touch, {_FUSE}")
    outer = np.flatnonzero(counts == 1)
    if len(seam := _against_others(points[facets[outer]], np.abs(sizes)[outer % len(cells)])):
        found.append(
            f"{len(seam)} faces of cells, the first at {place(seam[0])}, lie against others "
            "without sharing their nodes, so no gradient acts across that seam; unless it is a "
            f"crack, remove its duplicate or hanging nodes, or {_FUSE}"
        )
    return found


def _refuse_overlap(points: np.ndarray, cells: np.ndarray, labels: np.ndarray) -> None:
    """Look for the centres of some cells, at least one of each part, in the cells of others."""
    corners = points[cells]
    centres, radii = balls(corners)
    spread = np.arange(0, len(cells), len(cells) // _PROBES + 1)
    probes = np.union1d(spread, np.unique(labels, return_index=True)[1])
    hosts, near = pairs_within(KDTree(centres[probes]), centres, radii)
    foreign = labels[hosts] != labels[probes[near]]
    hosts, x = corners[hosts[foreign]], centres[probes[near[foreign]]]
    weights = np.linalg.solve((hosts[:, 1:] - hosts[:, :1]).mT, (x - hosts[:, 0])[:, :, None])
    inside = (weights > -1e-9).all(axis=(1, 2)) & (weights.sum(axis=(1, 2)) < 1 + 1e-9)
    if inside.any():
        raise MeshError(f"has parts that overlap, as at {place(x[inside][0])}; {_FUSE}")


def _against_others(corners: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The centres of the boundary facets (p, dim, dim) that lie on another boundary facet."""
    centres, radii = balls(corners)
    edges = corners[:, 1:] - corners[:, :1]
    heights = sizes / np.sqrt(np.abs(np.linalg.det(edges @ edges.mT)))
    # A facet's neighbour in the boundary is about this facet's least width from its centre.
    widths = sizes / heights / (2 * radii) if corners.shape[1] == 3 else radii
    reach = _TOUCHING * (np.minimum(heights, widths) if corners.shape[1] > 1 else heights)
    hosts, near = pairs_within(KDTree(centres), centres, radii + reach)
    hosts, near = hosts[hosts != near], near[hosts != near]
    on = distances(centres[near], corners[hosts]) <= np.minimum(reach[hosts], reach[near])
    return centres[np.unique(near[on])]
