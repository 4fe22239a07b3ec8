"""What a program wrote: numbers or JSON, as C, Fortran, a script or Windows would write them."""

import json
import re
from pathlib import Path
from typing import Any

from mfmc.model import named_outputs, not_finite

_MOST_BYTES = 1 << 20

# Fortran writes 1.5D+02, and leaves the letter out of 1.5-102.
_NUMBER = re.compile(
    r"(?P<digits>[-+]?(?:\d+\.?\d*|\.\d+))(?:[edq](?P<power>[-+]?\d+)|(?P<bare>[-+]\d{3}))?"
    r"|(?P<word>[-+]?(?:nan|inf(?:inity)?))",
    re.IGNORECASE | re.ASCII,
)
_IN_JSON = re.compile(rf'"(?:[^"\\]|\\.)*"|{_NUMBER.pattern}', _NUMBER.flags)


def read_answer(path: Path, what: str) -> dict[str, float]:
    """The outputs by name. Raises `ValueError` with a reason that calls the file `what`."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError:
        raise ValueError(f"it did not write {what}") from None
    if len(data) > _MOST_BYTES:
        raise ValueError(f"{what} is larger than 1 MiB")
    text = data.decode(json.detect_encoding(data), "replace").replace("−", "-")
    if not (text := text.strip().strip("\ufeff\x1a").strip()):
        raise ValueError(f"{what} is empty")
    try:
        outputs = named_outputs(_json(text) if text[0] in "{[" else _numbers(text))
    except (TypeError, ValueError, RecursionError) as error:
        raise ValueError(f"{what} must hold numbers, or a JSON object of them: {error}") from None
    if reason := not_finite(outputs):
        raise ValueError(reason)
    return outputs


def _value(found: re.Match[str]) -> float:
    return float(found["word"] or f"{found['digits']}e{found['power'] or found['bare'] or 0}")


def _numbers(text: str) -> list[float]:
    for word in text.split():
        parts = word.strip(",;").split(",")
        if len(parts) > 1 and not all("." in part for part in parts):
            raise ValueError(f"the comma in {word!r:.40} may be a decimal one; write a point")
    values = []
    for word in re.split(r"\s*[,;]\s*|\s+", text.rstrip(",;").rstrip()):
        if not (found := _NUMBER.fullmatch(word)):
            raise ValueError(f"it has {word!r:.40}")
        values.append(_value(found))
    return values


def _json(text: str) -> Any:
    def standard(found: re.Match[str]) -> str:
        return found[0] if found[0][0] == '"' else json.dumps(_value(found))

    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise ValueError("it names an output twice")
        return dict(pairs)

    return json.loads(_IN_JSON.sub(standard, text), object_pairs_hook=once_each)
