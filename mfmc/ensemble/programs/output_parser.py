"""Parsing a program's output: numbers or JSON, in the notations of C, Fortran and scripts."""

import json
import re
from pathlib import Path
from typing import Any

from mfmc.model import named_outputs, non_finite_message

_MAX_BYTES = 1 << 20

# Fortran writes 1.5D+02, and leaves the letter out of 1.5-102.
_NUMBER = re.compile(
    r"(?P<digits>[-+]?(?:\d+\.?\d*|\.\d+))(?:[edq](?P<power>[-+]?\d+)|(?P<bare>[-+]\d{3}))?"
    r"|(?P<word>[-+]?(?:nan|inf(?:inity)?))",
    re.IGNORECASE | re.ASCII,
)
_STRING_OR_NUMBER = re.compile(rf'"(?:[^"\\]|\\.)*"|{_NUMBER.pattern}', _NUMBER.flags)


def read_outputs(path: Path, what: str) -> dict[str, float]:
    """Read a program's output file, and return its finite numbers by name.

    Raises:
        ValueError: If the file is missing or holds anything else. The message calls it `what`.
    """
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError:
        raise ValueError(f"it did not write {what}") from None
    if len(data) > _MAX_BYTES:
        raise ValueError(f"{what} is larger than 1 MiB")
    text = data.decode(json.detect_encoding(data), "replace").replace("−", "-")
    if not (text := text.strip().strip("\ufeff\x1a").strip()):
        raise ValueError(f"{what} is empty")
    try:
        outputs = named_outputs(_parse_json(text) if text[0] in "{[" else _parse_numbers(text))
    except (TypeError, ValueError, RecursionError) as error:
        raise ValueError(f"{what} must hold numbers, or a JSON object of them: {error}") from None
    if reason := non_finite_message(outputs):
        raise ValueError(reason)
    return outputs


def _to_float(match: re.Match[str]) -> float:
    """The value of a match of `_NUMBER`."""
    return float(match["word"] or f"{match['digits']}e{match['power'] or match['bare'] or 0}")


def _parse_numbers(text: str) -> list[float]:
    """The numbers in a text that separates them by white space, commas or semicolons.

    Raises `ValueError` for any other word, and for a comma that may be a decimal mark.
    """
    for word in text.split():
        parts = word.strip(",;").split(",")
        if len(parts) > 1 and not all("." in part for part in parts):
            raise ValueError(f"the comma in {word!r:.40} may be a decimal one; write a point")
    values = []
    for word in re.split(r"\s*[,;]\s*|\s+", text.rstrip(",;").rstrip()):
        if not (match := _NUMBER.fullmatch(word)):
            raise ValueError(f"it has {word!r:.40}")
        values.append(_to_float(match))
    return values


def _parse_json(text: str) -> Any:
    """Parse JSON whose numbers may have any notation of `_NUMBER`. No key may be repeated."""

    def in_json_notation(match: re.Match[str]) -> str:
        return match[0] if match[0][0] == '"' else json.dumps(_to_float(match))

    def refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise ValueError("it names an output twice")
        return dict(pairs)

    return json.loads(
        _STRING_OR_NUMBER.sub(in_json_notation, text), object_pairs_hook=refuse_repeated_keys
    )
