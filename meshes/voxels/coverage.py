"""How much of each cell of a lattice a simplex mesh covers."""

import numpy as np

from meshes.simplicial.facets import all_facets, on_boundary

_RAYS = {1: 1, 2: 64, 3: 12}  # To a cell, along each axis but the last.
# Off the middle of its strip, so that no ray meets a vertex or an edge of a regular mesh.
_AIM = 0.5 + 1e-4 * np.array([2**0.5, -(3**0.5)])
_CHUNK = 1 << 18


MOST_LATTICE = 20_000_000
"""Cells of a lattice around Ω, which is held whole."""


def cover(points: np.ndarray, cells: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The covered share of each cell, and then its first moments about the cell's centre.

    The lattice has unit cells and starts at the origin, and the points lie within it. Rays along
    the last axis enter and leave the mesh at its boundary, and are integrated exactly between.
    The result has the shape (1 + dim, *shape).
    """
    dim, rays = len(shape), _RAYS[len(shape)]
    corners, entering = _boundary(points, cells)
    corners[:, :, :-1] = corners[:, :, :-1] * rays - _AIM[: dim - 1]
    first = np.ceil(corners[:, :, :-1].min(axis=1)).astype(np.int64)
    spans = np.floor(corners[:, :, :-1].max(axis=1)).astype(np.int64) + 1 - first
    inverses = np.linalg.inv(corners[:, 1:, :-1] - corners[:, :1, :-1])
    ends = np.cumsum(spans.prod(axis=1))
    within, above = np.zeros((2, 1 + dim, shape.prod()))
    for start in range(0, ends[-1], _CHUNK):
        number = np.arange(start, min(start + _CHUNK, ends[-1]))
        facet = np.searchsorted(ends, number, side="right")
        rest, ray = ends[facet] - 1 - number, first[facet]
        for axis in range(dim - 1):
            rest, step = np.divmod(rest, spans[facet, axis])
            ray[:, axis] += step
        weights = np.einsum("pi,pij->pj", ray - corners[facet, 0, :-1], inverses[facet])
        hit = (weights >= 0).all(axis=1) & (weights.sum(axis=1) <= 1)
        facet, ray, heights = facet[hit], ray[hit], corners[facet[hit], :, -1]
        height = heights[:, 0] + (weights[hit] * (heights[:, 1:] - heights[:, :1])).sum(axis=1)
        layer = np.clip(height.astype(np.int64), 0, shape[-1] - 1)
        cell = np.ravel_multi_index((*(ray // rays).T, layer), tuple(shape))
        below, sign = height - layer, entering[facet] / rays ** (dim - 1)
        for row, arm in enumerate([1, *((ray % rays + 0.5) / rays - 0.5).T]):
            np.add.at(within[row], cell, -sign * arm * below)
            np.add.at(above[row], cell, sign * arm)
        np.add.at(within[dim], cell, sign * below * (1 - below) / 2)
    return within.reshape(-1, *shape) + above.reshape(-1, *shape).cumsum(axis=-1)


def _boundary(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the facets that rays cross, and +1 or −1 for where they enter or leave."""
    facets = all_facets(cells)
    lone = np.flatnonzero(on_boundary(facets))
    corner, cell = np.divmod(lone, len(cells))
    facing = points[np.sort(cells[cell], axis=1)[np.arange(len(cell)), corner]]
    corners = points[facets[lone]]
    edges = np.concatenate([corners[:, 1:], facing[:, None]], axis=1) - corners[:, :1]
    shadow = np.linalg.det(edges[:, :-1, :-1])
    crossed = np.abs(shadow) > 1e-12
    return corners[crossed], np.sign(shadow * np.linalg.det(edges))[crossed]
