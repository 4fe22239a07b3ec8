"""From values to statistics and intervals. Pure."""

__all__ = [
    "diagnostics",
    "extrapolation",
    "functionals",
    "intervals",
    "limits",
    "means",
    "replicates",
]
