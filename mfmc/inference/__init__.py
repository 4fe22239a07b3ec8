"""From values to statistics and intervals. Pure."""

__all__ = [
    "diagnostics",
    "extrapolation",
    "failures",
    "functionals",
    "indices",
    "intervals",
    "limits",
    "means",
    "replicates",
]
