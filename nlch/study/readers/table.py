"""Reads a text table: finds its encoding, header and delimiter, and converts its numbers.

Statistics, samples and initial values are all read here. Each caller says how to recognise its
headings, and then checks the rows by its own rules.
"""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mfmc import InputError
from nlch.study.readers.delimiters import (
    Row,
    delimiter_of_numbers,
    filled_lines,
    split_line,
    split_records,
    trimmed,
)
from nlch.study.readers.encoding import read_text
from nlch.study.readers.header import HeaderScore, find_header
from nlch.study.readers.numbers import parse_numbers

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are still text.

    Attributes:
        header: The headings, or an empty list if no line names a wanted column.
        rows: The rows below the header, without comments, empty rows and repeats of the header.
        comments: The comments above the first row of a table without a header, split into cells.
        first_line: The first line that is neither blank nor a comment.
        empty_rows: The line numbers of the rows of empty cells above the last row.
    """

    path: Path
    delimiter: str
    header: list[str]
    rows: list[Row]
    comments: list[list[str]]
    first_line: str
    empty_rows: list[int]

    def numbers(
        self,
        columns: Sequence[tuple[str, int]],
        *,
        thousands: bool = True,
        decimal_comma: bool = False,
    ) -> np.ndarray:
        """The numbers in some columns, shape (rows, columns). The options are `parse_numbers`'s.

        Each column is given by its name, for messages, and its index.
        """
        indices = [at for _, at in columns]
        cells = [row[at] if at < len(row) else "" for _, row in self.rows for at in indices]

        def place(index: int) -> str:
            row, column = divmod(index, len(columns))
            return f"{self.path}, line {self.rows[row][0]}: {columns[column][0]}"

        numbers = parse_numbers(cells, place, thousands=thousands, decimal_comma=decimal_comma)
        return numbers.reshape(len(self.rows), len(columns))


def read_table(
    path: Path,
    score_header: HeaderScore,
    *,
    comment: re.Pattern[str] | None = None,
    width: int | None = None,
    literal: bool = False,
    prepare: Callable[[str], str] = str,
) -> TextTable:
    """Read a table whose cells are separated by commas, semicolons, tabs, bars or blanks.

    The header is the line that names the most wanted columns under any delimiter, and the lines
    above it are skipped. Without a header, the delimiter is the one that splits the first row
    into numbers.

    Args:
        path: A text file in any encoding that `read_text` knows.
        score_header: Counts the wanted columns that a row of cells names.
        comment: Matches the start of a comment line. A comment above the rows may be the header.
        width: The number of columns of a table without a header, if the caller knows it.
        literal: Whether the header must be split exactly as the rows are. Otherwise it may have
            another delimiter, a leading # or %, and blanks before units. Set this where cells hold
            words, since a cell of two words could make a wrong reading fit.
        prepare: Rewrites the text before it is split.

    Raises:
        InputError: If the file is no text, a quote is not closed, or commas are ambiguous.
    """
    text = prepare(read_text(path).translate(_INVISIBLE))
    lines = re.sub(r"\Asep=.\n", "\n", text).split("\n")  # Excel's hint at the delimiter.
    data = ["" if comment.match(line) else line for line in lines] if comment else lines.copy()
    while data and re.fullmatch(r"[\s,;]*", data[-1]):
        data.pop()
    first = next(filled_lines(data), len(data))
    first_line = data[first] if first < len(data) else ""
    if header := find_header(lines, data, score_header, width=width, literal=literal):
        delimiter, start, headings = header.row_delimiter, header.end, header.cells
        commas_settled = header.delimiter == ","
    else:
        delimiter, start, headings = delimiter_of_numbers(first_line, width), 0, []
        commas_settled = width is not None
    rows, empty_rows = _split_rows(data, start, delimiter, path)
    if delimiter == "," and not commas_settled and _could_be_one_column(rows, data):
        raise InputError(
            f"{path}: its commas may be decimal marks or part columns; use decimal points"
        )
    if repeat := trimmed(headings):  # Files that were joined repeat the header.
        rows = [row for row in rows if row[1][0] != repeat[0] or trimmed(row[1]) != repeat]
    if header and header.delimiter != delimiter:  # A repeat then splits into other cells.
        rows = [row for row in rows if lines[row[0] - 1] != lines[start - 1]]
    above = [] if header else [line.lstrip("# ") for line in lines[:first]]
    comments = [cells for line in above if (cells := split_line(line, delimiter))]
    return TextTable(path, delimiter, headings, rows, comments, first_line.strip(), empty_rows)


def _split_rows(
    lines: list[str], start: int, delimiter: str, path: Path
) -> tuple[list[Row], list[int]]:
    """The rows from the line of index `start` on, and the line numbers of rows of empty cells."""
    try:
        # The added empty line is a record of its own, unless an open quote swallows it.
        records = list(split_records([""] * start + lines[start:] + [""], delimiter))
        if any("\n" in cell for cell in records[-1][1]):
            raise csv.Error("it ends within a quoted cell")
    except csv.Error as error:
        raise InputError(f"{path} is no table ({error}); look for an unclosed quote") from None
    rows = [row for row in records if any(row[1])]
    if delimiter == "|":  # Markdown's rule under the header.
        rows = [row for row in rows if not re.fullmatch(r"[-:]+", "".join(row[1]))]
    above_last = records[start : records.index(rows[-1])] if rows else []
    empty = [n for n, cells in above_last if not any(cells) and lines[n - 1].strip(' \t"')]
    return rows, empty


def _could_be_one_column(rows: list[Row], lines: list[str]) -> bool:
    """Whether each row, such as 0,25, could also be one number with a decimal comma."""
    return any(len(cells) > 1 for _, cells in rows) and all(
        re.fullmatch(r" *[-−]?\d+(,\d+)? *", lines[number - 1]) for number, _ in rows
    )
