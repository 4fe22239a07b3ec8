"""Readers of mesh files, one module for each format. None of them needs DOLFINx."""

__all__ = ["contents", "datasets", "encoding", "readers"]
