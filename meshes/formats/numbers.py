"""Runs of numbers in text or in bytes, which must be complete."""

import warnings

import numpy as np

from meshes.formats.contents import all_whole, cut_short, within_limit
from meshes.formats.encoding import decode
from meshes.regions import MeshError


def text_of(data: bytes) -> str:
    if (text := decode(data, lenient=True)) is None:
        raise cut_short("in its text, which holds bytes that are no letters")
    return text.replace("\xa0", " ")


def parse(text: str, where: str) -> np.ndarray:
    """The numbers between blanks, with exponents in E or in Fortran's D."""
    text = text.strip().replace("D", "e").replace("d", "e")
    with warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)  # Before 2.3, NumPy only warns.
        try:
            return np.fromstring(text, sep=" ") if text else np.empty(0)
        except (ValueError, DeprecationWarning):
            word = next((word for word in text.split() if not is_number(word)), text[:20])
    if "," in word:
        raise MeshError(f"has {word[:40]!r} {where}; write its numbers with decimal points")
    raise cut_short(f"{where}, where {word[:40]!r} is no number")


def is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def whole(values: np.ndarray, where: str) -> np.ndarray:
    if values.dtype.kind == "f" and not all_whole(values):
        raise cut_short(f"{where}, where a whole number is due")
    return values.astype(np.int64)


class Numbers:
    """Reads on through parsed numbers, or through bytes of the given byte order."""

    def __init__(self, data: np.ndarray | bytes, where: str, at: int = 0, order: str = "<") -> None:
        self.data, self.where, self.at, self.order = data, where, at, order
        self.binary = isinstance(data, bytes)

    def take(self, count: int, kind: str) -> np.ndarray:
        """So many values, which in bytes have the type `kind`, such as "i4" or "f8"."""
        start, dtype = self.at, np.dtype(self.order + kind)
        self.at += int(count) * (dtype.itemsize if self.binary else 1)
        if not start <= self.at <= len(self.data):
            raise cut_short(self.where)
        if isinstance(self.data, bytes):
            values = np.frombuffer(self.data, dtype, count, start)
        else:
            values = self.data[start : self.at]
        return whole(values, self.where) if dtype.kind in "iu" else values

    def one(self, kind: str) -> int:
        return int(self.take(1, kind)[0])

    def count(self, kind: str, what: str) -> int:
        if (count := self.one(kind)) < 0:
            raise cut_short(self.where)
        return within_limit(count, what)

    def finish(self) -> None:
        """Refuse text that holds more than its counts have announced."""
        if not self.binary and self.at < len(self.data):
            raise cut_short(f"{self.where}, which holds more than its count says")
