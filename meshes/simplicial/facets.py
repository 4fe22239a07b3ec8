"""The facets of a simplex mesh, and distances to them."""

import itertools

import numpy as np
from scipy.spatial import KDTree


def first_equal_row(rows: np.ndarray) -> np.ndarray:
    """For each row, the index of the first row that equals it."""
    order = np.lexsort(rows.T)
    ordered = rows[order]
    new = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    first = np.empty(len(rows), dtype=np.int64)
    first[order] = order[new][np.cumsum(new) - 1]
    return first


def all_facets(cells: np.ndarray) -> np.ndarray:
    """The facets of all m simplices, each as a row of sorted nodes, with shared ones repeated.

    Row i·m + c is the facet of cell c opposite its i-th lowest node.
    """
    ordered = np.sort(cells, axis=1)
    return np.concatenate([np.delete(ordered, i, axis=1) for i in range(cells.shape[1])])


def on_boundary(facets: np.ndarray) -> np.ndarray:
    """Whether each row of `all_facets` belongs to one cell only, and so lies on the boundary."""
    first = first_equal_row(facets)
    return np.bincount(first)[first] == 1


def boundary_facets(cells: np.ndarray) -> np.ndarray:
    """The facets that belong to only one simplex, each as a row of sorted nodes."""
    facets = all_facets(cells)
    return facets[on_boundary(facets)]


def pairs_within(tree: KDTree, x: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find all pairs (i, j) for which point j of the tree lies within `radii[i]` of `x[i]`.

    Returns the array of the i and the array of the j.
    """
    near = tree.query_ball_point(x, radii)
    rows = np.repeat(np.arange(len(x)), [len(points) for points in near])
    return rows, np.fromiter(itertools.chain.from_iterable(near), dtype=int)


def bounding_balls(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A ball around each of the simplices (p, k, dim): its centroid, and the least radius there."""
    centres = corners.mean(axis=1)
    return centres, np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)


def simplex_distances(x: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """The distance from each point x (p, dim) to the simplex (p, k, dim) in the same row.

    If the projection of x onto the simplex's plane falls outside it, a face is nearest.
    """
    offset = x - simplices[:, 0]
    corners = simplices.shape[1]
    if corners == 1:
        return np.linalg.norm(offset, axis=1)
    edges = simplices[:, 1:] - simplices[:, :1]
    weights = np.linalg.solve(edges @ edges.mT, edges @ offset[:, :, None])
    within = (weights >= 0).all(axis=(1, 2)) & (weights.sum(axis=(1, 2)) <= 1)
    to_plane = np.linalg.norm(offset - (weights * edges).sum(axis=1), axis=1)
    to_faces = [simplex_distances(x, np.delete(simplices, i, axis=1)) for i in range(corners)]
    return np.where(within, to_plane, np.min(to_faces, axis=0))
