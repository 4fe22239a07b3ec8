"""A mesh whose cells are tagged as the domain Ω or as its collar Ω_I."""

from dataclasses import dataclass

import numpy as np

from meshes.runtime import MPI  # noqa: F401  (it must load before DOLFINx)

# isort: split
import dolfinx

from meshes.collars.quadrature import CollarQuadrature
from meshes.regions import COLLAR, DOMAIN


@dataclass(frozen=True)
class TaggedMesh:
    """A simplex mesh of Ω ∪ Ω_I.

    Attributes:
        mesh: The DOLFINx mesh.
        tags: `DOMAIN` or `COLLAR` for each cell.
        spacing: If all vertices lie on a lattice, its spacing along each axis; otherwise None.
            Unless `masked`, the lattice passes through the origin, and Ω is a box that holds every
            lattice point within it.
        summary: For a file, one line on what was read and what was done to it.
        warnings: Messages on where the file may have been misunderstood.
        periodic: On a lattice, for each axis, whether the two ends of Ω are the same place.
        band: Ω_I as a quadrature rule, if the mesh has no cells for it. Every rank holds it whole.
        masked: Whether Ω is a voxel mask: any set of cells of a lattice with any origin.
    """

    mesh: dolfinx.mesh.Mesh
    tags: dolfinx.mesh.MeshTags
    spacing: tuple[float, ...] | None = None
    summary: str = ""
    warnings: tuple[str, ...] = ()
    periodic: tuple[bool, ...] = ()
    band: CollarQuadrature | None = None
    masked: bool = False


def tag_cells(mesh: dolfinx.mesh.Mesh, in_domain: np.ndarray) -> dolfinx.mesh.MeshTags:
    """DOLFINx tags for this rank's cells: `DOMAIN` where `in_domain` is true, else `COLLAR`."""
    cells = np.arange(len(in_domain), dtype=np.int32)
    values = np.where(in_domain, DOMAIN, COLLAR).astype(np.int32)
    tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim, cells, values)
    tags.name = "regions"
    return tags
