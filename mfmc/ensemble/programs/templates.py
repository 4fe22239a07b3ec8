"""Text with placeholders, such as `{name}` or `{name:8.3f}`. All other braces stay as they are."""

import difflib
import re
from collections.abc import Collection, Mapping

from mfmc.errors import InputError

# Group 1 is the name and group 2 the format. `${name}` is a variable of the program's own language.
_PLACEHOLDER = re.compile(r"(?<!\$)\{([^{}:\n]+)(?::([-+ ]?\d*(?:\.\d+)?[eEfFgG]))?\}")
_POSSIBLE_PLACEHOLDER = re.compile(r"\$?\{\s*([\w.]+)\s*(?::[^{}\n]*)?\}")


def format_number(value: float) -> str:
    """The number as text, without loss. A whole number has no point, to be read as an integer."""
    return str(int(value)) if value.is_integer() and abs(value) < 2**53 else repr(value)


def placeholders(text: str) -> set[str]:
    """The names of the placeholders in the text."""
    return {match[1] for match in _PLACEHOLDER.finditer(text)}


def fill(text: str, values: Mapping[str, float | str]) -> str:
    """The text with each placeholder replaced by its value. One that has no value is kept."""

    def replacement(match: re.Match[str]) -> str:
        value = values.get(match[1], match[0])
        if isinstance(value, str):
            return value
        return format(value, match[2]) if match[2] else format_number(value)

    return _PLACEHOLDER.sub(replacement, text)


def refuse_misspelt(text: str, names: Collection[str], where: str) -> None:
    """Raise `InputError` if the text has braces that nearly name one of the unused `names`.

    A program may read a placeholder that was left unfilled as 0, and say nothing. `where` is what
    the message calls the text.
    """
    unused = {name.lower(): name for name in set(names) - placeholders(text)}
    for match in _POSSIBLE_PLACEHOLDER.finditer(text):
        if not placeholders(match[0]) & set(names):
            for near in difflib.get_close_matches(match[1].lower(), unused, n=1, cutoff=0.8):
                raise InputError(
                    f"{where} has {match[0]}, which would stay as it is; write {{{unused[near]}}}"
                )
