"""Converts the cells of a table to numbers, with a decimal point or a decimal comma."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from mfmc import InputError

# Digits in groups of three, once `format` has filled in the thousands separator.
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{}]\d{{3}})+"
_GROUPING_BLANK = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_DIGIT = re.compile(r"\d")
# A plain number that has no mark, or one that cannot separate thousands.
_UNAMBIGUOUS = re.compile(
    r"[+-]?(?![1-9]\d{0,2}[.,]\d{3}$)\d{1,99}(?:[.,]\d*)?(?:[eE][+-]?\d\d?)?", re.ASCII
)
_FLOAT = re.compile(r"[+-]?(\d++\.?\d*+|\.\d+)([eE][+-]?\d+)?")
_NUMERIC = re.compile(r"[+−-]?[\d.,]*\d\.?([eEdD][+−-]?\d+)?")
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_PLAIN_CHARACTERS = re.compile(r"[0-9.,eE+\n-]*")
_SUPERSCRIPT = re.compile("[⁰¹²³⁴-⁹]")


def looks_numeric(cell: str) -> bool:
    """Whether the cell holds only digits, points and commas, with an optional sign and exponent."""
    return bool(_NUMERIC.fullmatch(cell))


def parse_numbers(
    cells: Sequence[str],
    place: Callable[[int], str],
    *,
    thousands: bool = True,
    decimal_comma: bool = False,
) -> np.ndarray:
    """The finite numbers in all the cells of one table, shape (cells,).

    A cell such as 1,234 or 1.234 could have decimals or thousands. It follows the decimal mark of
    the cells that leave no doubt, such as 0,5. If there are none, a point is a decimal mark and a
    comma is refused. A percent sign divides by 100.

    Args:
        cells: The text of each number.
        place: Says where the cell of an index stands, for a message.
        thousands: Whether a number may have thousands separators.
        decimal_comma: Whether to take a comma for the decimal mark if no cell shows one.

    Raises:
        InputError: If a cell is ambiguous, or is no finite number.
    """
    if (numbers := _parse_at_once(cells, decimal_comma)) is not None:
        return numbers
    plain = [cell if _UNAMBIGUOUS.fullmatch(cell) else "" for cell in cells]
    others = {at: cell for at, cell in enumerate(cells) if not plain[at]}
    for at, cell in others.items():  # A missing value raises here, before the slow work below.
        if not _DIGIT.search(cell):
            _parse(cell, set(), place(at), thousands)
    marks = {*"".join(plain), *map(_decimal_mark, others.values())} & {".", ","}
    if not marks and decimal_comma and any("," in cell for cell in cells):
        marks = {","}
    numbers = np.array([float(cell.replace(",", ".") or 0) for cell in plain])
    numbers[list(others)] = [_parse(c, marks, place(at), thousands) for at, c in others.items()]
    return numbers


def with_decimal_points(text: str, cells: Iterable[str], *, decimal_comma: bool) -> str:
    """The text with points for its commas if those are surely decimal marks, or else unchanged.

    They are if the text has no point, and one of its `cells` shows it or `decimal_comma` says so.
    """
    if "," in text and "." not in text and (decimal_comma or any(map(_decimal_mark, cells))):
        return text.replace(",", ".")
    return text


def with_e_exponents(text: str) -> str:
    """The text of some numbers, with E for the D that Fortran writes before an exponent."""
    return text.replace("D", "E").replace("d", "e")


def doubtful_point(cells: Sequence[str], width: int, delimiter: str) -> int | None:
    """The index of a cell such as 1.200 whose point may separate thousands, or None.

    Any cell that shows the decimal mark settles the matter. Otherwise there is doubt in a column
    that mixes 1.200 with 800, as no format of decimals does. Between semicolons, which go with
    decimal commas, there is doubt in any column but one of the pure phases ±1.000. `cells` holds
    rows of `width` cells.
    """
    if delimiter == "," or any(_decimal_mark(c) for c in cells if "." in c or "," in c):
        return None
    sizes = [cell.lstrip("+-−") for cell in cells]
    with_tens = {at % width for at, size in enumerate(sizes) if len(size) > 1 and size.isdecimal()}
    for at, size in enumerate(sizes):
        mixed = size.endswith("0") and at % width in with_tens
        european = delimiter == ";" and size != "1.000"
        if (mixed or european) and _THOUSANDS_OR_DECIMALS.fullmatch(size):
            return at
    return None


def _parse_at_once(cells: Sequence[str], decimal_comma: bool) -> np.ndarray | None:
    """The fast path for plain numbers that share one decimal mark. None for any other cells."""
    text = with_e_exponents("\n".join(cells).replace("−", "-"))
    if not _PLAIN_CHARACTERS.fullmatch(text):
        return None
    text = with_decimal_points(text, cells, decimal_comma=decimal_comma)
    with contextlib.suppress(ValueError):
        numbers = np.array(text.split("\n"), float)
        if len(numbers) == len(cells) and np.isfinite(numbers).all():
            return numbers
    return None


def _normalised(cell: str) -> str:
    """The cell with ASCII digits and signs, and without a spreadsheet's leading apostrophe."""
    if not _SUPERSCRIPT.search(cell):  # NFKC would turn 10² into 102.
        cell = unicodedata.normalize("NFKC", cell)
    return with_e_exponents(cell.replace("−", "-").replace("–", "-").lstrip("'"))


def _decimal_mark(cell: str) -> str:
    """The decimal mark that this number shows beyond doubt, or "" as for 12 and 1,234."""
    cell = _GROUPING_BLANK.sub("", _normalised(cell))
    marks = re.findall("[.,]", cell)
    return marks[-1] if marks and not re.fullmatch(_GROUPED.format(marks[-1]), cell) else ""


def _parse(cell: str, marks: set[str], place: str, thousands: bool) -> float:
    """The number in one cell, given the decimal `marks` that the table's cells show."""
    text, mark = _normalised(cell), _decimal_mark(cell)
    if thousands:
        text = _GROUPING_BLANK.sub("", text)
    if not mark and re.search("[.,]", text):
        if len(marks) == 1 and (thousands or marks <= set(text)):
            [mark] = marks
        elif not marks and "," not in text:
            mark = "."
        else:
            raise InputError(
                f"{place} {cell} could have decimals or thousands, as the table does not keep to "
                "one decimal mark; write it with a decimal point and four decimals"
            )
    separator = "." if mark == "," else ","
    if thousands and re.match(_GROUPED.format(separator) + rf"(?![\d{separator}])", text):
        text = text.replace(separator, "")
    elif separator in text:
        text = ""
    text, percent = text.replace(",", ".").removesuffix("%").strip(), text.endswith("%")
    if not _FLOAT.fullmatch(text) or math.isinf(float(text)):
        raise InputError(f"{place} must be a finite number, not {cell!r:.80}")
    return float(text) / 100 if percent else float(text)
