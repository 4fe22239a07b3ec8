"""Splits the lines of a text table into cells, and finds the delimiter between numbers."""

import csv
import re
from collections.abc import Iterator, Sequence

from nlch.study.readers.numbers import looks_numeric

type Row = tuple[int, list[str]]  # The line number, from 1, and the cells.

BLANKS = " "  # As a delimiter, any run of spaces and tabs.
DELIMITERS = (",", ";", "\t", "|", BLANKS)  # The earlier one wins a tie.
# Empty cells, or Markdown's rule.
_NO_CONTENT = re.compile(r'[\s,;|"]*+|(?:\s*+\|)?[\s:-]++\|[\s|:-]*+')


def filled_lines(lines: Sequence[str], start: int = 0) -> Iterator[int]:
    """The indices of the lines that hold more than delimiters, from `start` on."""
    return (at for at in range(start, len(lines)) if not _NO_CONTENT.fullmatch(lines[at]))


def split_records(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    """Split lines as CSV. A record has the number of its last line, as a quoted cell may wrap."""
    blanks = delimiter == BLANKS
    ended = ((line.replace("\t", " ").strip() if blanks else line) + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, list(map(str.strip, cells))) for cells in reader)


def first_record(lines: Sequence[str], delimiter: str) -> Row:
    """The first CSV record of the lines. It has no cells if this delimiter cannot split them."""
    try:
        return next(split_records(lines, delimiter))
    except csv.Error:
        return 1, []


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line, without the empty ones at the end."""
    return trimmed(first_record([line], delimiter)[1])


def trimmed(cells: list[str]) -> list[str]:
    """The cells without the empty ones at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def all_numeric(cells: list[str]) -> bool:
    """Whether there are cells, and each looks like a number."""
    return bool(cells) and all(map(looks_numeric, cells))


def delimiter_of_numbers(line: str, width: int | None) -> str:
    """The delimiter that splits the line into `width` numbers, or else into the most numbers."""

    def merit(delimiter: str) -> tuple[bool, int, int]:
        cells = split_line(line, delimiter)
        perfect = all_numeric(cells) and width in (None, len(cells))
        return perfect, sum(map(looks_numeric, cells)), len(cells)

    # Beside tabs, a space may group digits, and only a known width shows that it does not.
    tabbed = width is None and "\t" in line
    return max((d for d in DELIMITERS if not (tabbed and d == BLANKS)), key=merit)


def delimiter_below_header(row: str, header_delimiter: str, width: int) -> str:
    """The delimiter of a row under `width` headings: theirs, unless another clearly suits better.

    The two differ where a header was typed by hand, as `header="x y u"` for NumPy's `savetxt`.
    """
    # Commas and blanks also stand within and beside numbers, so their presence proves nothing.
    if width == 1 or (header_delimiter not in (",", BLANKS) and header_delimiter in row):
        return header_delimiter
    cells = split_line(row, header_delimiter)
    if len(cells) > 1 and all_numeric([re.sub(r" (?=\d{3}(?!\d))", "", cell) for cell in cells]):
        return header_delimiter
    other = delimiter_of_numbers(row, width)
    split = split_line(row, other)
    if len(split) == 1:
        return header_delimiter
    if len(cells) == 1:
        return other if len(split) == width or other not in (",", BLANKS) else header_delimiter
    # In a row with words too, the other delimiter must fit the header and give more numbers. A
    # number in the first cell shows that the header's delimiter serves, and the rest is a remark.
    more_numbers = sum(map(looks_numeric, split)) > sum(map(looks_numeric, cells))
    fits = len(split) == width and more_numbers and not looks_numeric(cells[0])
    return other if fits or all_numeric(split) else header_delimiter
