"""Reads samples of random inputs from the tables of Stan, R, pandas, NumPy and spreadsheets."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from mfmc import InputError
from mfmc.inputs.dependence import join_names
from nlch.study.readers.delimiters import BLANKS, Row, all_numeric, trimmed
from nlch.study.readers.header import are_column_numbers
from nlch.study.readers.numbers import looks_numeric
from nlch.study.readers.table import TextTable, read_table

# A spreadsheet's error value, such as #N/A or #DIV/0!, is no comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|```)")
_SUMMARY_LABEL = re.compile(r"(totals?|sum|mean|average|median|std|sd|min|max)\W*", re.IGNORECASE)


def _alphanumeric(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


# Ever looser ways to compare a heading with a name: exactly, in any letter case, without
# punctuation, and also without the study's section and a unit in brackets.
_NORMALISATIONS: tuple[Callable[[str], str], ...] = (
    str,
    str.casefold,
    _alphanumeric,
    lambda text: _alphanumeric(
        re.sub(r"(?i)^(model|initial)\.(parameters\.)?|[(\[](?!\d+[)\]]).*", "", text)
    ),
)


def read_samples(path: Path, names: Sequence[str]) -> np.ndarray:
    """Read the columns with these names from a table, shape (samples, names).

    A table without a header must have just these columns, in this order.
    """

    def count_named(cells: list[str]) -> int:
        return sum(map(bool, _matching_columns(cells, names)))

    table = read_table(path, count_named, comment=_COMMENT, width=len(names))
    if header := trimmed(table.header):
        indices, rows = _column_indices(table, names), table.rows
    else:
        indices, rows = list(range(len(names))), _rows_without_header(table, names)
    if len(rows) < 2:
        raise InputError(f"{path} must hold at least 2 samples, not {len(rows)}")
    width = len(header or names)
    if len(rows[0][1]) > len(table.header):  # Otherwise the last heading may just be empty.
        rows = _without_row_names(rows, width)
    _check_rows(rows, width, path, between_blanks=table.delimiter == BLANKS)
    return table.numbers(rows, list(zip(names, indices, strict=True)))


def _matching_columns(header: list[str], names: Sequence[str]) -> list[list[int]]:
    """For each name, the indices of its headings under the strictest comparison that finds any."""
    found: list[list[int]] = [[] for _ in names]
    for normalise in _NORMALISATIONS:
        indices: dict[str, list[int]] = {}
        for at, heading in enumerate(header):
            indices.setdefault(normalise(heading), []).append(at)
        indices.pop("", None)
        found = [own or indices.get(normalise(n), []) for own, n in zip(found, names, strict=True)]
    return found


def _column_indices(table: TextTable, names: Sequence[str]) -> list[int]:
    """The index of each name's column. Raises `InputError` unless each has just one of its own."""
    header = trimmed(table.header)
    indices: list[int] = []
    for name, found in zip(names, _matching_columns(header, names), strict=True):
        if not found or found[0] in indices:
            raise InputError(
                f"{table.path} has no column of its own for {name}; it has {join_names(header)}. "
                "Rename one, or give the headings as `columns`"
            )
        indices.append(table.only_column(name, found))
    return indices


def _rows_without_header(table: TextTable, names: Sequence[str]) -> list[Row]:
    """The rows of a table with no header, whose columns stand for the inputs `names` in order.

    Raises `InputError` if the number of columns differs, or a comment gives them other names.
    """
    if not table.rows:
        raise InputError(f"{table.path} holds no samples")
    first = trimmed(table.rows[0][1])
    if len(first) != len(names) or not all_numeric(first):
        raise InputError(
            f"{table.path} has no header that names {join_names(names)}; it starts with "
            f"{table.first_line!r:.80}. Add one, or give its headings as `columns`"
        )
    if len(table.rows) > 1 and are_column_numbers(first, trimmed(table.rows[1][1])):
        return table.rows[1:]
    for cells in table.comments:  # Other names in a comment may mean another order.
        if 1 < len(cells) == len(names) and not all_numeric(cells):
            raise InputError(
                f"{table.path} seems to have the columns {join_names(cells)}, not "
                f"{join_names(names)}. Give its headings as `columns`, or if that line is no "
                "header, delete it"
            )
    return table.rows


def _without_row_names(rows: list[Row], width: int) -> list[Row]:
    """The rows without their first cells, if those are row names, to which R gives no heading.

    In a comma-separated file, a decimal comma also adds a cell. But row names are distinct, and
    are either text or rising whole numbers.
    """
    if any(len(trimmed(cells)) != width + 1 for _, cells in rows):
        return rows
    firsts = [cells[0] for _, cells in rows]
    rising = all(map(str.isdecimal, firsts)) and firsts == sorted(firsts, key=int)
    if len(set(firsts)) == len(firsts) and (rising or not any(map(looks_numeric, firsts))):
        return [(line, cells[1:]) for line, cells in rows]
    return rows


def _check_rows(rows: list[Row], width: int, path: Path, *, between_blanks: bool) -> None:
    """Raise `InputError` for a row that is too long, is cut short, or holds a summary statistic.

    A short row is a fault between blanks, where the fields after a missing one move into the wrong
    columns, and at the end of the file, where it may have been cut within a number.
    """
    last_line, shortest = rows[-1][0], min(width, *(len(cells) for _, cells in rows[:-1]))
    for line, cells in rows:
        count = len(trimmed(cells))
        if count > width:
            raise InputError(
                f"{path}, line {line} has {count} fields in place of {width}; with decimal "
                "commas, separate the fields by semicolons"
            )
        if (between_blanks and count < width) or (line == last_line and len(cells) < shortest):
            raise InputError(
                f"{path}, line {line} has {count} fields in place of {width}; fill it in or "
                "delete it"
            )
        if _SUMMARY_LABEL.fullmatch(cells[0]):
            raise InputError(f"{path}, line {line} holds the {cells[0]}, no sample; delete it")
