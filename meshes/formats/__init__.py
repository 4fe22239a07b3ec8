"""What a mesh file holds, with one reader to a format and no DOLFINx."""

__all__ = ["contents", "encoding", "readers"]
