"""Reads a text table: finds its encoding, header and delimiter, and converts its numbers.

Statistics, samples and initial values are all read here. Each caller says how to recognise its
headings, and then checks the rows by its own rules.
"""

import csv
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mfmc import InputError
from nlch.study.readers.encoding import read_text
from nlch.study.readers.numbers import looks_numeric, parse_numbers

type Row = tuple[int, list[str]]  # The line number, from 1, and the cells.
type HeaderScore = Callable[[list[str]], int]

BLANKS = " "  # As a delimiter, any run of spaces and tabs.
_DELIMITERS = (",", ";", "\t", "|", BLANKS)  # The earlier one wins a tie.
_HEADER_SEARCH_LINES = 100
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_NO_CONTENT = re.compile(r'[\s,;|"]*|\s*\|?[\s:-]+\|[\s|:-]*')  # Empty cells, or Markdown's rule.
_ONLY_NUMBERS = re.compile(r'(?:[\d\s.,;|"+−-]++|(?<=[\d.])[eE])*+')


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


@dataclass(frozen=True)
class _Header:
    """One way to read a line as the header."""

    cells: list[str]
    score: int
    delimiter: str  # Of the headings.
    row_delimiter: str
    end: int  # The index of the line below the header.
    next_row: list[str]

    @property
    def fits(self) -> bool:
        """Whether the next row has as many cells, with or without the empty ones at the ends."""
        rows = self.cells, self.next_row
        return any(len(form(rows[0])) == len(form(rows[1])) for form in (list, trimmed))


def read_table(
    path: Path,
    score_header: HeaderScore,
    *,
    comment: re.Pattern[str] | None = None,
    width: int | None = None,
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
        prepare: Rewrites the text before it is split.

    Raises:
        InputError: If the file is no text, a quote is not closed, or commas are ambiguous.
    """
    text = prepare(read_text(path).translate(_INVISIBLE))
    lines = re.sub(r"\Asep=.\n", "\n", text).split("\n")  # Excel's hint at the delimiter.
    data = ["" if comment.match(line) else line for line in lines] if comment else lines.copy()
    while data and re.fullmatch(r"[\s,;]*", data[-1]):
        data.pop()
    first = next(_filled(data), len(data))
    first_line = data[first] if first < len(data) else ""
    if header := _find_header(lines, data, score_header, width):
        delimiter, start, headings = header.row_delimiter, header.end, header.cells
        commas_settled = header.delimiter == ","
    else:
        delimiter, start, headings = _delimiter_of_numbers(first_line, width), 0, []
        commas_settled = width is not None
    rows, empty_rows = _split_rows(data, start, delimiter, path)
    if delimiter == "," and not commas_settled and _could_be_one_column(rows, data):
        raise InputError(
            f"{path}: its commas may be decimal marks or part columns; use decimal points"
        )
    if own := trimmed(headings):  # Files that were joined repeat the header.
        rows = [row for row in rows if row[1][0] != own[0] or trimmed(row[1]) != own]
    above = [] if header else [line.lstrip("# ") for line in lines[:first]]
    comments = [cells for line in above if (cells := trimmed(_cells(line, delimiter)))]
    return TextTable(path, delimiter, headings, rows, comments, first_line.strip(), empty_rows)


def trimmed(cells: list[str]) -> list[str]:
    """The cells without the empty ones at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def are_column_numbers(cells: list[str], next_row: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... above other numbers, as pandas heads unnamed columns."""
    return cells == list(map(str, range(len(cells)))) and not all(map(str.isdecimal, next_row))


def _filled(lines: list[str], start: int = 0) -> Iterator[int]:
    """The indices of the lines that hold more than delimiters, from `start` on."""
    return (at for at in range(start, len(lines)) if not _NO_CONTENT.fullmatch(lines[at]))


def _records(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    """Split lines as CSV. A record has the number of its last line, as a quoted cell may wrap."""
    blanks = delimiter == BLANKS
    ended = ((line.replace("\t", " ").strip() if blanks else line) + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, list(map(str.strip, cells))) for cells in reader)


def _first_record(lines: Sequence[str], delimiter: str) -> Row:
    """The first record of the lines. It has no cells if they cannot be split by this delimiter."""
    try:
        return next(_records(lines, delimiter))
    except csv.Error:
        return 1, []


def _cells(line: str, delimiter: str) -> list[str]:
    return _first_record([line], delimiter)[1]


def _all_numeric(cells: list[str]) -> bool:
    return bool(cells) and all(map(looks_numeric, cells))


def _split_rows(
    lines: list[str], start: int, delimiter: str, path: Path
) -> tuple[list[Row], list[int]]:
    """The rows from the line of index `start` on, and the line numbers of rows of empty cells."""
    try:
        # The added empty line is a record of its own, unless an open quote swallows it.
        records = list(_records([""] * start + lines[start:] + [""], delimiter))
        if any("\n" in cell for cell in records[-1][1]):
            raise csv.Error("it ends within a quoted cell")
    except csv.Error as error:
        raise InputError(f"{path} is no table ({error}); look for an unclosed quote") from None
    rows = [row for row in records if any(row[1])]
    if delimiter == "|":  # Markdown's rule under the header.
        rows = [row for row in rows if not re.fullmatch(r"[-:]+", "".join(row[1]))]
    above_last = records[: records.index(rows[-1])] if rows else []
    empty = [n for n, cells in above_last if not any(cells) and lines[n - 1].strip(' \t"') != ""]
    return rows, empty


def _could_be_one_column(rows: list[Row], lines: list[str]) -> bool:
    """Whether each row, such as 0,25, could also be one number with a decimal comma."""
    return any(len(cells) > 1 for _, cells in rows) and all(
        re.fullmatch(r" *[-−]?\d+(,\d+)? *", lines[number - 1]) for number, _ in rows
    )


def _delimiter_of_numbers(line: str, width: int | None) -> str:
    """The delimiter that splits the line into `width` numbers, or else into the most numbers."""

    def merit(delimiter: str) -> tuple[bool, int]:
        cells = trimmed(_cells(line, delimiter))
        return _all_numeric(cells) and width in (None, len(cells)), sum(map(looks_numeric, cells))

    # Beside tabs, a space may group digits, and only a known width shows that it does not.
    tabbed = width is None and "\t" in line
    return max((d for d in _DELIMITERS if not (tabbed and d == BLANKS)), key=merit)


def _find_header(
    lines: list[str], data: list[str], score_header: HeaderScore, width: int | None
) -> _Header | None:
    """The best header among the first lines, if any names a wanted column.

    `data` is `lines` with the comments blanked. Of two headers with the same score, the better one
    fits the next row, then is no comment, then has more cells, then comes first.
    """
    filled = list(itertools.islice(_filled(data), _HEADER_SEARCH_LINES))
    if not filled:
        return None
    numeric = [at for at in filled if _ONLY_NUMBERS.fullmatch(data[at])]
    comments = [at for at in range((numeric or filled)[0]) if lines[at] != data[at]]
    comments = comments[-_HEADER_SEARCH_LINES:]
    last_comment = max((at for at in comments if at < filled[0]), default=None)
    ranked, score_to_beat = [], 0
    for at in sorted({*comments, *filled} - set(numeric[1:])):
        is_comment = at in comments
        text = [lines[at].lstrip("# ")] if is_comment else data[at : at + _HEADER_SEARCH_LINES]
        headers = [h for h in _readings(text, at, data, score_header) if h.score > score_to_beat]
        for header in headers:
            # Prose may mention a column too, so a comment must fit the rows and name all columns.
            # Right above rows of a known width, any mention casts doubt on their order.
            convincing = header.fits and width in (None, header.score)
            if not is_comment or convincing or (width and at == last_comment):
                rank = (header.score, header.fits, not is_comment, len(trimmed(header.cells)), -at)
                ranked.append((rank, header))
            # Once rows have begun, a header that is no better must not discard them.
            if not is_comment and _is_data(header.next_row, header.row_delimiter):
                score_to_beat = max(score_to_beat, header.score)
    return max(ranked, key=lambda pair: pair[0])[1] if ranked else None


def _is_data(cells: list[str], delimiter: str) -> bool:
    """Whether the cells are mostly numbers. Between blanks, as in a date, all of them must be."""
    cells = trimmed(cells)
    count = sum(map(looks_numeric, cells))
    return count > 1 and (count == len(cells) if delimiter == BLANKS else 2 * count > len(cells))


def _readings(
    text: list[str], at: int, data: list[str], score_header: HeaderScore
) -> list[_Header]:
    """The ways in which `text`, from the line of index `at`, starts with wanted headings."""
    found: list[_Header] = []
    for delimiter in _DELIMITERS:
        # Blanks also stand within headings, so any other delimiter that serves as well wins.
        rivals = [h.score for h in found if delimiter == BLANKS and len(trimmed(h.cells)) > 1]
        for form in (text, [_units_attached(text[0].lstrip("#% \t"), delimiter)]):
            line_count, cells = _first_record(form, delimiter)
            if (score := score_header(cells)) <= max(rivals, default=0):
                continue
            below = next((data[n] for n in _filled(data, at + line_count)), "")
            row_delimiter = _row_delimiter(below, delimiter, len(trimmed(cells)))
            next_row = _cells(below, row_delimiter)
            own = trimmed(cells)
            if not _all_numeric(own) or are_column_numbers(own, trimmed(next_row)):
                end = at + line_count
                found.append(_Header(cells, score, delimiter, row_delimiter, end, next_row))
    return found


def _units_attached(line: str, delimiter: str) -> str:
    """The line without the delimiters in and before brackets, so that `x (nm)` is one heading."""
    return re.sub(r" *(\(.*?\)|\[.*?\])", lambda unit: unit[0].replace(delimiter, ""), line)


def _row_delimiter(row: str, header_delimiter: str, width: int) -> str:
    """The delimiter of the rows: the header's, unless only another gives `width` cells.

    The two differ where a header was typed by hand, as `header="x y u"` for NumPy's `savetxt`.
    """
    cells = trimmed(_cells(row, header_delimiter))
    if width == 1 or (header_delimiter not in (",", BLANKS) and len(cells) > 1):
        return header_delimiter
    if len(cells) == width and _all_numeric([cell.replace(" ", "") for cell in cells]):
        return header_delimiter
    other = _delimiter_of_numbers(row, width)
    theirs = trimmed(_cells(row, other))
    better = len(theirs) == width and (len(cells) == 1 or _all_numeric(theirs))
    return other if better else header_delimiter
