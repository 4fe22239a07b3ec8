"""From values to statistics and intervals. Pure."""

__all__ = ["diagnostics", "extrapolation", "functionals", "limits", "means", "replicates"]
