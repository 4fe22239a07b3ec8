"""From moments, costs and a budget to groups and counts. Pure."""

__all__ = ["allocation", "cases", "groups", "methods", "moments", "plans", "surrogate"]
