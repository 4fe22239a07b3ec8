"""Reads sequences of numbers from a mesh file's text or bytes, and refuses incomplete ones.

An argument `where`, such as "in $Nodes", names the place in the file for error messages.
"""

import warnings

import numpy as np

from meshes.formats.contents import all_whole, check_count, damaged_file_error
from meshes.formats.encoding import decode
from meshes.regions import MeshError


def decode_text(data: bytes) -> str:
    """Decode a mesh file's bytes in any common encoding, or raise `MeshError` if it is no text."""
    if (text := decode(data, lenient=True)) is None:
        raise damaged_file_error("in its text, which holds bytes that are no letters")
    return text.replace("\xa0", " ")


def parse_numbers(text: str, where: str) -> np.ndarray:
    """Parse numbers separated by white space, with exponents in E or in Fortran's D."""
    text = text.strip().replace("D", "e").replace("d", "e")
    with warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)  # Before 2.3, NumPy only warns.
        try:
            return np.fromstring(text, sep=" ") if text else np.empty(0)
        except (ValueError, DeprecationWarning):
            word = next((word for word in text.split() if not _is_number(word)), text[:20])
    if "," in word:
        raise MeshError(f"has {word[:40]!r} {where}; write its numbers with decimal points")
    raise damaged_file_error(f"{where}, where {word[:40]!r} is no number")


def _is_number(word: str) -> bool:
    """Whether the word can be read as a floating-point number."""
    try:
        float(word)
    except ValueError:
        return False
    return True


def as_integers(values: np.ndarray, where: str) -> np.ndarray:
    """Convert values to 64-bit integers, or raise `MeshError` if one is not a whole number."""
    if values.dtype.kind == "f" and not all_whole(values):
        raise damaged_file_error(f"{where}, where a whole number is due")
    return values.astype(np.int64)


class NumberReader:
    """Reads values in sequence, from numbers parsed from text or from raw bytes.

    Attributes:
        where: The place in the file, for error messages.
        position: The index in `data` of the next number or byte.
        order: The byte order of binary data, "<" or ">".
    """

    def __init__(self, data: np.ndarray | bytes, where: str, order: str = "<") -> None:
        self.data, self.where, self.position, self.order = data, where, 0, order
        self.binary = isinstance(data, bytes)

    def take(self, count: int, kind: str) -> np.ndarray:
        """Read the next `count` values, of the NumPy type `kind`, such as "i4" or "f8"."""
        start, dtype = self.position, np.dtype(self.order + kind)
        self.position += int(count) * (dtype.itemsize if self.binary else 1)
        if not start <= self.position <= len(self.data):
            raise damaged_file_error(self.where)
        if isinstance(self.data, bytes):
            values = np.frombuffer(self.data, dtype, count, start)
        else:
            values = self.data[start : self.position]
        return as_integers(values, self.where) if dtype.kind in "iu" else values

    def integer(self, kind: str) -> int:
        """Read the next value as an integer."""
        return int(self.take(1, kind)[0])

    def count(self, kind: str, what: str) -> int:
        """Read a count of nodes or cells, and refuse one that is negative or above the limit."""
        if (count := self.integer(kind)) < 0:
            raise damaged_file_error(self.where)
        return check_count(count, what)

    def finish(self) -> None:
        """Raise `MeshError` if a text holds more numbers than its counts have announced."""
        if not self.binary and self.position < len(self.data):
            raise damaged_file_error(f"{self.where}, which holds more than its count says")
