"""DOLFINx meshes of a domain Ω and the collar Ω_I around it."""

from meshes.box import box_mesh
from meshes.files import read_mesh
from meshes.tagged import COLLAR, DOMAIN, MeshError, TaggedMesh

__all__ = ["COLLAR", "DOMAIN", "MeshError", "TaggedMesh", "box_mesh", "read_mesh"]
