"""Text with places such as `{name}` for the inputs. All other braces stay as they are."""

import difflib
import re
from collections.abc import Collection, Mapping

from mfmc.errors import InputError

# `${name}` is a variable of the program's own language.
_PLACE = re.compile(r"(?<!\$)\{([^{}:\n]+)(?::([-+ ]?\d*(?:\.\d+)?[eEfFgG]))?\}")
_NEARLY_A_PLACE = re.compile(r"\$?\{\s*([\w.]+)\s*(?::[^{}\n]*)?\}")


def number(value: float) -> str:
    """With every digit. A whole number has no point, so that it can be read as an integer."""
    return str(int(value)) if value.is_integer() and abs(value) < 2**53 else repr(value)


def places(text: str) -> set[str]:
    return {found[1] for found in _PLACE.finditer(text)}


def fill(text: str, values: Mapping[str, float | str]) -> str:
    def replacement(found: re.Match[str]) -> str:
        value = values.get(found[1], found[0])
        if isinstance(value, str):
            return value
        return format(value, found[2]) if found[2] else number(value)

    return _PLACE.sub(replacement, text)


def refuse_misspelt(text: str, names: Collection[str], where: str) -> None:
    """A program may read a place that was left unfilled as 0, and say nothing."""
    unused = {name.lower(): name for name in set(names) - places(text)}
    for found in _NEARLY_A_PLACE.finditer(text):
        if not places(found[0]) & set(names):
            for near in difflib.get_close_matches(found[1].lower(), unused, 1, 0.8):
                raise InputError(
                    f"{where} has {found[0]}, which would stay as it is; write {{{unused[near]}}}"
                )
