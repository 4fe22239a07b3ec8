"""Readers of mesh files, one module for each format. None of them needs DOLFINx."""

__all__ = ["child_process", "contents", "datasets", "encoding", "hdf5", "readers"]
