"""Boxes in one to three dimensions, uniform inside and graded in the collar."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from meshes.runtime import MPI

# isort: split
import basix.ufl
import dolfinx
import ufl

from meshes.collars.grid_lines import grid_lines
from meshes.regions import MeshError
from meshes.tagged import TaggedMesh, tag_cells


def box_mesh(
    size: Sequence[float],
    cells: int,
    collar: float,
    *,
    graded: bool = True,
    periodic: bool | Sequence[bool] = False,
    comm: MPI.Intracomm = MPI.COMM_SELF,
) -> TaggedMesh:
    """Mesh Ω = (0, size[0]) × ... and a collar around it. Collective on `comm`.

    Args:
        size: Side lengths, one for each dimension.
        cells: Cells along the longest side. The other sides get the count that makes their cells
            most nearly as wide.
        collar: Least thickness of Ω_I, rounded up to whole cells. Zero gives no collar.
        graded: Whether the collar's cells widen away from Ω.
        periodic: For all axes or for each, whether it is periodic. A periodic axis has no collar.
        comm: The ranks that share the mesh.
    """
    if not 1 <= len(size) <= 3 or not all(0 < length < math.inf for length in size):
        raise MeshError(f"a box has one to three positive side lengths, not {list(size)}")
    if cells < 1 or not 0 <= collar < math.inf:
        raise MeshError(f"a box needs cells ≥ 1 and collar ≥ 0, not {cells} and {collar}")
    if np.ndim(periodic) and np.size(periodic) != len(size):
        raise MeshError(f"periodic needs one entry for each of the {len(size)} axes")
    periodic_axes = tuple(np.broadcast_to(periodic, len(size)).astype(bool).tolist())
    lines, spacing = grid_lines(
        size, cells, [0 if wraps else collar for wraps in periodic_axes], graded=graded
    )
    counts = [len(line) - 1 for line in lines]
    create: Callable[..., dolfinx.mesh.Mesh] = (
        dolfinx.mesh.create_unit_interval,
        dolfinx.mesh.create_unit_square,
        dolfinx.mesh.create_unit_cube,
    )[len(size) - 1]
    if len(size) == 3 and comm.size == 1:
        mesh = _tiled_unit_cube(create(comm, 1, 1, 1), counts)
    else:
        mesh = create(comm, *counts, ghost_mode=dolfinx.mesh.GhostMode.none)

    x = mesh.geometry.x
    inside = np.ones(len(x), dtype=bool)
    for axis, line in enumerate(lines):
        x[:, axis] = line[np.rint(x[:, axis] * counts[axis]).astype(int)] * spacing[axis]
        inside &= np.abs(x[:, axis] - size[axis] / 2) < (size[axis] + spacing[axis]) / 2
    in_domain = inside[mesh.geometry.dofmaps[0]].all(axis=1)
    return TaggedMesh(mesh, tag_cells(mesh, in_domain), spacing, periodic=periodic_axes)


def _tiled_unit_cube(cube: dolfinx.mesh.Mesh, counts: list[int]) -> dolfinx.mesh.Mesh:
    """Mesh the unit cube, on one rank, with `counts` copies along each axis of a one-cell mesh.

    The tetrahedra are those of `dolfinx.mesh.create_unit_cube`. That function orders them through
    the graph of all their faces, which takes more memory than a solve.
    """
    comm, geometry, shape = cube.comm, cube.geometry, [count + 1 for count in counts]
    x = np.stack(np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij"), axis=-1)
    numbers = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
    pattern = numbers[tuple(geometry.x.round().astype(int).T)][geometry.dofmaps[0]]
    cells = (numbers[:-1, :-1, :-1].reshape(-1, 1, 1) + pattern).reshape(-1, 4)
    nodes, owned = (dolfinx.common.IndexMap(comm, n) for n in (numbers.size, len(cells)))
    topology = dolfinx.cpp.mesh.Topology(
        cube.topology.cell_type,
        nodes,
        owned,
        dolfinx.cpp.graph.AdjacencyList_int32(cells),
        np.arange(len(cells)),
    )
    tiled = dolfinx.mesh.create_geometry(
        nodes, cells, geometry.cmaps[0], x.reshape(-1, 3), np.arange(numbers.size)
    )
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))
    return dolfinx.mesh.Mesh(
        dolfinx.cpp.mesh.Mesh_float64(comm, topology, tiled._cpp_object), domain
    )
