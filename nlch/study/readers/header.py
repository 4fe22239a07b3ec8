"""Finds the header of a text table among titles, comments and rows."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass

from nlch.study.readers.delimiters import (
    BLANKS,
    DELIMITERS,
    all_numeric,
    delimiter_below_header,
    filled_lines,
    first_record,
    trimmed,
)
from nlch.study.readers.numbers import looks_numeric

type HeaderScore = Callable[[list[str]], int]

UNIT = re.compile(r"(?<! ) *+(\(.{0,80}?\)|\[.{0,80}?\])")
"""Matches a unit in brackets, such as (nm), with the spaces before it."""

_SEARCHED_LINES = 100
_ONLY_NUMBERS = re.compile(r'(?:[\d\s.,;|"+−-]++|(?<=[\d.])[eEdD])*+')
_TWO_NUMBERS = re.compile(r'\d\.?[\s,;|"]+[+−-]?\.?\d')


@dataclass(frozen=True)
class Header:
    """One way to read a line as a table's header.

    Attributes:
        score: The number of wanted columns that the `cells` name.
        delimiter: The delimiter between the headings.
        row_delimiter: The delimiter of the rows below.
        end: The index of the line below the header.
        next_row: The cells of the first row below.
    """

    cells: list[str]
    score: int
    delimiter: str
    row_delimiter: str
    end: int
    next_row: list[str]

    @property
    def fits(self) -> bool:
        """Whether the next row has as many cells, with or without the empty ones at the ends."""
        above, below = self.cells, self.next_row
        return len(above) == len(below) or len(trimmed(above)) == len(trimmed(below))


def find_header(
    lines: list[str],
    data: list[str],
    score_header: HeaderScore,
    *,
    width: int | None,
    literal: bool,
) -> Header | None:
    """The best header among the first lines, or None if no line names a wanted column.

    Of two headers with the same score, the better one fits the next row, then shares its
    delimiter, then is no comment, then has more cells, then comes first.

    Args:
        lines: All lines of the file.
        data: The same lines, with each comment replaced by an empty line.
        score_header: Counts the wanted columns that a row of cells names.
        width: The number of wanted columns, if it is known.
        literal: Whether the header must be split exactly as the rows are.
    """
    filled = list(itertools.islice(filled_lines(data), _SEARCHED_LINES))
    if not filled:
        return None
    numeric = [at for at in filled if _ONLY_NUMBERS.fullmatch(data[at])]
    first_row = next((at for at in numeric if _TWO_NUMBERS.search(data[at])), filled[0])
    comments = [at for at in range(first_row) if lines[at] != data[at]][-_SEARCHED_LINES:]
    last_comment = max((at for at in comments if at < filled[0]), default=None)
    ranked, score_to_beat = [], 0
    # The first row of numbers stays a candidate, since pandas heads columns with their numbers.
    skipped = {at for at in numeric[1:] if at > first_row}
    for at in sorted({*comments, *filled} - skipped):
        is_comment = at in comments
        readings = _readings(lines, data, at, score_header, literal=literal)
        for header in [header for header in readings if header.score > score_to_beat]:
            # Prose may mention a column too, so a comment must fit the rows and name all columns.
            # Right above rows of a known width, any mention casts doubt on their order.
            convincing = header.fits and width in (None, header.score)
            if not is_comment or convincing or (width and at == last_comment):
                alike = header.delimiter == header.row_delimiter
                size = len(trimmed(header.cells))
                rank = (header.score, header.fits, alike, not is_comment, size, -at)
                ranked.append((rank, header))
            # Once rows have begun, a header that is no better must not discard them.
            if not is_comment and _is_data(header.next_row, header.row_delimiter):
                score_to_beat = max(score_to_beat, header.score)
    return max(ranked, key=lambda pair: pair[0])[1] if ranked else None


def are_column_numbers(cells: list[str], next_row: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... above other numbers, as pandas heads unnamed columns."""
    return cells == list(map(str, range(len(cells)))) and not all(map(str.isdecimal, next_row))


def _is_data(cells: list[str], delimiter: str) -> bool:
    """Whether the cells are mostly numbers. Between blanks, as in a date, all of them must be."""
    cells = trimmed(cells)
    count = sum(map(looks_numeric, cells))
    return count > 1 and (count == len(cells) if delimiter == BLANKS else 2 * count > len(cells))


def _readings(
    lines: list[str], data: list[str], at: int, score_header: HeaderScore, *, literal: bool
) -> list[Header]:
    """The ways to split the line of index `at` into headings that name a wanted column."""
    is_comment = lines[at] != data[at]
    text = [lines[at].lstrip("# ")] if is_comment else data[at : at + _SEARCHED_LINES]
    found: list[Header] = []
    for delimiter in DELIMITERS:
        # Blanks also stand within headings, so any other delimiter that serves as well wins.
        rivals = [h.score for h in found if delimiter == BLANKS and len(trimmed(h.cells)) > 1]
        for form in [text] if literal else [text, [_tidied(lines[at], delimiter)]]:
            line_count, cells = first_record(form, delimiter)
            if (score := score_header(cells)) <= max(rivals, default=0):
                continue
            headings, end = trimmed(cells), at + line_count
            row = next((data[below] for below in filled_lines(data, end)), "")
            row_delimiter = (
                delimiter if literal else delimiter_below_header(row, delimiter, len(headings))
            )
            next_row = first_record([row], row_delimiter)[1]
            in_order = sorted(headings, key=lambda heading: (len(heading), heading))
            if not all_numeric(headings) or are_column_numbers(in_order, trimmed(next_row)):
                found.append(Header(cells, score, delimiter, row_delimiter, end, next_row))
    return found


def _tidied(line: str, delimiter: str) -> str:
    """The line without a leading # or %, and with each unit such as (nm) joined to its heading."""
    line = re.sub(r"^\s*[#%]*\s*", "", line)
    return UNIT.sub(lambda unit: unit[0].replace(delimiter, ""), line)
