"""TOML as people type it: slips with only one possible meaning are mended, others named."""

import re
import tomllib
from typing import Any

from mfmc import InputError

_TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0\u202f\u3000", '"""\'\'--   ', "\u200b\ufeff")
_COMMA_NUMBER = r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?"


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The table in the text. Only a line that TOML itself rejects is ever changed."""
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
            mended = "" if _is_title(lines, at) else _mend(line, place)
            if mended == line:
                cause = str(error)[: where.start()].strip().lower()
                if "\\" in line:
                    cause += "; write a path with / or in single quotes"
                elif re.search(r"=\s*[A-Za-z]", line):
                    cause += "; text needs quotes"
                raise InputError(f"{place} is not valid TOML ({cause}): {line.strip()}") from None
            lines[at] = mended


def parse_value(text: str, source: str) -> Any:
    """A value typed on the command line: TOML if it is that, otherwise plain text."""
    for line in (f"value = {text}", _mend(f"value = {text}", source)):
        try:
            return tomllib.loads(line)["value"]
        except tomllib.TOMLDecodeError:
            continue
    return text


def _is_title(lines: list[str], at: int) -> bool:
    """Whether the line is words above all keys, and no mistyped key or header."""
    above = all(not line.strip() or line.lstrip().startswith("#") for line in lines[:at])
    below = any("=" in line for line in lines[at + 1 :])
    return above and below and not re.search(r"[=\[\]]|^\s*[A-Za-z_]+\.\w", lines[at])


def _mend(line: str, place: str) -> str:
    if (plain := line.translate(_TYPOGRAPHY)) != line:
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
    if re.fullmatch(_COMMA_NUMBER, value):
        value = value.replace(",", ".")
    elif ";" in value.rstrip("; "):
        value = value.replace(",", ".").replace(";", ",")
    elif value.lower() in ("true", "false"):
        value = value.lower()
    value = re.sub(r"(?<![\w.])\.(?=\d)", "0.", value.rstrip("; "))
    return key + re.sub(r"(?<=\d)\.(?![\w.])", ".0", value) + comment
