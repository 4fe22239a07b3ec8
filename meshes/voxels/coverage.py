"""The share of each cell of a lattice that a simplex mesh covers, by ray casting."""

import numpy as np

from meshes.simplicial.facets import all_facets, on_boundary

# By dimension, the rays per cell along each axis but the last.
_RAYS_PER_CELL = {1: 1, 2: 64, 3: 12}
# Each ray is slightly off the middle of its strip, so that none meets a vertex or an edge of a
# regular mesh.
_RAY_OFFSET = 0.5 + 1e-4 * np.array([2**0.5, -(3**0.5)])
_CHUNK = 1 << 18  # Pairs of a ray and a facet in memory at a time.

MAX_LATTICE_CELLS = 20_000_000
"""The most cells of a lattice around the domain, all of which are held in memory."""


def cell_coverage(points: np.ndarray, cells: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The share of each lattice cell that a simplex mesh covers, and that part's first moments.

    The lattice has `shape` unit cells and starts at the origin, and the points lie within it. Rays
    along the last axis enter and leave the mesh at its boundary, and are integrated exactly
    between. The result has the shape (1 + dim, *shape): first the shares, and then the moment about
    the cell's centre along each axis.
    """
    dim, rays = len(shape), _RAYS_PER_CELL[len(shape)]
    corners, entering = _crossed_facets(points, cells)
    corners[:, :, :-1] = corners[:, :, :-1] * rays - _RAY_OFFSET[: dim - 1]
    first = np.ceil(corners[:, :, :-1].min(axis=1)).astype(np.int64)
    spans = np.floor(corners[:, :, :-1].max(axis=1)).astype(np.int64) + 1 - first
    inverses = np.linalg.inv(corners[:, 1:, :-1] - corners[:, :1, :-1])
    ends = np.cumsum(spans.prod(axis=1))
    # A crossing adds a part to its own cell, and a whole to that cell and all above it.
    within, above = np.zeros((2, 1 + dim, shape.prod()))
    for start in range(0, ends[-1], _CHUNK):
        number = np.arange(start, min(start + _CHUNK, ends[-1]))
        facet = np.searchsorted(ends, number, side="right")
        rest, ray = ends[facet] - 1 - number, first[facet]
        for axis in range(dim - 1):
            rest, step = np.divmod(rest, spans[facet, axis])
            ray[:, axis] += step
        barycentric = np.einsum("pi,pij->pj", ray - corners[facet, 0, :-1], inverses[facet])
        hit = (barycentric >= 0).all(axis=1) & (barycentric.sum(axis=1) <= 1)
        facet, ray, heights = facet[hit], ray[hit], corners[facet[hit], :, -1]
        height = heights[:, 0] + (barycentric[hit] * (heights[:, 1:] - heights[:, :1])).sum(axis=1)
        layer = np.clip(height.astype(np.int64), 0, shape[-1] - 1)
        cell = np.ravel_multi_index((*(ray // rays).T, layer), tuple(shape))
        below, sign = height - layer, entering[facet] / rays ** (dim - 1)
        for row, lever_arm in enumerate([1, *((ray % rays + 0.5) / rays - 0.5).T]):
            np.add.at(within[row], cell, -sign * lever_arm * below)
            np.add.at(above[row], cell, sign * lever_arm)
        np.add.at(within[dim], cell, sign * below * (1 - below) / 2)
    return within.reshape(-1, *shape) + above.reshape(-1, *shape).cumsum(axis=-1)


def _crossed_facets(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The boundary facets that rays along the last axis can cross.

    Returns their corners, and for each +1 if a ray enters the mesh there, or −1 if it leaves.
    """
    facets = all_facets(cells)
    boundary = np.flatnonzero(on_boundary(facets))
    corner, cell = np.divmod(boundary, len(cells))
    opposite = points[np.sort(cells[cell], axis=1)[np.arange(len(cell)), corner]]
    corners = points[facets[boundary]]
    edges = np.concatenate([corners[:, 1:], opposite[:, None]], axis=1) - corners[:, :1]
    projected_size = np.linalg.det(edges[:, :-1, :-1])
    crossed = np.abs(projected_size) > 1e-12
    return corners[crossed], np.sign(projected_size * np.linalg.det(edges))[crossed]
