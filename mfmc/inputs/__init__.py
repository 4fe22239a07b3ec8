"""The probability distributions (laws) of the random inputs θ, and reproducible draws of θ."""

__all__ = ["dependence", "laws", "sensitivity_groups", "streams"]
