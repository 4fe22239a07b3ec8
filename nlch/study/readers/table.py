"""Reads a text table: finds its encoding, header and delimiter, and converts its numbers.

Statistics, samples and initial values are all read here. Each caller says how to recognise its
headings, and then checks the rows by its own rules.
"""

import contextlib
import csv
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from mfmc import InputError
from nlch.study.readers.delimiters import (
    BLANKS,
    Row,
    delimiter_of_numbers,
    filled_lines,
    first_record,
    split_line,
    split_records,
    trimmed,
)
from nlch.study.readers.encoding import read_text
from nlch.study.readers.header import UNIT, HeaderScore, find_header
from nlch.study.readers.numbers import looks_numeric, parse_numbers, with_decimal_points

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_NUMBER_WITH_DECIMAL_COMMA = re.compile(r"\s*[-−]?\d+(,\d+([eE][+−-]?\d+)?)?\s*")


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are still text.

    Attributes:
        header: The headings, or an empty list if no line names a wanted column.
        comments: The comments above the first row of a table without a header, split into cells.
        first_line: The first line that is neither blank nor a comment.
        lines: The lines of the file, with comments, the header and all above it made empty.
    """

    path: Path
    delimiter: str
    header: list[str]
    comments: list[list[str]]
    first_line: str
    lines: list[str]

    @cached_property
    def rows(self) -> list[Row]:
        """The rows below the header, without comments, empty rows and repeats of the header.

        Raises `InputError` if a quote is not closed.
        """
        rows = [row for row in self._records if any(row[1])]
        if self.delimiter == "|":  # Markdown's rule under the header.
            rows = [row for row in rows if not re.fullmatch(r"[-:]+", "".join(row[1]))]
        if repeat := trimmed(self.header):  # Files that were joined repeat the header.
            rows = [row for row in rows if row[1][0] != repeat[0] or trimmed(row[1]) != repeat]
        return rows

    @property
    def empty_rows(self) -> list[int]:
        """The line numbers of the rows of empty cells above the last row."""
        last = max((line for line, _ in self.rows), default=0)
        empty = (line for line, cells in self._records if line < last and not any(cells))
        return [line for line in empty if self.lines[line - 1].strip(' \t"')]

    @cached_property
    def _records(self) -> list[Row]:
        try:
            # The added empty line is a record of its own, unless an open quote swallows it.
            records = list(split_records([*self.lines, ""], self.delimiter))
            if any("\n" in cell for cell in records[-1][1]):
                raise csv.Error("it ends within a quoted cell")
        except csv.Error as error:
            raise InputError(
                f"{self.path} is no table ({error}); look for an unclosed quote"
            ) from None
        return records

    @cached_property
    def leading_rows(self) -> list[list[str]]:
        """The first few rows with numbers, for checks that need not split a large table."""
        lines = (self.lines[at] for at in filled_lines(self.lines))
        rows = (first_record([line], self.delimiter)[1] for line in lines)
        return list(itertools.islice((row for row in rows if any(map(looks_numeric, row))), 4))

    @property
    def counts_rows(self) -> bool:
        """Whether the first column begins 0, 1, 2, ... or 1, 2, 3, ..., as row numbers do."""
        firsts = [cells[0] for cells in self.leading_rows]
        counts = ([str(start + row) for row in range(len(firsts))] for start in (0, 1))
        return len(firsts) > 1 and firsts in counts

    def plain_numbers(self, *, decimal_comma: bool) -> np.ndarray | None:
        """All cells, shape (rows, columns), if NumPy reads them as finite numbers. Else None.

        This is several times faster than `rows` and `numbers`, and gives the same values.
        `decimal_comma` is that of `parse_numbers`.
        """
        if not (filled := [line for line in self.lines if line.strip()]):
            return None
        if self.delimiter != ",":
            text, cells = "\n".join(filled), itertools.chain(*self.leading_rows)
            filled = with_decimal_points(text, cells, decimal_comma=decimal_comma).split("\n")
        with contextlib.suppress(ValueError):
            delimiter = None if self.delimiter == BLANKS else self.delimiter
            numbers = np.loadtxt(filled, delimiter=delimiter, comments=None, ndmin=2)
            return numbers if np.isfinite(numbers).all() else None
        return None

    def only_column(self, name: str, found: Sequence[int]) -> int:
        """The one index among those `found` for a name. Raises `InputError` for several."""
        if len(found) > 1:
            rivals = " and ".join(self.header[at] for at in found)
            raise InputError(f"{self.path} has several columns for {name}, {rivals}; keep one")
        return found[0]

    def numbers(
        self,
        rows: Sequence[Row],
        columns: Sequence[tuple[str, int]],
        *,
        thousands: bool = True,
        decimal_comma: bool = False,
    ) -> np.ndarray:
        """The numbers in some rows and columns, as a matrix. The options are `parse_numbers`'s.

        Each column is given by its name, for messages, and its index.
        """
        indices = [at for _, at in columns]
        cells = [row[at] if at < len(row) else "" for _, row in rows for at in indices]

        def place(index: int) -> str:
            row, column = divmod(index, len(columns))
            return f"{self.path}, line {rows[row][0]}: {columns[column][0]}"

        numbers = parse_numbers(cells, place, thousands=thousands, decimal_comma=decimal_comma)
        return numbers.reshape(len(rows), len(columns))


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
        InputError: If the file is no text, or its commas or its headings are ambiguous.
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
    data[:start] = [""] * start
    if header and header.delimiter != delimiter:  # A repeat would split into other cells.
        data = ["" if line == lines[start - 1] else line for line in data]
    if delimiter == "," and not commas_settled and _could_be_one_column(data):
        raise InputError(
            f"{path}: its commas may be decimal marks or separate columns; use decimal points"
        )
    above = [] if header else [line.lstrip("# ") for line in lines[:first]]
    comments = [cells for line in above if (cells := split_line(line, delimiter))]
    table = TextTable(path, delimiter, headings, comments, first_line.strip(), data)
    if header and header.delimiter == BLANKS and not literal:
        _check_bracketed_headings(table)
    return table


def _could_be_one_column(lines: list[str]) -> bool:
    """Whether there are commas, and each row, such as 0,25, could also be one number."""
    rows = (lines[at] for at in filled_lines(lines))
    return all(map(_NUMBER_WITH_DECIMAL_COMMA.fullmatch, rows)) and any(
        "," in lines[at] for at in filled_lines(lines)
    )


def _check_bracketed_headings(table: TextTable) -> None:
    """Raise `InputError` if a header split at blanks, such as `a (m) b`, has two meanings.

    Above three columns, (m) is a heading. But if the first holds row numbers, which pandas and R
    leave unnamed, it may be the unit of a.
    """
    for heading in table.header[1:]:
        if UNIT.fullmatch(heading) and table.counts_rows:
            raise InputError(
                f"{table.path}: its first column counts the rows, so {heading} may be a unit or a "
                "heading; separate the fields by commas"
            )
