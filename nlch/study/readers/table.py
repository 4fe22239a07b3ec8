"""Reads a text table: finds its encoding, header and delimiter, and converts its numbers.

Statistics, samples and initial values are all read here. Each caller says how to recognise its
headings, and then checks the rows by its own rules.
"""

import contextlib
import csv
import itertools
import math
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
from nlch.study.readers.file_kinds import refuse_structured_text
from nlch.study.readers.header import UNIT, HeaderScore, find_header
from nlch.study.readers.numbers import (
    doubtful_point,
    looks_numeric,
    parse_numbers,
    with_decimal_points,
    with_e_exponents,
)

COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|[A-Z/0]+[!?])|```)")
"""Matches a comment line, but not a spreadsheet's error value such as #N/A or #DIV/0!."""

_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
_NUMBER_WITH_DECIMAL_COMMA = re.compile(r"\s*[-−]?\d+(,\d+([eE][+−-]?\d+)?)?\s*")
_EMPTY_CELLS = re.compile(r'[\s,;|"]*+')
# A spreadsheet's error value in any language, or its marks for a number too wide for its cell.
_ERROR_VALUE = re.compile(r"#{3,}|#NV|#\w/\w|#[^\sa-z]+[!?]")
# A point that cannot separate thousands, as in 0.125 and 1.25.
_DECIMAL_POINT = re.compile(r"\.(?:(?!\d{3}\b)|(?<=\b0\.))")
# The start of R's `write.table`: quoted headings, and below them a quoted row name.
_R_TABLE = re.compile(r'"[^"\n]++"([ ,;\t]).*"\n"[^"\n]++"\1.*')


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are still text.

    Attributes:
        header: The headings, or an empty list if no line names a wanted column.
        comments: The line number and the text of each comment line.
        first_line: The first line that is neither blank nor a comment.
        lines: The lines of the file, with comments, the header and all above it made empty.
    """

    path: Path
    delimiter: str
    header: list[str]
    comments: list[tuple[int, str]]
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

    def empty_rows(self, width: int) -> list[int]:
        """The line numbers of the rows of empty cells, in a table of `width` columns."""
        # Stray blanks make no row, but a tab between each two cells does.
        tabs = max(width - 1, 1) if self.delimiter == "\t" else math.inf
        return [
            number
            for number, line in enumerate(self.lines, start=1)
            if _EMPTY_CELLS.fullmatch(line) and (line.strip() or line.count("\t") >= tabs)
        ]

    @property
    def leading_comments(self) -> list[list[str]]:
        """The comments above the first row, split into cells."""
        first = next(filled_lines(self.lines), len(self.lines))
        above = (text.lstrip("# ") for line, text in self.comments if line <= first)
        return [cells for text in above if (cells := split_line(text, self.delimiter))]

    def commented_rows(self, width: int) -> list[int]:
        """The line numbers of the comments, such as `#2,0.5`, that could be rows of `width` cells.

        Raises `InputError` for such a row that starts with a spreadsheet's error value.
        """
        found = []
        for line, text in self.comments:
            cells = split_line(text, self.delimiter)
            if len(cells) != width or text.split()[0] in ("#", "##"):
                continue
            values = [_ERROR_VALUE.fullmatch(c) or looks_numeric(c.lstrip("#")) for c in cells]
            # Alone in its line, ##### may be a mere rule.
            if width > 1 and all(values) and _ERROR_VALUE.fullmatch(cells[0]):
                raise InputError(
                    f"{self.path}, line {line} starts with {cells[0]} in place of a number; fill "
                    "it in or delete the line"
                )
            if any(values):
                found.append(line)
        return found

    def check_shape_line(self) -> None:
        """Raise `InputError` if the first row, such as `500 2`, states the size of the rest."""
        first = trimmed(self.leading_rows[0]) if self.leading_rows else []
        if not 0 < len(first) <= 2 or not all(map(str.isdecimal, first)):
            return
        start, *rest = filled_lines(self.lines)
        width = len(trimmed(self.leading_rows[-1]))
        shapes = [[len(rest)], [len(rest), width], [width, len(rest)]]
        if len(rest) > 2 and first in ([str(size) for size in shape] for shape in shapes):
            raise InputError(
                f"{self.path}, line {start + 1} seems to state the table's size, {len(rest)} rows; "
                "delete it, or if it is a row, write its numbers with decimals"
            )

    @property
    def has_pandas_labels(self) -> bool:
        """Whether the first row is `,0,1,2`, as pandas heads unnamed columns beside its index."""
        corner, *labels = re.split("[,;]", self.first_line.replace('"', ""))
        is_count = len(labels) > 1 and labels == list(map(str, range(len(labels))))
        return is_count and not corner

    @cached_property
    def _records(self) -> list[Row]:
        try:
            # The added empty line is a record of its own, unless an open quote swallows it.
            records = list(split_records([*self.lines, ""], self.delimiter))
            if len(records) < 2 or records[-2][0] < len(self.lines):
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
        filled = [line.removesuffix(self.delimiter) for line in self.lines if line.strip()]
        if not (text := with_e_exponents("\n".join(filled))).strip():
            return None
        if self.delimiter != ",":
            if "." in text and not _DECIMAL_POINT.search(text):  # Points may separate thousands.
                return None
            cells = itertools.chain(*self.leading_rows)
            text = with_decimal_points(text, cells, decimal_comma=decimal_comma)
        with contextlib.suppress(ValueError):
            delimiter = None if self.delimiter == BLANKS else self.delimiter
            numbers = np.loadtxt(text.split("\n"), delimiter=delimiter, comments=None, ndmin=2)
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

        if (at := doubtful_point(cells, len(columns), self.delimiter)) is not None:
            raise InputError(
                f"{place(at)} {cells[at]} could have decimals or thousands; write it with four "
                "decimals, or without the thousands separator"
            )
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
    text = _INVISIBLE.sub("", read_text(path))
    refuse_structured_text(text, path)
    text = prepare(_with_heading_for_row_names(text))
    lines = re.sub(r"\Asep=.\n", "\n", text).split("\n")  # Excel's hint at the delimiter.
    data = ["" if comment.match(line) else line for line in lines] if comment else lines.copy()
    comments = [(at + 1, line) for at, line in enumerate(lines) if line != data[at]]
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
    table = TextTable(path, delimiter, headings, comments, first_line.strip(), data)
    if header and header.delimiter == BLANKS and not literal:
        _check_bracketed_headings(table)
    return table


def _with_heading_for_row_names(text: str) -> str:
    """The text with an empty first heading added, if R's `write.table` left out that heading."""
    if not (start := _R_TABLE.match(text)):
        return text
    header, row = (first_record([line], start[1])[1] for line in start[0].split("\n"))
    # Where all cells are quoted, an extra one is more likely a fault than a row name.
    all_quoted = start[0].count('"') == 2 * len(header + row)
    has_row_name = len(trimmed(row)) == len(header) + 1 and not all_quoted
    return f'""{start[1]}{text}' if has_row_name else text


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
