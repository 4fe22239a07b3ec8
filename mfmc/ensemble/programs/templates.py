"""Text with placeholders, such as `{name}` or `{name:8.3f}`. Other braces stay as they are."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from mfmc.errors import FatalError

FORMAT = r"(?:[ 0]?[<>^])?[-+ ]?#?(?P<width>\d*)(?:\.(?P<precision>\d+))?[eEfFgG]"
"""The pattern of the formats that a placeholder may have: Python's for floating-point numbers."""

# `${name}` is a variable of the program's own language.
_PLACEHOLDER = re.compile(rf"(?<!\$)\{{(?P<name>[^{{}}:\n]+)(?::(?P<format>{FORMAT}))?\}}")


class Placeholder(NamedTuple):
    """One placeholder in a text.

    Attributes:
        text: All of it, with its braces.
        format: What follows the colon, or "".
        column: The width of the column that it fills, or 0. A width such as that of `1.6e`, which
            leaves no room before the point, means no column.
    """

    text: str
    name: str
    format: str
    column: int

    def written(self, value: float) -> str:
        """The value as this placeholder writes it."""
        return format(value, self.format) if self.format else format_number(value)

    def overflow(self, value: float) -> str:
        """A message if the value is wider than the placeholder's column, or else ""."""
        written = self.written(value)
        if not 0 < self.column < len(written):
            return ""
        return (
            f"{self.text} has a width of {self.column}, but {written} takes {len(written)}, and "
            "would spill into the next column; write fewer digits, or leave out the width"
        )


def format_number(value: float) -> str:
    """The number as text, without loss. A whole number has no point, to be read as an integer."""
    return str(int(value)) if value.is_integer() and abs(value) < 2**53 else repr(value)


def find_placeholders(text: str) -> Iterator[Placeholder]:
    """All that has the form of a placeholder in the text, whatever its name."""
    return map(_as_placeholder, _PLACEHOLDER.finditer(text))


def placeholders(text: str) -> set[str]:
    """The names of the placeholders in the text."""
    return {placeholder.name for placeholder in find_placeholders(text)}


def fill(text: str, values: Mapping[str, float | str]) -> str:
    """The text with each placeholder replaced by its value. One that has no value is kept.

    Raises:
        FatalError: If a value is too wide for its column.
    """

    def replacement(match: re.Match[str]) -> str:
        placeholder, value = _as_placeholder(match), values.get(match["name"], match[0])
        if isinstance(value, str):
            return value
        if message := placeholder.overflow(value):
            raise FatalError(message)
        return placeholder.written(value)

    return _PLACEHOLDER.sub(replacement, text)


def _as_placeholder(match: re.Match[str]) -> Placeholder:
    width, precision = (int(match[group] or 0) for group in ("width", "precision"))
    column = width if width > precision + 1 else 0
    return Placeholder(match[0], match["name"], match["format"] or "", column)
