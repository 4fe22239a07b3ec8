"""Reads the values of XDMF's DataItem elements."""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from meshes.formats import hdf5
from meshes.formats.contents import MAX_VALUES, check_count, damaged_file_error
from meshes.formats.numbers import as_integers, parse_numbers
from meshes.formats.xdmf.document import Document, option
from meshes.regions import MeshError


class UnsupportedArrayError(MeshError):
    """An array is sound, but stored in a form that is not read."""

    def __init__(self, form: str) -> None:
        super().__init__(f"has an array {form}, which is not read; save it as plain HDF5 or XML")

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return MeshError, (str(self),)


def data_location(document: Document, item: Element) -> tuple[Path, str, str]:
    """The file of a DataItem in HDF5 or binary format, its dataset, and the selection from that.

    XDMF 3 writes a selection as in `file:dataset|start:stride:count:shape`.
    """
    if option(item, "format") == "binary":
        return document.locate(item, document.text(item)), "", ""
    text = re.fullmatch(r"(?s)(.*?)(?:\|([\d\s]*(?::[\d\s]*){2,3}))?", document.text(item))
    assert text
    # A name may hold a colon, as in C:\mesh.h5:/gmsh:physical.
    place = re.fullmatch(r"(?s)(..+?):\s*(/.*)", text[1]) or re.fullmatch(r"(..+?):(.*)", text[1])
    if not place:
        raise damaged_file_error(f"where {text[1][:60]!r} is not of the form file:dataset")
    return document.locate(item, place[1].strip()), place[2].strip(), text[2] or ""


def read_item(document: Document, item: Element | None) -> np.ndarray:
    """Read the values of a DataItem, in the shape that it states."""
    if item is None:
        raise damaged_file_error("where a DataItem is due")
    shape = [int(size) for size in item.get("dimensions", "").split()]
    check_count(math.prod(shape), "values in an array", MAX_VALUES)
    kind = option(item, "itemtype") or option(item, "type")
    if kind in ("hyperslab", "coordinates", "coordinate"):
        if len(inner := document.children(item, "dataitem")) != 2:
            raise damaged_file_error(f"where a {kind} does not have two DataItems")
        indices = as_integers(read_item(document, inner[0]), f"in a {kind}")
        if kind == "hyperslab":
            values = _read_hyperslab(document, inner[1], _slices(*indices.reshape(3, -1).tolist()))
        else:
            source = read_item(document, inner[1])
            values = source[tuple(indices.reshape(-1, source.ndim).T)]
    elif kind in ("function", "collection", "tree"):
        raise UnsupportedArrayError(f"that is a {kind} of others")
    elif (storage := option(item, "format")) in ("", "xml"):
        values = parse_numbers(document.text(item), "in an array")
    elif storage == "binary":
        values = _read_binary(data_location(document, item)[0], item, math.prod(shape))
    elif storage in ("hdf", "hdf5", "h5"):
        values = _read_hdf5(*data_location(document, item))
    else:
        raise UnsupportedArrayError(f"in the format {storage}")
    if shape and values.size != math.prod(shape):
        raise damaged_file_error(f"where an array of shape {shape} has {values.size} values")
    return values.reshape(shape or values.shape)


def _slices(starts: list[int], strides: list[int], counts: list[int]) -> tuple[slice, ...]:
    """The slices that select a hyperslab."""
    if min(starts) < 0 or min(strides) < 1 or min(counts) < 0:
        raise damaged_file_error("in a hyperslab")
    triples = zip(starts, strides, counts, strict=True)
    return tuple(slice(start, start + stride * count, stride) for start, stride, count in triples)


def _check_selected(values: np.ndarray, selection: tuple[slice, ...]) -> np.ndarray:
    """Return the selected values, unless the selection reached beyond its array."""
    if selection and values.shape != tuple(len(range(s.stop)[s]) for s in selection):
        raise damaged_file_error("where a hyperslab does not fit its array")
    return values


def _read_hyperslab(document: Document, item: Element, selection: tuple[slice, ...]) -> np.ndarray:
    """Read slices of a DataItem; of an HDF5 dataset, which may hold all time steps, no more."""
    if option(item, "format").startswith("h") and not document.children(item, "dataitem"):
        path, name, own_selection = data_location(document, item)
        with hdf5.open_file(path) as file:
            dataset, stated = _dataset(file, name), item.get("dimensions", "").split()
            # A series that is still growing may be longer than an earlier step says.
            fits = not stated or list(map(int, stated[1:])) == list(dataset.shape[1:])
            if fits and not own_selection and dataset.ndim == len(selection):
                return _check_selected(hdf5.read_array(dataset, selection), selection)
    return _check_selected(read_item(document, item)[selection], selection)


def _read_hdf5(path: Path, name: str, selected: str) -> np.ndarray:
    """Read an HDF5 dataset, or the part of it that `start:stride:count:shape` selects."""
    numbers = [list(map(int, part.split())) for part in selected.split(":")[:3]]
    selection = _slices(*numbers) if selected else ()
    with hdf5.open_file(path) as file:
        return _check_selected(hdf5.read_array(_dataset(file, name), selection), selection)


def _dataset(file: Any, name: str) -> Any:
    """The numeric dataset of this name in an open HDF5 file."""
    if not hasattr(dataset := file.get(name), "dtype"):
        raise MeshError(f"refers to the dataset {name}, which {Path(file.filename).name} lacks")
    if dataset.dtype.kind not in "biuf":
        raise UnsupportedArrayError(f"of the type {dataset.dtype}")
    return dataset


def _read_binary(path: Path, item: Element, count: int) -> np.ndarray:
    """Read `count` values from a raw binary file, with a DataItem's type, byte order and offset."""
    if option(item, "compression") not in ("", "raw"):
        raise UnsupportedArrayError(f"that is compressed with {item.get('compression')}")
    kind = option(item, "numbertype", "datatype") or "float"
    size = 1 if kind.endswith("char") else 2 if kind.endswith("short") else item.get("precision", 4)
    order = ">" if option(item, "endian") == "big" else "<"
    dtype = np.dtype(f"{order}{'i' if kind in ('char', 'short') else kind[0]}{size}")
    offset = int(item.get("seek", 0))
    if "dimensions" in item.attrib and offset + count * dtype.itemsize > path.stat().st_size:
        raise damaged_file_error(f"in {path.name}, which holds fewer than {count:,} values")
    return np.fromfile(path, dtype, count if "dimensions" in item.attrib else -1, offset=offset)
