"""Finds the variables of a netCDF file: netCDF-4, which is HDF5, or CDF-1, CDF-2 or CDF-5.

SciPy lacks CDF-5. The header of the classic forms is described in the netCDF User's Guide, under
"File Format Specifications".
"""

import math
import mmap
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from meshes.formats import hdf5
from meshes.formats.contents import damaged_file_error
from meshes.regions import MeshError

_TYPES = dict(enumerate(("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"), 1))


class Variable(NamedTuple):
    """A variable's attributes, and its values as an array on the disk or an HDF5 dataset."""

    stored: Any
    attributes: Mapping[str, Any]

    def read(self, selection: tuple[slice, ...] = ()) -> np.ndarray:
        """Read the values, or slices of their first axes."""
        if isinstance(self.stored, np.ndarray):
            return self.stored[selection].astype(self.stored.dtype.newbyteorder("="))
        return hdf5.read_array(self.stored, selection)


def read_variables(path: Path) -> tuple[dict[str, Variable], set[str]]:
    """A file's variables by name, and the names of its dimensions. No values are read yet."""
    with path.open("rb") as file:
        data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if data[:4] == b"\x89HDF":
        root = hdf5.open_file(path)
        return {name: Variable(item, item.attrs) for name, item in root.items()}, set(root)
    if data[:4] not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        raise MeshError("is not in netCDF's format, so it is no Exodus file")
    return _ClassicHeader(data).variables()


class _ClassicHeader:
    """Reads the fields of a classic netCDF header in turn. All are big-endian."""

    def __init__(self, data: mmap.mmap) -> None:
        self._data, self._position, version = data, 4, data[3]
        self._count_bytes, self._offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def variables(self) -> tuple[dict[str, Variable], set[str]]:
        """The variables as views of the file, and the names of the dimensions."""
        records = self._count()
        dimensions = [(self._name(), self._count()) for _ in self._list()]
        self._attributes()
        layouts = []
        for _ in self._list():
            name, shape = self._name(), [dimensions[self._count()][1] for _ in range(self._count())]
            attributes, dtype, size = self._attributes(), self._type(), self._count()
            layouts.append(
                (name, shape, attributes, dtype, size, self._integer(self._offset_bytes))
            )
        # The dimension of time has the length 0. The variables that have it are interleaved.
        record_size = sum(size for _, shape, _, _, size, _ in layouts if shape[:1] == [0])
        variables = {}
        for name, shape, attributes, dtype, _, start in layouts:
            strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
            if shape[:1] == [0]:
                shape[0], strides[0] = records, record_size
            try:
                values = np.ndarray(shape, dtype, self._data, start * all(shape), strides)
            except ValueError:  # NumPy checks that the view lies within the file.
                raise damaged_file_error(f"in its variable {name}") from None
            variables[name] = Variable(values, attributes)
        return variables, {name for name, _ in dimensions}

    def _take(self, size: int) -> bytes:
        """Read so many bytes, and skip their padding to a multiple of 4."""
        start, self._position = self._position, self._position + size + -size % 4
        if self._position > len(self._data):
            raise damaged_file_error("in its header")
        return self._data[start : start + size]

    def _integer(self, size: int) -> int:
        return int.from_bytes(self._take(size))

    def _count(self) -> int:
        return self._integer(self._count_bytes)

    def _name(self) -> str:
        if not (size := self._count()):
            raise damaged_file_error("in its header")
        return self._take(size).decode("latin-1")

    def _type(self) -> np.dtype:
        return np.dtype(">" + _TYPES[self._integer(4)])

    def _list(self) -> range:
        """Read the tag and the length that open a list."""
        self._take(4)
        return range(self._count())

    def _attributes(self) -> dict[str, bytes]:
        return {
            self._name(): self._take(self._type().itemsize * self._count()) for _ in self._list()
        }
