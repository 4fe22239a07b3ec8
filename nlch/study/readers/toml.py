"""Parses TOML, repairing the typing errors that have only one possible meaning."""

import re
import tomllib
from collections.abc import Collection
from typing import Any

from mfmc import InputError
from nlch.study.readers.numbers import looks_numeric

_TO_ASCII = str.maketrans("“”„‘’−–\u00a0\u202f\u3000", '"""\'\'--   ', "\u200b\ufeff")
_DECIMAL_COMMA_NUMBER = r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?"
_TABLE_HEADER = re.compile(r"""\s*\[+([\s"']*[A-Za-z][^\],]*)\]+\s*(#.*)?$""")


def parse_toml(text: str, source: str, list_keys: Collection[str] = ()) -> dict[str, Any]:
    """Parse a TOML text into a dict. Only a line that TOML itself rejects is ever repaired.

    Raises `InputError` for a line that cannot be repaired. `source` names the text in the message.
    `list_keys` are the dotted keys that take a list, where a comma is no decimal mark.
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
            _refuse_bare_list(_dotted_key(lines, at), line.partition("=")[2], list_keys, place)
            repaired = "" if _is_title(lines, at) else _repair_line(line, place)
            if repaired == line:
                cause = str(error)[: where.start()].strip().lower()
                if "\\" in line:
                    cause += "; write a path with / or in single quotes"
                elif re.search(r"=\s*[A-Za-z]", line):
                    cause += "; text needs quotes"
                raise InputError(f"{place} is not valid TOML ({cause}): {line.strip()}") from None
            lines[at] = repaired


def parse_value(text: str, key: str, list_keys: Collection[str]) -> Any:
    """Parse the value of `--set key=`: as TOML if possible, otherwise as plain text."""
    _refuse_bare_list(key.lower(), text, list_keys, "--set")
    for line in (f"value = {text}", _repair_line(f"value = {text}", f"--set {key}")):
        try:
            return tomllib.loads(line)["value"]
        except tomllib.TOMLDecodeError:
            continue
    return text


def _dotted_key(lines: list[str], at: int) -> str:
    """The key in the line of index `at`, with the name of its table, in lower case."""
    tables = map(_TABLE_HEADER.match, reversed(lines[:at]))
    table = next((f"{found[1]}." for found in tables if found), "")
    return re.sub(r"""[\s"']""", "", table + lines[at].partition("=")[0]).lower()


def _refuse_bare_list(key: str, text: str, list_keys: Collection[str], place: str) -> None:
    """Raise `InputError` if a key that takes a list has numbers such as 2,1 without brackets."""
    value = text.translate(_TO_ASCII).partition("#")[0].strip().rstrip("; ")
    items = [item.strip() for item in value.split(",")]
    if key.removeprefix("fidelity.") not in list_keys or len(items) < 2:
        return
    # No item of a list has a leading zero, so 0,05 has one meaning.
    if all(map(looks_numeric, items)) and not re.fullmatch(r"[+-]?\d+,0\d+", value):
        one_number = re.fullmatch(_DECIMAL_COMMA_NUMBER, value)
        raise InputError(
            f"{place}: {key} takes a list, so write {value} as [{', '.join(items)}]"
            + f", or as {value.replace(',', '.')} if it is one number" * bool(one_number)
        )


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
    elif ";" in value.rstrip("; ") and value.startswith(("[", "{")):
        value = value.replace(",", ".").replace(";", ",")
    elif value.lower() in ("true", "false"):
        value = value.lower()
    value = re.sub(r"(?<![\w.])\.(?=\d)", "0.", value.rstrip("; "))
    return key + re.sub(r"(?<=\d)\.(?![\w.])", ".0", value) + comment
