"""Reads a mesh file into a DOLFINx mesh, distributed over MPI ranks."""

from pathlib import Path

from meshes.runtime import MPI

# isort: split
import basix.ufl
import dolfinx
import numpy as np
import ufl

from meshes.body import Body, read_body
from meshes.collars.quadrature import lattice_collar_quadrature, mesh_collar_quadrature
from meshes.regions import DEFAULT_COLLAR_TAG, DEFAULT_DOMAIN_TAG, Tags
from meshes.tagged import TaggedMesh, tag_cells


def read_mesh(
    path: str | Path,
    collar: float,
    *,
    domain_tag: Tags = DEFAULT_DOMAIN_TAG,
    collar_tag: Tags = DEFAULT_COLLAR_TAG,
    scale: float = 1.0,
    comm: MPI.Intracomm = MPI.COMM_SELF,
) -> TaggedMesh:
    """Read a mesh file as simplices; see docs/meshes.md. Collective on `comm`.

    Args:
        path: A Gmsh, XDMF, Abaqus, VTK, Exodus, MED or Medit file.
        collar: The least thickness that Ω_I must have. If the file has no collar, one is made, of
            points and weights. With zero, only Ω is read.
        domain_tag: The numbers or names of the groups of cells in Ω. If it is not given, Ω is
            all but the collar.
        collar_tag: Likewise for Ω_I. If it is not given, tag 2 is the collar if it surrounds tag 1.
        scale: Multiplies the file's coordinates.
        comm: The ranks that share the mesh.

    Raises:
        MeshError: On every rank, if the file cannot be read or its mesh cannot be used.
    """
    # Every rank reads, so that every rank meets the same error.
    body = read_body(Path(path), collar, domain_tag=domain_tag, collar_tag=collar_tag, scale=scale)
    return distribute(body, comm)


def distribute(body: Body, comm: MPI.Intracomm) -> TaggedMesh:
    """Build the distributed DOLFINx mesh of a body, with a quadrature collar if it needs one.

    Every rank must hold the whole body. Collective on `comm`.
    """
    points, cells, dim = body.points, body.cells, body.points.shape[1]
    band = None
    if body.made_collar and body.spacing:
        band = lattice_collar_quadrature(points, np.array(body.spacing), body.made_collar)
    elif body.made_collar:
        band = mesh_collar_quadrature(points, cells, body.made_collar)
    shape = ("interval", "triangle", "tetrahedron")[dim - 1]
    element = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(dim,)))
    if comm.rank > 0:
        points, cells = points[:0], cells[:0]
    mesh = dolfinx.mesh.create_mesh(comm, cells, element, points)
    tags = tag_cells(mesh, body.in_domain[mesh.topology.original_cell_index])
    return TaggedMesh(
        mesh, tags, body.spacing, body.summary, body.warnings, band=band, masked=bool(body.spacing)
    )
