"""Multigrid predictors, which solve a step's system fast and hand the result to SNES to check."""

__all__ = ["coupled", "obstacle", "unstructured"]
