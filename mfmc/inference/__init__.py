"""From values to statistics and intervals. Pure."""

__all__ = ["diagnostics", "functionals", "means", "replicates"]
