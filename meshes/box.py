"""Boxes in one to three dimensions, uniform inside and graded in the collar."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI

# isort: split
import dolfinx

from meshes.tagged import MeshError, TaggedMesh, tag_cells


def collar_offsets(thickness: int, *, graded: bool) -> np.ndarray:
    """Distances of the collar's grid lines from Ω, in cells of Ω, from 0 to `thickness`.

    A graded cell is the largest power of two that is at most half its distance from Ω. That keeps
    the grid lines on the lattice, and the cells small where the kernel weighs most.
    """
    offsets = [0]
    while (last := offsets[-1]) < thickness:
        width = 1 << max(last.bit_length() - 2, 0) if graded else 1
        offsets.append(min(last + width, thickness))
    return np.array(offsets)


def grid_lines(
    size: Sequence[float], cells: int, collar: float, *, graded: bool
) -> tuple[list[np.ndarray], tuple[float, ...]]:
    """For each axis, the lattice indices of the grid lines and the lattice spacing."""
    lines, spacing = [], []
    for length in size:
        count = max(1, round(cells * length / max(size)))
        width = length / count
        # The slack keeps a collar of exactly k cells from becoming k + 1 by round-off.
        offsets = collar_offsets(math.ceil(collar / width * (1 - 1e-12)), graded=graded)[1:]
        lines.append(np.concatenate([-offsets[::-1], np.arange(count + 1), count + offsets]))
        spacing.append(width)
    return lines, tuple(spacing)


def box_mesh(
    size: Sequence[float],
    cells: int,
    collar: float,
    *,
    graded: bool = True,
    comm: MPI.Intracomm = MPI.COMM_SELF,
) -> TaggedMesh:
    """Mesh Ω = (0, size[0]) × ... and a collar around it. Collective on `comm`.

    Args:
        size: Side lengths, one for each dimension.
        cells: Cells along the longest side. The other sides get the count that makes their cells
            most nearly as wide.
        collar: Least thickness of Ω_I, rounded up to whole cells. Zero gives no collar.
        graded: Whether the collar's cells widen away from Ω.
        comm: The ranks that share the mesh.
    """
    if not 1 <= len(size) <= 3 or not all(0 < length < math.inf for length in size):
        raise MeshError(f"a box has one to three positive side lengths, not {list(size)}")
    if cells < 1 or not 0 <= collar < math.inf:
        raise MeshError(f"a box needs cells ≥ 1 and collar ≥ 0, not {cells} and {collar}")
    lines, spacing = grid_lines(size, cells, collar, graded=graded)
    counts = [len(line) - 1 for line in lines]
    create: Callable[..., dolfinx.mesh.Mesh] = (
        dolfinx.mesh.create_unit_interval,
        dolfinx.mesh.create_unit_square,
        dolfinx.mesh.create_unit_cube,
    )[len(size) - 1]
    mesh = create(comm, *counts, ghost_mode=dolfinx.mesh.GhostMode.none)

    x = mesh.geometry.x
    inside = np.ones(len(x), dtype=bool)
    for axis, line in enumerate(lines):
        x[:, axis] = line[np.rint(x[:, axis] * counts[axis]).astype(int)] * spacing[axis]
        inside &= np.abs(x[:, axis] - size[axis] / 2) < (size[axis] + spacing[axis]) / 2
    in_domain = inside[mesh.geometry.dofmaps[0]].all(axis=1)
    return TaggedMesh(mesh, tag_cells(mesh, in_domain), spacing)
