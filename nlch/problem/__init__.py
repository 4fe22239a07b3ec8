"""A study made into meshes, a simulation and `mfmc` models."""

__all__ = [
    "bounds",
    "checkpoints",
    "earlier",
    "former",
    "identity",
    "levels",
    "memory",
    "meshing",
    "models",
    "raster",
    "recording",
    "series",
    "solver",
    "sources",
]
