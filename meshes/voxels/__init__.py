"""Ω on a regular lattice: voxel masks, and the share of each voxel that a mesh covers."""

__all__ = ["coverage", "masks"]
