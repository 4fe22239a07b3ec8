"""From moments, costs and a budget to groups and counts. Pure."""

__all__ = [
    "allocation",
    "cases",
    "groups",
    "indices",
    "levels",
    "methods",
    "moments",
    "plans",
    "screening",
    "several",
    "surrogate",
    "tolerances",
]
