"""Tables of samples, as Stan, R, pandas, NumPy and spreadsheets save them."""

import csv
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from mfmc import InputError
from mfmc.inputs.dependence import listed
from nlch.study.readers.encoding import read_text
from nlch.study.readers.statistics import (
    DELIMITERS,
    INVISIBLE,
    Rows,
    decimal_mark,
    read_number,
    split_rows,
)

_LOOKED_AT = 100  # Lines, in search of the header.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|```)")  # A spreadsheet's error is no comment.
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_NUMERIC = re.compile(r"[+−-]?[\d.,]*\d\.?([eE][+-]?\d+)?")
_SUMMARY = re.compile(r"(totals?|sum|mean|average|median|std|sd|min|max)\W*", re.IGNORECASE)


def _bare(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


# Ever looser ways to compare a heading with a name.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    str.casefold,
    _bare,
    lambda text: _bare(
        re.sub(r"(?i)^(model|initial)\.(parameters\.)?|[(\[](?!\d+[)\]]).*", "", text)
    ),
)


def read_samples(path: Path, names: Sequence[str]) -> np.ndarray:
    """The columns with these names, shape (samples, names). With no header, all are in order."""
    lines = read_text(path).translate(INVISIBLE).split("\n")
    data = ["" if _COMMENT.match(line) else line for line in lines]
    delimiter, start, header = _find_header(lines, data, names, path)
    where = _columns(header, names, path) if start else range(len(names))
    try:
        rows = _rows([""] * start + data[start:], delimiter)
    except csv.Error as error:
        raise InputError(f"{path} is no table ({error}); look for an unclosed quote") from None
    rows = [row for row in rows if _trimmed(row[1]) != header]  # Joined files repeat it.
    if len(rows) < 2:
        raise InputError(f"{path} must hold at least 2 samples, not {len(rows)}")
    rows = _without_row_names(rows, len(header))
    _check_rows(rows, len(header), path, aligned=delimiter == " ")
    cells = [[row[at] if at < len(row) else "" for at in where] for _, row in rows]
    if all(_PLAIN.fullmatch(cell) for row in cells for cell in row):
        return np.array(cells, float)
    marks = {decimal_mark(cell) for row in cells for cell in row} - {""}
    return np.array(
        [
            [
                read_number(cell, marks, f"{path}, line {line}: {n}")
                for cell, n in zip(row, names, strict=True)
            ]
            for (line, _), row in zip(rows, cells, strict=True)
        ]
    )


def _rows(lines: list[str], delimiter: str) -> Rows:
    text = "\n".join(lines)
    return split_rows(text.replace("\t", " ") if delimiter == " " else text, delimiter)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(at for at, cell in enumerate(cells) if cell) + 1]


def _matches(header: list[str], names: Sequence[str]) -> list[list[int]]:
    """For each name, the columns that have it in the strictest spelling that any has."""
    found: list[list[int]] = [[] for _ in names]
    for spell in _SPELLINGS:
        places: dict[str, list[int]] = {}
        for at, cell in enumerate(header):
            places.setdefault(spell(cell), []).append(at)
        places.pop("", None)
        found = [own or places.get(spell(n), []) for own, n in zip(found, names, strict=True)]
    return found


def _find_header(
    lines: list[str], data: list[str], names: Sequence[str], path: Path
) -> tuple[str, int, list[str]]:
    """The delimiter, the header's line or else 0, and its cells."""
    filled = [at for at, line in enumerate(data) if line.strip()][:_LOOKED_AT]
    if not filled:
        raise InputError(f"{path} holds no samples")
    # NumPy writes the header among the comments above the numbers.
    above = [at for at in range(filled[0]) if lines[at].strip()][-_LOOKED_AT:]
    options, plain = [], None
    for delimiter in DELIMITERS:
        try:
            split = [(at, _rows([lines[at].lstrip("# ")], delimiter)) for at in above + filled]
        except csv.Error:
            continue
        rows = [(at, _trimmed(found[0][1])) for at, found in split if found]
        for (at, cells), (_, below) in zip(rows, rows[1:] + rows[-1:], strict=True):
            if at in above:
                below = next((own for line, own in rows if line == filled[0]), [])
                if at != above[-1] and len(cells) != len(below):
                    continue
            if not all(map(_NUMERIC.fullmatch, cells)):
                score = sum(map(bool, _matches(cells, names)))
                rank = (score, len(cells) == len(below), at in filled, len(cells), -at)
                options.append((rank, delimiter, at + 1, cells))
            elif at == filled[0] and _are_column_numbers(cells, below):
                known = set(names) <= set(cells)
                if known or len(cells) == len(names):
                    plain = plain or (delimiter, at + 1, cells if known else list(names))
            elif at == filled[0] and len(cells) == len(names):
                plain = plain or (delimiter, 0, [""] * len(names))
    best = max(options, key=lambda option: option[0], default=None)
    if best and best[0][0]:
        return best[1:]
    if plain:
        # Other names in a comment may mean another order.
        for _, delimiter, _, cells in options:
            if delimiter == plain[0] and 1 < len(cells) == len(names) and not plain[1]:
                raise InputError(
                    f"{path} seems to have the columns {listed(cells)}, not {listed(names)}. Give "
                    "its headings as `columns`, or if that line is no header, delete it"
                )
        return plain
    raise InputError(
        f"{path} has no header that names {listed(names)}; it starts with "
        f"{data[filled[0]].strip()!r:.80}. Add one, or give its headings as `columns`"
    )


def _are_column_numbers(cells: list[str], below: list[str]) -> bool:
    """As pandas heads the columns of a bare array."""
    return cells == list(map(str, range(len(cells)))) and not all(map(str.isdecimal, below))


def _columns(header: list[str], names: Sequence[str], path: Path) -> list[int]:
    where: list[int] = []
    for name, found in zip(names, _matches(header, names), strict=True):
        if not found or found[0] in where:
            raise InputError(
                f"{path} has no column of its own for {name}; it has {listed(header)}. Rename one, "
                "or give the headings as `columns`"
            )
        if len(found) > 1:
            rivals = " and ".join(header[at] for at in found)
            raise InputError(f"{path} has several columns for {name}, {rivals}; keep one")
        where += found
    return where


def _without_row_names(rows: Rows, width: int) -> Rows:
    """R gives them no heading. Whole parts before a decimal comma would repeat, or not rise."""
    if any(len(_trimmed(cells)) != width + 1 for _, cells in rows):
        return rows
    firsts = [cells[0] for _, cells in rows]
    counted = all(map(str.isdecimal, firsts)) and firsts == sorted(firsts, key=int)
    if len(set(firsts)) == len(firsts) and (counted or not any(map(_NUMERIC.fullmatch, firsts))):
        return [(line, cells[1:]) for line, cells in rows]
    return rows


def _check_rows(rows: Rows, width: int, path: Path, *, aligned: bool) -> None:
    """Between spaces, a missing field would move the others into the wrong columns."""
    last, usual = rows[-1][0], min(width, *(len(cells) for _, cells in rows[:-1]))
    for line, cells in rows:
        count = len(_trimmed(cells))
        if count > width:
            raise InputError(
                f"{path}, line {line} has {count} fields in place of {width}; with decimal "
                "commas, separate the fields by semicolons"
            )
        if (aligned and count < width) or (line == last and len(cells) < usual):
            raise InputError(
                f"{path}, line {line} has {count} fields in place of {width}; fill it in or "
                "delete it"
            )
        if _SUMMARY.fullmatch(cells[0]):
            raise InputError(f"{path}, line {line} holds the {cells[0]}, no sample; delete it")
