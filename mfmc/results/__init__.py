"""The dataclasses that the public calls return, and the text that they print.

`dataclasses.asdict` makes a result fit for JSON, so the field names are a stored format. A field
that an earlier release did not store needs a default. The "fine" model is the high-fidelity one,
and the "main" samples are those of the estimate itself, as opposed to the pilot's.
"""

__all__ = [
    "curves",
    "estimate",
    "explanations",
    "failures",
    "formatting",
    "from_json",
    "limit",
    "records",
    "sensitivity",
    "tables",
    "validation",
]
