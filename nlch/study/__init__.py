"""Reading and checking what users write."""

__all__ = [
    "cases",
    "checks",
    "encoding",
    "functions",
    "inputs",
    "laws",
    "load",
    "schema",
    "tables",
    "theta",
]
