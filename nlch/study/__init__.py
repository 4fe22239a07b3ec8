"""Reading and checking what users write."""

__all__ = [
    "cases",
    "checks",
    "encoding",
    "functions",
    "inputs",
    "laws",
    "levels",
    "load",
    "sampling",
    "schema",
    "tables",
    "theta",
]
