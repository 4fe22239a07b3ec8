"""Getting a job onto MPI ranks, and ending it on all of them alike."""

__all__ = ["interrupts", "processes", "spawn", "world"]
