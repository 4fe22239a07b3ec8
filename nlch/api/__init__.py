"""The calls that `nlch` exports, and that every command goes through."""

__all__ = ["convergence", "ensembles", "jobs", "sensitivities", "solves", "studies"]
