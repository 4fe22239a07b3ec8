"""Draws the cells of any mesh on a uniform grid, so that their values can be read as pixels."""

import math

import numpy as np

from meshes.formats.datasets import Simplices
from meshes.simplicial.simplices import determinants
from nlch.problem.readers.grids import Grid

# A mesh that is not made of voxels is drawn with so many pixels for each cell, within these bounds.
_PIXELS_PER_CELL, _FEWEST_PIXELS, _MOST_PIXELS = 32, 1 << 18, 1 << 22
_MOST_VOXELS = 50_000_000
_CHUNK = 1 << 18  # Pairs of a simplex and a pixel in memory at a time.


def cell_numbers(mesh: Simplices) -> Grid:
    """For each pixel of a grid over the mesh, the row of its cell in the cell arrays, or −1."""
    corners = mesh.points[mesh.cells]
    box = np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
    sides, dim = box[1] - box[0], box.shape[1]
    corners = (corners - box[0]) / sides
    volumes = np.abs(determinants(mesh.points, mesh.cells)) / math.factorial(dim) / sides.prod()
    count = len(np.unique(mesh.source_cells))

    shape = np.rint(1 / np.ptp(corners, axis=1).max(axis=0))
    on_lattice = np.abs(corners * shape - np.rint(corners * shape)).max() < 1e-3
    fills_voxels = abs(volumes.sum() * shape.prod() / count - 1) < 1e-3
    if on_lattice and fills_voxels and shape.prod() <= _MOST_VOXELS:
        numbers = np.full(shape.astype(int), -1)
        numbers[tuple(np.rint(corners.min(axis=1) * shape).astype(int).T)] = mesh.source_cells
        return Grid(numbers, box, cells=True)

    pixels = np.clip(_PIXELS_PER_CELL * count / volumes.sum(), _FEWEST_PIXELS, _MOST_PIXELS)
    shape = np.ceil(sides * (pixels / sides.prod()) ** (1 / dim)).clip(1, pixels).astype(int)
    solid = volumes > 1e-12 * volumes.mean()
    return Grid(_drawn(corners[solid] * shape, mesh.source_cells[solid], shape), box, cells=True)


def _drawn(corners: np.ndarray, labels: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The label of the simplex at one point of each pixel, or −1. Coordinates are in pixels.

    The point is random, with a fixed seed. The pixels' centres would shift a flat interface by up
    to half a pixel, and so change the phase fraction.
    """
    found = np.full(shape.prod(), -1)
    offsets = np.random.default_rng(0).random((len(found), len(shape)))
    first = corners.min(axis=1).astype(int).clip(0, shape - 1)
    spans = corners.max(axis=1).astype(int).clip(0, shape - 1) + 1 - first
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    ends = np.cumsum(spans.prod(axis=1))
    for start in range(0, ends[-1], _CHUNK):
        pair = np.arange(start, min(start + _CHUNK, ends[-1]))
        simplex = np.searchsorted(ends, pair, side="right")
        rest, place = ends[simplex] - 1 - pair, first[simplex]
        for axis in range(len(shape)):
            rest, step = np.divmod(rest, spans[simplex, axis])
            place[:, axis] += step
        pixel = np.ravel_multi_index(tuple(place.T), tuple(shape))
        x = place + offsets[pixel] - corners[simplex, 0]
        barycentric = np.einsum("pi,pij->jp", x, inverses[simplex])
        hit = (barycentric.min(axis=0) >= 0) & (barycentric.sum(axis=0) <= 1)
        found[pixel[hit]] = labels[simplex[hit]]
    return found.reshape(shape)
