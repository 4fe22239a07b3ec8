"""Getting values: identity, the store and the ranks. The only room with MPI, files or a clock."""

__all__ = ["evaluation", "identity", "parallel", "programs", "storage"]
