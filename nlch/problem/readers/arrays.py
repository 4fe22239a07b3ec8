"""Reads initial values from `.npy` and text files."""

import itertools
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from mfmc import InputError
from nlch.study.readers.delimiters import BLANKS, filled_lines, trimmed
from nlch.study.readers.file_kinds import refuse_other_format
from nlch.study.readers.header import UNIT
from nlch.study.readers.numbers import looks_numeric
from nlch.study.readers.table import TextTable, read_table

# A comment needs a blank after its sign, since #N/A is a spreadsheet's missing value.
_COMMENT = re.compile(r"\s*(#+( |$)|```)")
_COMMENT_AFTER_NUMBERS = re.compile(r"^(?=[^#\n]*\d)([^#\n]*+)#+( .*)?$", re.MULTILINE)
# The heading of a coordinate, such as x, pos_x, x-coordinate or x/nm.
_AXIS_HEADING = (
    r"(?:(?:coord|pos)\w{0,20}?)?[ _:.-]?([xyz])(?:[ _.-]?(?:coord|pos)\w*|[ _/]\w{1,2})?"
)
_UNIT_IN_WORDS = re.compile(r"""\b([xyzuXYZU]) in ([^\s,;|"]+)""")  # As in `x in µm`.
# The time and parameters that COMSOL adds to a heading, as in `c (mol/m^3) @ t=0, T=300`.
_COMSOL_SUFFIX = re.compile(r" @ (?:\d+: )?[\w.]++=[^\s,]++(?:, [\w.]++=[^\s,]++)*+")
_VELOCITY_HEADING = re.compile(r"u *[(\[]\w?m/s[)\]]")
_VALID_POINTS = (
    "vtkvalidpointmask"  # ParaView's resampling writes 0 there for a point with no data.
)
_PANDAS_LABELS = (
    "its first row holds the labels 0, 1, ... of its columns; save it with header=False and "
    "index=False, or name the columns of a table of points x, y and u"
)


def load_array(path: Path, column: str | None = None) -> tuple[np.ndarray, list[str]]:
    """Read an array of finite numbers or truth values from a `.npy` or text file.

    `column` is the heading of a table's column that is to be called u.

    Returns:
        The array, and the names of its columns if the file has a header.
    """
    names: list[str] = []
    try:
        if path.suffix.lower() == ".npy":
            array = _read_npy(path)
        else:
            array, names = _read_text_array(path, column)
    except (OSError, EOFError, TypeError, ValueError) as error:
        if str(error).startswith(f"{path} is "):  # The message says what the file is instead.
            raise InputError(f"initial.file {error}") from None
        cause = str(error).removeprefix(f"{path}, ").removeprefix(f"{path}: ")
        raise InputError(f"initial.file {path} must be an array of numbers: {cause}") from None
    if not np.isfinite(array).all():
        raise InputError(f"initial.file {path} must hold finite numbers only")
    return array if names else array.squeeze(), names


def read_npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the type that the header of an open `.npy` file states."""
    npy = np.lib.format
    short = npy.read_magic(file)[0] == 1
    shape, _, dtype = (npy.read_array_header_1_0 if short else npy.read_array_header_2_0)(file)
    return shape, dtype


def _read_npy(path: Path) -> np.ndarray:
    """The floats or truth values in a `.npy` file, whose header is first checked for its size."""
    with path.open("rb") as file:
        if not file.peek().startswith(np.lib.format.MAGIC_PREFIX):
            refuse_other_format(path)
            raise ValueError("numpy.save did not write it; if it is text, name it .txt")
        shape, dtype = read_npy_header(file)
        if dtype.kind not in "biuf":
            raise ValueError(f"it holds the type {dtype}; save an array of real numbers")
        claimed, held = math.prod(shape) * dtype.itemsize, path.stat().st_size - file.tell()
        if not 0 < claimed <= held:
            raise ValueError(
                f"its header states the shape {shape}, or {claimed} bytes, and it holds {held}; "
                "save or copy it again"
            )
    array: np.ndarray = np.load(path, allow_pickle=False)
    return array if dtype.kind == "b" else array.astype(float)


def _read_text_array(path: Path, column: str | None) -> tuple[np.ndarray, list[str]]:
    """The numbers of a text file, shape (rows, columns), and the names that its header gives.

    The values in a column that is not among the `_used_columns` have no meaning.
    """
    table = read_table(path, _names_x, comment=_COMMENT, prepare=_simplified)
    table = _with_heading_of_several_words(table)
    table = _with_column_as_u(table, column)
    if _has_unnamed_row_numbers(table):
        raise ValueError("its first column counts the rows and has no heading; remove that column")
    if table.has_pandas_labels:
        raise ValueError(_PANDAS_LABELS)
    if not table.header:
        table.check_shape_line()
    array = table.plain_numbers(decimal_comma=table.delimiter == ";")
    if array is None or len(table.header) not in (0, array.shape[1]):
        array = _convert_cells(table)
    table.commented_rows(array.shape[1])  # Raises for a row that starts with #####.
    if not table.header:
        _check_unnamed_rows(table, array)
    names = _column_names(table, array.shape[1])
    if _VALID_POINTS in names[: array.shape[1]]:
        at = names.index(_VALID_POINTS)
        array, names[at] = array[array[:, at] != 0], ""
    return array, names


def _with_column_as_u(table: TextTable, column: str | None) -> TextTable:
    """The table with the heading u over the `column` that the study names, if it names one."""
    names = list(map(_column_name, table.header))
    if column is None:
        others = set(names) - {"x", "y", "z", "u", ""}
        if others and any(map(_VELOCITY_HEADING.fullmatch, table.header)):
            raise ValueError(
                "its column u is a velocity; choose the phase field with initial.array"
            )
        return table
    if (wanted := _column_name(column)) not in names:
        listed = ", ".join(filter(None, names)) or "no header"
        raise ValueError(f"it has no column {column} for initial.array; it has {listed}")
    renamed = {"u": "former u", wanted: "u"}
    return replace(table, header=[renamed.get(name, name) for name in names])


def _with_heading_of_several_words(table: TextTable) -> TextTable:
    """The table with a header such as `y x order parameter` read as coordinates and then u.

    The header, or else the last comment above the rows, must name all columns but the last as
    coordinates.
    """
    width = len(trimmed(table.leading_rows[0])) if table.leading_rows else 0
    if table.header and (len(trimmed(table.header)) <= width or table.delimiter != BLANKS):
        return table
    words = _words(table.header or next(reversed(table.leading_comments), []))
    axes, rest = words[: width - 1], words[width - 1 :]
    are_axes = 1 < width <= 4 and sorted(axes) == list("xyz"[: width - 1])
    if are_axes and rest and not {*"xyz"} & set(rest) and "u" not in rest[1:]:
        return replace(table, header=[*axes, "u"])
    return table


def _words(cells: list[str]) -> list[str]:
    """The words of a header or a comment as the names of columns, without units."""
    words = re.findall(r"[^\s,;|]+", UNIT.sub("", " ".join(cells)))
    return [name for word in words if (name := _column_name(word))]


def _check_unnamed_rows(table: TextTable, array: np.ndarray) -> None:
    """Raise `ValueError` if a table without a header would be misread.

    It would be if its first row holds pandas' column numbers, if it is a grid that lacks a row or
    a column, or if it holds points whose coordinates a comment gives in another order.
    """
    count, width = array.shape
    if (
        width > 2
        and (array[0] == range(width)).all()
        and np.abs(array[1:, -1]).max(initial=0) <= 1.5
    ):
        raise ValueError(_PANDAS_LABELS)
    # Spreadsheets add empty rows at the end. A list of points or a square grid lacks none of them.
    like_points = 1 < width <= 4 and count > width
    complete = count == width or like_points
    for line in table.empty_rows(width)[:1]:
        if not complete or next(filled_lines(table.lines, line), None):
            raise ValueError(f"line {line} has only empty cells; fill it in or delete it")
    if count == width + 1 > 4 and table.first_line.endswith(table.delimiter):
        raise ValueError(
            f"it would be square but for an empty column {count}; fill that in, or remove the "
            f"{table.delimiter!r} at the end of each row"
        )
    for words in map(_words, table.leading_comments if like_points else []):
        if ("y", "x") in itertools.pairwise(words):
            raise ValueError("a comment puts y before x; name just the columns, as in `# y x u`")


def _convert_cells(table: TextTable) -> np.ndarray:
    """The numbers of a table in any notation, shape (rows, columns). Unused columns are zero."""
    if not table.rows:
        raise ValueError("it is empty")
    rows, named = table.rows, len(table.header)
    if not named and re.match(r"[\W_]*[^\W\d_]{4}", table.first_line):
        raise ValueError(
            f"line {rows[0][0]}, {table.first_line!r:.80}, is text and names no column x; "
            "if it is a title, start it with # and a blank"
        )
    if named:  # The rows may end in delimiters that the header lacks.
        rows = [(line, cells[:named] + trimmed(cells[named:])) for line, cells in rows]
    elif not any(cells[-1] for _, cells in rows[:-1] or rows):  # A delimiter follows every value.
        rows = [(line, cells if cells[-1] else cells[:-1]) for line, cells in rows]
    first_line, width = rows[0][0], len(rows[0][1])
    for line, cells in rows:
        if len(cells) != width:
            raise ValueError(
                f"line {line} has {len(cells)} fields, and line {first_line} has {width}"
            )
    names = _column_names(table, width)
    used = _used_columns(names, width)
    array = np.zeros((len(rows), width))
    array[:, used] = table.numbers(
        rows,
        [(f"column {at + 1}", at) for at in used],
        thousands=False,
        decimal_comma=_suggests_decimal_comma(table),
    )
    return array


def _column_names(table: TextTable, width: int) -> list[str]:
    """The names in the header, without empty ones beyond the `width` of the rows."""
    return list(map(_column_name, table.header[:width] + trimmed(table.header[width:])))


def _used_columns(names: list[str], width: int) -> list[int]:
    """The indices of the columns that must hold numbers.

    Left out are those with an empty heading, and any but x, y and z beside a column u.
    """
    needed = {"x", "y", "z", "u", _VALID_POINTS} if "u" in names else set(names) - {""}
    return [at for at in range(width) if at >= len(names) or names[at] in needed]


def _has_unnamed_row_numbers(table: TextTable) -> bool:
    """Whether the first column counts the rows, and the headings may not belong above it."""
    if not table.counts_rows:
        return False
    first_row, named = table.leading_rows[0], len(table.header)
    if named:
        used = _used_columns(_column_names(table, named), named)
        return len(first_row) > named and looks_numeric(first_row[used[-1] + 1])
    # A comment such as `# x y u` is not taken for the header if it has a heading too few or many.
    comments, width = map(_words, table.leading_comments), len(trimmed(first_row))
    return any(abs(len(words) - width) == 1 and _names_x(words) for words in comments)


def _simplified(text: str) -> str:
    """The text with 1 and 0 for truth values, plain blanks, and no comments after numbers.

    Quotes stay only around a cell that is empty or holds a comma. A spreadsheet also puts them
    around a whole line that it took for one cell. Headings get their units in brackets, and lose
    COMSOL's suffix.
    """
    if not text.isascii():
        text = re.sub(r"[^\S\n\t]", " ", text)
    if '"' in text:
        text = re.sub(r'(?m)^ *"([^"\n]+)" *$', r"\1", text)
        text = re.sub(
            r'"([^"\n]*)"|"', lambda m: m[0] if m[1] == "" or "," in m[0] else m[1] or "", text
        )
    text = _COMSOL_SUFFIX.sub("", text)
    if " in " in text:
        text = _UNIT_IN_WORDS.sub(r"\1 (\2)", text)
    for word, digit in (("TRUE", "1"), ("True", "1"), ("FALSE", "0"), ("False", "0")):
        text = text.replace(word, digit)
    return _COMMENT_AFTER_NUMBERS.sub(r"\1", text) if "#" in text else text


def _names_x(cells: list[str]) -> int:
    """1 if the cells are several headings and one of them is the coordinate x, else 0."""
    return int(len(cells) > 1 and "x" in map(_column_name, cells))


def _column_name(heading: str) -> str:
    """The heading in lower case without its unit, and x, y or z if it names a coordinate."""
    name = re.sub(r"""["']|^[#%]+""", "", UNIT.sub("", heading)).strip().lower()
    if paraview := re.fullmatch(r"points[:_]([012])", name):
        return "xyz"[int(paraview[1])]
    return axis[1] if (axis := re.fullmatch(_AXIS_HEADING, name)) else name


def _suggests_decimal_comma(table: TextTable) -> bool:
    """Whether 1,000 means one in this table, even if no number such as 0,5 shows it.

    Semicolons separate the cells where the comma is the decimal mark, and ±1,000 are the pure
    phases.
    """
    with_comma = (cell for _, cells in table.rows for cell in cells if "," in cell)
    pure_phases = (cell.lstrip("+-−") == "1,000" for cell in with_comma)
    return table.delimiter == ";" or all(pure_phases)


def as_grid(array: np.ndarray, dim: int, path: Path) -> np.ndarray:
    """Return the array, after checking that it can be the values on a uniform grid over Ω.

    Raises `InputError` if it does not have `dim` axes, or if its first row or column is an index.
    """
    if array.ndim != dim or array.size < 2:
        raise InputError(
            f"initial.file {path} must have {dim} axes of two or more values, as the mesh has "
            f"dimension {dim}; its shape is {array.shape}"
        )
    # A spreadsheet or a data frame numbers its rows and columns, while u stays near [−1, 1].
    if dim == 2 and min(array.shape) > 3 and np.abs(array[1:, 1:]).max() <= 1.5:
        for word, line in (("row", array[0, 1:]), ("column", array[1:, 0])):
            if (np.diff(line) == 1).all() and line[-1] > 2:
                raise InputError(
                    f"initial.file {path} has only a count in its first {word}; "
                    "save it without the labels of its rows and columns"
                )
    return array
