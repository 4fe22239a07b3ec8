"""Multigrid predictors: fast solvers of one time step, whose solution SNES then checks.

`obstacle` solves the paper's model on a box, `coupled` any model on a box, and `unstructured` any
model on any mesh. The last two share `equations`, `iteration` and `anderson`.
"""

__all__ = ["coupled", "obstacle", "unstructured"]
