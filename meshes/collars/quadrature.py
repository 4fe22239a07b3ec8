"""A collar made of points and weights. No derivative is taken there, so it needs no cells."""

import math
from dataclasses import dataclass

import numpy as np

from meshes.regions import MeshError
from meshes.simplicial.simplices import mean_width
from meshes.voxels.coverage import MOST_LATTICE, cover

_SLACK = 1e-6  # Keeps round-off, and so the unit of length, from deciding a count.
_PER_CELL = 2  # About the most points for each simplex of Ω, unless the kernel needs more.
_ACROSS = 8  # The points across the collar that the kernel needs.


@dataclass(frozen=True)
class Band:
    """A quadrature of all that lies outside Ω and within `thickness` of it, holes included."""

    points: np.ndarray
    weights: np.ndarray
    thickness: float


def make_band(points: np.ndarray, cells: np.ndarray, thickness: float) -> Band:
    """The centroid and the measure of what the simplices leave of each cell of a lattice.

    The lattice fits Ω's bounding box and is about as fine as Ω, so it is refined along with it.
    """
    dim, low, sides = points.shape[1], points.min(axis=0), np.ptp(points, axis=0)
    around = float(np.prod(sides + 2 * thickness))
    spare = ((around - sides.prod()) / (_PER_CELL * len(cells))) ** (1 / dim)
    least = (around / MOST_LATTICE) ** (1 / dim)
    width = max(mean_width(points, cells), min(spare, thickness / _ACROSS), least)
    if least > thickness:
        raise MeshError(
            f"Ω spreads too far to make a collar only {thickness:g} thick around it; mesh the "
            "collar in the file, or widen the kernel"
        )
    shape = np.maximum(np.floor(sides / min(width, thickness) + 0.5 + _SLACK), 1).astype(int)
    # A plate that is thinner than one cell must not make the collar's cells as thin.
    spacing = np.where(sides < width / 2, width, sides / shape)
    places = (points - low) / spacing
    found = cover(places, cells, shape)
    touched = found[0] > _SLACK
    nodes = np.clip(places - _SLACK, 0, shape - 1).astype(int)
    touched[tuple(nodes.T)] |= not touched.any()
    near, margin = surroundings(touched, spacing, thickness)
    index = np.argwhere(near) - margin
    boxed = ((index >= 0) & (index < shape)).all(axis=1)
    covered = np.zeros((len(index), 1 + dim))
    covered[boxed] = found[:, *index[boxed].T].T
    kept = covered[:, 0] < 1 - 10 * _SLACK
    free = 1 - covered[kept, :1]
    centres = index[kept] + 0.5 - np.clip(covered[kept, 1:] / free, -0.5, 0.5)
    return Band(low + centres * spacing, free[:, 0] * spacing.prod(), thickness)


def lattice_band(points: np.ndarray, spacing: np.ndarray, thickness: float) -> Band:
    """For an Ω whose nodes lie on a lattice: the lattice's other points near it."""
    low = points.min(axis=0)
    index = np.rint((points - low) / spacing).astype(int)
    nodes = np.zeros(index.max(axis=0) + 1, dtype=bool)
    nodes[tuple(index.T)] = True
    near, margin = surroundings(nodes, spacing, thickness)
    near[tuple((index + margin).T)] = False
    outside = low + (np.argwhere(near) - margin) * spacing
    return Band(outside, np.full(len(outside), spacing.prod()), thickness)


def surroundings(
    marked: np.ndarray, spacing: np.ndarray, thickness: float
) -> tuple[np.ndarray, np.ndarray]:
    """What lies less than the thickness and one cell from a mark, and the padding of each axis."""
    from scipy.ndimage import distance_transform_edt

    margin = np.ceil(thickness / spacing - _SLACK).astype(int)
    if math.prod((marked.shape + 2 * margin).tolist()) > 8 * MOST_LATTICE:
        raise MeshError(f"a collar {thickness:g} thick has too many points; narrow the kernel")
    padded = np.pad(marked, np.c_[margin, margin])
    distance = distance_transform_edt(~padded, sampling=spacing / spacing.max())
    return distance < thickness / spacing.max() + 1 - _SLACK, margin
