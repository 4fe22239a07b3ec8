"""Parsing a program's output: numbers, CSV or JSON, in the notations of C, Fortran and scripts."""

import csv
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
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[edq][-+]?\d+)?", _NUMBER.flags)
_THOUSANDS_COMMAS = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+\.\d+", _NUMBER.flags)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%")  # But no spreadsheet's error value, as #N/A.


class AmbiguousOutputError(ValueError):
    """An output can be read in two ways.

    That depends on its values, so to count the sample as failed would bias the estimate.
    """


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
        is_csv = path.suffix.lower() == ".csv"
        outputs = named_outputs(
            _parse_json(text) if text[0] in "{[" else _parse_table(text, is_csv)
        )
    except AmbiguousOutputError as error:
        raise AmbiguousOutputError(f"in {what}, {error}") from None
    except (TypeError, ValueError, RecursionError, csv.Error) as error:
        raise ValueError(f"{what} must hold numbers, CSV or a JSON object: {error}") from None
    if reason := non_finite_message(outputs):
        raise ValueError(reason)
    return outputs


def _to_float(match: re.Match[str]) -> float:
    """The value of a match of `_NUMBER`."""
    return float(match["word"] or f"{match['digits']}e{match['power'] or match['bare'] or 0}")


def _number(word: str) -> float:
    """The value of a word. Raises `ValueError` if it is no number."""
    if not (match := _NUMBER.fullmatch(word)):
        raise ValueError(f"it has {word!r:.40}")
    return _to_float(match)


def _parse_table(text: str, is_csv: bool) -> list[float] | dict[str, list[float]]:
    """The columns by name if the text has a header, and otherwise all its numbers in one list.

    The header is the first line if that holds no number. Or else it is the last comment above the
    numbers, as OpenFOAM and NumPy write it, if that has a name for each column.
    """
    lines = [line.strip() for line in text.splitlines() if line.strip(" \t,;")]
    rows = [line for line in lines if not _COMMENT.match(line)]
    if not rows:
        raise ValueError("it has only comments and empty cells")
    if len(rows) > 1 and _is_header(rows[0]):
        return _parse_columns(rows[0], rows[1:], is_csv)
    header = "".join(lines[: lines.index(rows[0])][-1:]).lstrip("#% \t")
    if _is_header(header) and _width(header) == _width(rows[0]):
        return _parse_columns(header, rows, is_csv)
    return _parse_numbers(
        re.sub("[()]", " ", "\n".join(rows)).strip(), is_csv
    )  # OpenFOAM's vectors.


def _delimiter(line: str) -> str:
    """The first of a semicolon, a tab and a comma outside quotes, or else a blank."""
    unquoted = re.sub(r'"[^"]*"', "", line)
    return next((mark for mark in ";\t," if mark in unquoted), " ")


def _cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line of CSV, without blanks and without an empty last one."""
    [cells] = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    cells = [cell.strip() for cell in cells]
    return cells[:-1] if cells and not cells[-1] else cells


def _width(line: str) -> int:
    return len(_cells(line, _delimiter(line)))


def _is_header(line: str) -> bool:
    """Whether each of the line's cells that is not empty has more in it than numbers."""
    cells = list(filter(None, _cells(line, _delimiter(line))))
    return bool(cells) and all(any(map(str.isalpha, _NUMBER.sub("", cell))) for cell in cells)


def _parse_columns(header: str, rows: list[str], is_csv: bool) -> dict[str, list[float]]:
    """The numbers of each column by its name. A first one with no name holds row numbers."""
    delimiter = _delimiter(header)
    names = _cells(header, delimiter)
    if delimiter == " " and is_csv and _NUMBER.fullmatch(rows[0]):  # One name, with blanks in it.
        names = [header.strip('"')]
    elif delimiter == "," and "," not in rows[0]:  # As NumPy writes a header that was typed.
        delimiter = " "
    if len(set(names)) < len(names) or not all(names[1:]):
        raise ValueError(f"each column needs a name of its own, but the header is {header!r:.80}")
    columns: dict[str, list[float]] = {name: [] for name in names if name}
    for row in rows:
        cells = row.split() if delimiter in " \t" else _cells(row, delimiter)
        if len(cells) != len(names):
            raise ValueError(f"the row {row!r:.40} does not fit the header {header!r:.40}")
        for name, cell in zip(names, cells, strict=True):
            if "," in cell and delimiter != ";":
                _refuse_ambiguous_comma(cell)
            if name:
                columns[name].append(_number(cell.replace(",", ".") if delimiter == ";" else cell))
    return columns


def _parse_numbers(text: str, is_csv: bool) -> list[float]:
    """The numbers in a text that separates them by white space, commas or semicolons."""
    words = [word.strip(",") for word in re.split(r"[\s;]+", text)]
    # One word that only separating commas explain settles it for all.
    separated = any("," in word and not _may_be_one_number(word) for word in words)
    has_blanks = re.search(r"\d[ \t]+[-+\d]", text)
    if ";" in text or not (separated or (is_csv and not has_blanks)):
        for word in words:
            _refuse_ambiguous_comma(word)
    return [_number(word) for word in re.split(r"\s*[,;]\s*|\s+", text.rstrip(",;").rstrip())]


def _may_be_one_number(word: str) -> bool:
    return bool(_DECIMAL_COMMA.fullmatch(word) or _THOUSANDS_COMMAS.fullmatch(word))


def _refuse_ambiguous_comma(word: str) -> None:
    if _may_be_one_number(word):
        raise AmbiguousOutputError(
            f"the comma in {word!r:.40} may be a decimal one, or mark thousands, or part two "
            "numbers. Write decimal points, and a header or a blank after each comma"
        )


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
