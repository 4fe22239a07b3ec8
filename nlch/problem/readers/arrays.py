"""Arrays of numbers in `.npy` and text files."""

import io
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from mfmc import InputError
from nlch.study.readers.encoding import read_text

_HEADER_LINES = 30
_AXIS = r"(?:coord\w*?|pos\w*?)?[ _:.-]?([xyz])(?:[ _.-]?(?:coord|pos)\w*|[ _/]\w{1,2})?"


def load(path: Path) -> tuple[np.ndarray, list[str]]:
    """Finite numbers or truth values, and the names of the columns if a header gives them."""
    names: list[str] = []
    try:
        if path.suffix.lower() == ".npy":
            array = np.load(path, allow_pickle=False)
            if array.dtype != bool:
                array = array.astype(float, casting="same_kind")
        else:
            names, text = _header(read_text(path))
            needed = {"x", "y", "z", "u"} if "u" in names else set(names) - {""}
            array = _parse(text, [at for at, name in enumerate(names) if name not in needed])
    except (OSError, EOFError, TypeError, ValueError) as error:
        raise InputError(f"initial.file {path} must be an array of numbers: {error}") from None
    if not np.isfinite(array).all():
        raise InputError(f"initial.file {path} must hold finite numbers only")
    return array.squeeze(), names


def as_grid(array: np.ndarray, dim: int, path: Path) -> np.ndarray:
    """The array, if it can be values on a uniform grid over Ω."""
    if array.ndim != dim or array.size < 2:
        raise InputError(
            f"initial.file {path} must have {dim} axes of two or more values, as the mesh has "
            f"dimension {dim}; its shape is {array.shape}"
        )
    # A spreadsheet's or a data frame's labels, around values that are far smaller.
    if dim == 2 and min(array.shape) > 3 and np.abs(array[1:, 1:]).max() <= 1.5:
        for word, line in (("row", array[0, 1:]), ("column", array[1:, 0])):
            if (np.diff(line) == 1).all() and line[-1] > 2:
                raise InputError(
                    f"initial.file {path} has only a count in its first {word}; "
                    "save it without the labels of its rows and columns"
                )
    return array


def coordinates(grid: np.ndarray) -> list[str]:
    """A warning for each outer row or column that looks like an axis, and not like values."""
    if grid.ndim != 2 or min(grid.shape) < 4:
        return []
    values = grid.astype(float)
    sides = {
        "first row": values,
        "first column": values.T,
        "last row": values[::-1],
        "last column": values.T[::-1],
    }
    return [
        f"its {side} looks like coordinates, but is taken as values; save the grid without its axes"
        for side, lines in sides.items()
        if _is_axis(lines[:, 1:-1] if lines.shape[1] > 5 else lines[:, 1:])
    ]


def _is_axis(lines: np.ndarray) -> bool:
    """Whether the first line rises or falls throughout, and does not continue the others."""
    steps, span = np.diff(lines[0]), np.ptp(lines[0])
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    bends = np.abs(np.diff(lines, 2, axis=0)).mean(axis=1)
    if bends[0] < 1e-3 * max(span, np.ptp(lines[1:])):  # Rounding explains it.
        return False
    # The last bend is left out, since the far side may be an axis too.
    inner = bends[1:-1] if len(bends) > 2 else bends[1:]
    # On a coarse grid, smooth values bend as much as the axis, but higher differences stay small.
    kinks = np.abs(np.diff(lines, 4, axis=0)).mean(axis=1) if len(lines) > 8 else bends
    if len(steps) > 4 and any(d[0] > 3 * d[1 : max(2, len(d) - 1)].max() for d in (bends, kinks)):
        return True
    even = [np.ptp(np.diff(line)) <= 0.25 * np.abs(np.diff(line)).mean() for line in lines[:2]]
    # Among rough values no bend stands out, but an even line does.
    return bool(even[0] and (bends[0] > 3 * inner.max() or not _alike(lines, even=even[1])))


def _alike(lines: np.ndarray, *, even: bool) -> bool:
    """Whether the second line is a ramp too, or lies close to the first."""
    near = np.abs(lines[1] - lines[0]).mean() < 0.2 * np.ptp(lines[0])
    return bool(near or (even and np.ptp(lines[1]) > 0))


def _header(text: str) -> tuple[list[str], str]:
    """The names in the first line that has a column x, and the text below it."""
    lines = text.split("\n", _HEADER_LINES)
    for at, line in enumerate(lines[:_HEADER_LINES]):
        bare = re.sub(r"""\(.*?\)|\[.*?\]|["']|^\s*[#%]+""", "", line).strip().lower()
        names = [
            _name(cell) for cell in re.split("[,;\t]" if re.search("[,;\t]", bare) else " +", bare)
        ]
        if "x" in names and len(names) > 1:
            below = "\n".join(lines[at + 1 :])
            # A comment is a header only if it fits the columns.
            if not line.lstrip().startswith("#") or _parse(below).shape[1:] == (len(names),):
                return names, below
    return [], text


def _name(cell: str) -> str:
    cell = cell.strip()
    if paraview := re.fullmatch(r"points[:_]([012])", cell):
        return "xyz"[int(paraview[1])]
    return axis[1] if (axis := re.fullmatch(_AXIS, cell)) else cell


def _parse(text: str, ignored: Sequence[int] = ()) -> np.ndarray:
    """Rows of numbers, between commas, or between semicolons or blanks with any decimal mark.

    The `ignored` columns may hold anything, and become zero.
    """
    # A comment needs a blank after its sign, since #N/A is a spreadsheet's missing value.
    text = re.sub(r"#+( .*)?$", "", text.replace('"', "").replace("−", "-"), flags=re.MULTILINE)
    text = re.sub("TRUE|True", "1", re.sub("FALSE|False", "0", text.replace("\xa0", " ")))
    # A row of empty cells is missing data, unless nothing follows it.
    lines = re.sub(r"\n[,;\s]*$", "", re.sub(r"\Asep=.\n", "", text)).split("\n")
    text = "\n".join(line.strip(" ") for line in lines if line.strip())
    if not text:
        raise ValueError("it is empty")
    if ";" in text or "\t" in text:
        text, delimiter = text.replace(",", "."), ";" if ";" in text else "\t"
    elif "," in text and ("." in text or not re.search(r"\d [-\d]", text)):
        if all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in text.split("\n")):
            raise ValueError("its commas may be decimal marks or part columns; use decimal points")
        delimiter = ","
    else:
        text, delimiter = text.replace(",", "."), None
    zeros: dict[int | str, Callable[[str], int]] = dict.fromkeys(ignored, lambda cell: 0)
    return np.loadtxt(io.StringIO(text), delimiter=delimiter, comments=None, converters=zeros)
