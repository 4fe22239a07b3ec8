"""The thickness of the collar of an unstructured mesh."""

import itertools

import numpy as np
from scipy.spatial import KDTree


def collar_thickness(points: np.ndarray, cells: np.ndarray, in_domain: np.ndarray) -> float:
    """The least distance from a node of Ω to the boundary of the whole mesh.

    Args:
        points: Coordinates, shape (n, dim).
        cells: Simplices, shape (m, dim + 1).
        in_domain: Whether each simplex lies in Ω, shape (m,).
    """
    outer = _boundary_facets(cells)
    inner = np.unique(_boundary_facets(cells[in_domain]))
    if np.isin(inner, outer).any():
        return 0.0
    tree = KDTree(points[inner])
    corners = points[outer]
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    # No facet is nearer to a node than its centre's distance less its radius.
    bound = tree.query(centres)[0].min()
    near = tree.query_ball_point(centres, bound + radii)
    facets = np.repeat(np.arange(len(outer)), [len(nodes) for nodes in near])
    nodes = np.fromiter(itertools.chain.from_iterable(near), dtype=int)
    return float(_distances(tree.data[nodes], corners[facets]).min(initial=bound))


def _boundary_facets(cells: np.ndarray) -> np.ndarray:
    ordered = np.sort(cells, axis=1)
    facets = np.concatenate([np.delete(ordered, i, axis=1) for i in range(cells.shape[1])])
    unique, counts = np.unique(facets, axis=0, return_counts=True)
    return unique[counts == 1]


def _distances(x: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """Distance from each x (p, dim) to its simplex (p, k, dim): to its plane, or else to a face."""
    offset = x - simplices[:, 0]
    corners = simplices.shape[1]
    if corners == 1:
        return np.linalg.norm(offset, axis=1)
    edges = simplices[:, 1:] - simplices[:, :1]
    weights = np.linalg.solve(edges @ edges.mT, edges @ offset[:, :, None])
    within = (weights >= 0).all(axis=(1, 2)) & (weights.sum(axis=(1, 2)) <= 1)
    to_plane = np.linalg.norm(offset - (weights * edges).sum(axis=1), axis=1)
    to_faces = [_distances(x, np.delete(simplices, i, axis=1)) for i in range(corners)]
    return np.where(within, to_plane, np.min(to_faces, axis=0))
