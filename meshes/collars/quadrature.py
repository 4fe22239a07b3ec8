"""Generates the collar Ω_I around a domain Ω as a quadrature rule: points and weights.

The model takes no derivative in the collar, so it needs no cells there.
"""

import math
from dataclasses import dataclass

import numpy as np

from meshes.regions import MeshError
from meshes.simplicial.simplices import mean_width
from meshes.voxels.coverage import MAX_LATTICE_CELLS, cell_coverage

_SLACK = 1e-6  # Keeps round-off, and so the unit of length, from deciding a count.
# About the most collar points per simplex of Ω, unless the kernel needs more.
_POINTS_PER_SIMPLEX = 2
_POINTS_ACROSS = 8  # The points across the collar's thickness that resolve the kernel.


@dataclass(frozen=True)
class CollarQuadrature:
    """A quadrature rule for the region outside Ω and within `thickness` of it, holes included."""

    points: np.ndarray
    weights: np.ndarray
    thickness: float


def mesh_collar_quadrature(
    points: np.ndarray, cells: np.ndarray, thickness: float
) -> CollarQuadrature:
    """Build a quadrature rule for a collar of this thickness around a simplex mesh of Ω.

    A lattice is laid over Ω and its surroundings. The part of each nearby lattice cell that Ω does
    not cover gives one point, its centroid, with its measure as the weight. The lattice fits Ω's
    bounding box and is about as fine as the mesh, so it is refined along with it.
    """
    dim, low, sides = points.shape[1], points.min(axis=0), np.ptp(points, axis=0)
    padded_volume = float(np.prod(sides + 2 * thickness))
    budget_width = ((padded_volume - sides.prod()) / (_POINTS_PER_SIMPLEX * len(cells))) ** (
        1 / dim
    )
    min_width = (padded_volume / MAX_LATTICE_CELLS) ** (1 / dim)
    width = max(mean_width(points, cells), min(budget_width, thickness / _POINTS_ACROSS), min_width)
    if min_width > thickness:
        raise MeshError(
            f"Ω spreads too far to make a collar only {thickness:g} thick around it; mesh the "
            "collar in the file, or widen the kernel"
        )
    shape = np.maximum(np.floor(sides / min(width, thickness) + 0.5 + _SLACK), 1).astype(int)
    # A plate that is thinner than one cell must not make the collar's cells as thin.
    spacing = np.where(sides < width / 2, width, sides / shape)
    lattice_points = (points - low) / spacing
    coverage = cell_coverage(lattice_points, cells, shape)
    touched = coverage[0] > _SLACK
    nodes = np.clip(lattice_points - _SLACK, 0, shape - 1).astype(int)
    touched[tuple(nodes.T)] |= not touched.any()
    near, margin = _dilate(touched, spacing, thickness)
    index = np.argwhere(near) - margin
    in_box = ((index >= 0) & (index < shape)).all(axis=1)
    covered = np.zeros((len(index), 1 + dim))
    covered[in_box] = coverage[:, *index[in_box].T].T
    kept = covered[:, 0] < 1 - 10 * _SLACK
    uncovered = 1 - covered[kept, :1]
    centres = index[kept] + 0.5 - np.clip(covered[kept, 1:] / uncovered, -0.5, 0.5)
    return CollarQuadrature(low + centres * spacing, uncovered[:, 0] * spacing.prod(), thickness)


def lattice_collar_quadrature(
    points: np.ndarray, spacing: np.ndarray, thickness: float
) -> CollarQuadrature:
    """Build the collar's quadrature rule for a domain whose nodes lie on a lattice.

    The points are the other lattice points near the domain, each with a cell's measure as weight.
    """
    low = points.min(axis=0)
    index = np.rint((points - low) / spacing).astype(int)
    nodes = np.zeros(index.max(axis=0) + 1, dtype=bool)
    nodes[tuple(index.T)] = True
    near, margin = _dilate(nodes, spacing, thickness)
    near[tuple((index + margin).T)] = False
    outside = low + (np.argwhere(near) - margin) * spacing
    return CollarQuadrature(outside, np.full(len(outside), spacing.prod()), thickness)


def _dilate(
    marked: np.ndarray, spacing: np.ndarray, thickness: float
) -> tuple[np.ndarray, np.ndarray]:
    """Dilate a boolean lattice array by `thickness` plus one cell, in Euclidean distance.

    Returns the dilated array, and the number of cells by which each axis was padded at both ends.
    """
    from scipy.ndimage import distance_transform_edt

    margin = np.ceil(thickness / spacing - _SLACK).astype(int)
    if math.prod((marked.shape + 2 * margin).tolist()) > 8 * MAX_LATTICE_CELLS:
        raise MeshError(f"a collar {thickness:g} thick has too many points; narrow the kernel")
    padded = np.pad(marked, np.c_[margin, margin])
    distance = distance_transform_edt(~padded, sampling=spacing / spacing.max())
    return distance < thickness / spacing.max() + 1 - _SLACK, margin
