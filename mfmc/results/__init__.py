"""The plain data that calls return, which `asdict` makes fit for JSON, and how it prints."""

__all__ = [
    "curves",
    "estimate",
    "explanations",
    "failures",
    "formatting",
    "limit",
    "records",
    "sensitivity",
    "tables",
    "validation",
]
