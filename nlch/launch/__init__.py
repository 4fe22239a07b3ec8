"""Starting a job on MPI ranks, and ending it on all of them after an error or Ctrl-C."""

__all__ = ["collective", "interrupts", "spawn"]
