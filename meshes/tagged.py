"""A mesh whose cells are tagged as Ω or Ω_I."""

from dataclasses import dataclass

import numpy as np

from meshes.runtime import MPI  # noqa: F401  (it must load before DOLFINx)

# isort: split
import dolfinx

from meshes.collars.quadrature import Band
from meshes.regions import COLLAR, DOMAIN


@dataclass(frozen=True)
class TaggedMesh:
    """A simplex mesh of Ω ∪ Ω_I.

    Attributes:
        mesh: The DOLFINx mesh.
        tags: `DOMAIN` or `COLLAR` for each cell.
        spacing: If Ω is a box that holds every point of a lattice through the origin, and all
            other vertices lie on that lattice too, its spacing along each axis. Likewise if Ω is
            `masked`. Otherwise None.
        summary: For a file, one line on what was read and what was done to it.
        warnings: Where the file may not mean what it was taken for.
        periodic: On a lattice, for each axis, whether the two ends of Ω are the same place.
        band: Ω_I as points and weights, where the mesh has no cells for it. Every rank holds all.
        masked: Whether Ω is only some cells of its lattice, which may then lie anywhere.
    """

    mesh: dolfinx.mesh.Mesh
    tags: dolfinx.mesh.MeshTags
    spacing: tuple[float, ...] | None = None
    summary: str = ""
    warnings: tuple[str, ...] = ()
    periodic: tuple[bool, ...] = ()
    band: Band | None = None
    masked: bool = False


def tag_cells(mesh: dolfinx.mesh.Mesh, in_domain: np.ndarray) -> dolfinx.mesh.MeshTags:
    """Tags from one truth value for each local cell."""
    cells = np.arange(len(in_domain), dtype=np.int32)
    values = np.where(in_domain, DOMAIN, COLLAR).astype(np.int32)
    tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim, cells, values)
    tags.name = "regions"
    return tags
