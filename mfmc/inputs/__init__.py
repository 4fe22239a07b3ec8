"""The laws of the random inputs, and repeatable streams of their values."""

__all__ = ["dependence", "laws", "sensitivity_groups", "streams"]
