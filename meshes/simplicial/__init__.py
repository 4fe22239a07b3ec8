"""Geometry and topology of simplex meshes held as NumPy arrays. Nothing here needs DOLFINx."""

__all__ = ["collar_thickness", "facets", "shapes", "simplices", "validity"]
