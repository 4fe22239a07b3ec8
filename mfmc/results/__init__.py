"""The plain data that calls return, which `asdict` makes fit for JSON, and how it prints."""

__all__ = [
    "curves",
    "estimate",
    "failures",
    "limit",
    "records",
    "sensitivity",
    "tables",
    "text",
    "validation",
    "words",
]
