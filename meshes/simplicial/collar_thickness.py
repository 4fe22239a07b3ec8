"""The thickness of the collar of an unstructured mesh."""

import numpy as np
from scipy.spatial import KDTree

from meshes.simplicial.facets import (
    boundary_facets,
    bounding_balls,
    pairs_within,
    simplex_distances,
)


def collar_thickness(points: np.ndarray, cells: np.ndarray, in_domain: np.ndarray) -> float:
    """The collar's thickness: the least distance from a node of Ω to the whole mesh's boundary.

    Args:
        points: Coordinates, shape (n, dim).
        cells: Simplices, shape (m, dim + 1).
        in_domain: Whether each simplex lies in the domain Ω, shape (m,).
    """
    outer = boundary_facets(cells)
    inner = np.unique(boundary_facets(cells[in_domain]))
    if np.isin(inner, outer).any():
        return 0.0
    tree = KDTree(points[inner])
    corners = points[outer]
    centres, radii = bounding_balls(corners)
    # No facet is nearer to a node than its centre's distance less its radius.
    bound = tree.query(centres)[0].min()
    facets, nodes = pairs_within(tree, centres, bound + radii)
    return float(simplex_distances(tree.data[nodes], corners[facets]).min(initial=bound))
