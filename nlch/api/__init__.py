"""The Python calls that `nlch` exports, and that the commands are built on."""

__all__ = ["convergence", "ensembles", "jobs", "sensitivities", "solution", "solves", "studies"]
