"""Parses TOML, repairing the typing errors that have only one possible meaning."""

import re
import tomllib
from typing import Any

from mfmc import InputError

_TO_ASCII = str.maketrans("“”„‘’−–\u00a0\u202f\u3000", '"""\'\'--   ', "\u200b\ufeff")
_DECIMAL_COMMA_NUMBER = r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?"


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Parse a TOML text into a dict. Only a line that TOML itself rejects is ever repaired.

    Raises `InputError` for a line that cannot be repaired. `source` names the text in the message.
    """
    if not text.strip():  # More likely a failed save than a wish for every default.
        raise InputError(f"{source} is empty; for the paper's problem, name no study")
    lines = text.split("\n")
    while True:
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except tomllib.TOMLDecodeError as error:
            where = re.search(r"\(at line (\d+), column \d+\)$", str(error))
            if not where:
                raise InputError(f"{source} is not valid TOML: {error}") from None
            at = int(where[1]) - 1
            line, place = lines[at], f"{source}, line {at + 1}"
            repaired = "" if _is_title(lines, at) else _repair_line(line, place)
            if repaired == line:
                cause = str(error)[: where.start()].strip().lower()
                if "\\" in line:
                    cause += "; write a path with / or in single quotes"
                elif re.search(r"=\s*[A-Za-z]", line):
                    cause += "; text needs quotes"
                raise InputError(f"{place} is not valid TOML ({cause}): {line.strip()}") from None
            lines[at] = repaired


def parse_value(text: str, source: str) -> Any:
    """Parse a value typed on the command line: as TOML if possible, otherwise as plain text."""
    for line in (f"value = {text}", _repair_line(f"value = {text}", source)):
        try:
            return tomllib.loads(line)["value"]
        except tomllib.TOMLDecodeError:
            continue
    return text


def _is_title(lines: list[str], at: int) -> bool:
    """Whether the line of index `at` is a title above all keys, and no mistyped key or table."""
    above = all(not line.strip() or line.lstrip().startswith("#") for line in lines[:at])
    below = any("=" in line for line in lines[at + 1 :])
    return above and below and not re.search(r"[=\[\]]|^\s*[A-Za-z_]+\.\w", lines[at])


def _repair_line(line: str, place: str) -> str:
    """The line with one round of typing errors repaired, or unchanged if it has none.

    Repaired are typographic quotes, dashes and spaces, decimal commas, semicolons in lists or at
    the end, `True` and `FALSE`, and numbers such as `.5` and `5.`. Raises `InputError` for a number
    like 1,234, which could have decimals or thousands.
    """
    if (plain := line.translate(_TO_ASCII)) != line:
        return plain
    match = re.fullmatch(r"([^=#]+=\s*)([^#\"']*?)(\s*(?:#.*)?)", line)
    if not match:
        return line
    key, value, comment = match.groups()
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", value):
        raise InputError(
            f"{place}: {value} could be {value.replace(',', '.')} or {value.replace(',', '')}; "
            "write one of these"
        )
    if re.fullmatch(_DECIMAL_COMMA_NUMBER, value):
        value = value.replace(",", ".")
    elif ";" in value.rstrip("; "):
        value = value.replace(",", ".").replace(";", ",")
    elif value.lower() in ("true", "false"):
        value = value.lower()
    value = re.sub(r"(?<![\w.])\.(?=\d)", "0.", value.rstrip("; "))
    return key + re.sub(r"(?<=\d)\.(?![\w.])", ".0", value) + comment
