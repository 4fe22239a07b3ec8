"""From values to statistics and intervals. Pure."""

__all__ = [
    "diagnostics",
    "extrapolation",
    "failures",
    "functionals",
    "intervals",
    "limits",
    "means",
    "replicates",
    "sobol_indices",
]
