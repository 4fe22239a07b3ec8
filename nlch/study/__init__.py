"""Reading and checking what users write."""

__all__ = [
    "cases",
    "checks",
    "encoding",
    "failures",
    "foreign",
    "functions",
    "geometry",
    "inputs",
    "laws",
    "levels",
    "load",
    "pool",
    "sampling",
    "schema",
    "tables",
    "theta",
    "words",
]
