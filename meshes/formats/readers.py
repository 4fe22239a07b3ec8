"""Chooses the reader for a mesh file by its suffix, and makes the checks common to all formats."""

import hashlib
import re
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import cast

import numpy as np

from meshes.formats import gmsh, med, medit
from meshes.formats.abaqus import reader as abaqus
from meshes.formats.child_process import run_in_child, unpack
from meshes.formats.contents import Block, Contents, check_count, damaged_file_error
from meshes.formats.exodus import reader as exodus
from meshes.formats.grids import Grid
from meshes.formats.recognition import describe_other_format
from meshes.formats.vtk import files as vtk
from meshes.formats.xdmf import reader as xdmf
from meshes.regions import MeshError
from meshes.simplicial.shapes import SHAPES

MAX_FILE_BYTES = 10**9
"""The size of the largest mesh file that is read."""

type Reader = Callable[[Path], Contents | Grid]

_XDMF = (".xdmf", ".xmf")
_VTK_XML = (".vtu", ".vtp", ".vts", ".vtr", ".vti")
_EXODUS = (".exo", ".e", ".ex2", ".exii", ".g", ".gen")
_MED = (".med", ".rmed", ".mmed")
_READERS: dict[str, Reader] = {
    ".msh": gmsh.read,
    **dict.fromkeys(_XDMF, xdmf.read),
    ".inp": abaqus.read,
    ".vtk": vtk.read_legacy,
    **dict.fromkeys(_VTK_XML, vtk.read_xml),
    **dict.fromkeys(_EXODUS, exodus.read),
    **dict.fromkeys(_MED, med.read),
    ".mesh": medit.read,
    ".meshb": medit.read_binary,
}
RESULT_READERS: dict[str, Reader] = {
    ".vtk": vtk.read_legacy,
    **dict.fromkeys(_VTK_XML, partial(vtk.read_xml, last_step=True)),
    **dict.fromkeys(_XDMF, partial(xdmf.read, results=True)),
    **dict.fromkeys(_EXODUS, exodus.read_results),
}
"""For each suffix of a format with results, the reader of the `Grid` at the last time step."""

_DATA_FILES = {".inp": abaqus.data_files, **dict.fromkeys(_XDMF, xdmf.data_files)}
# The formats that VTK or HDF5 may have to read.
_READ_IN_CHILD = {".vtk", *_VTK_XML, *_XDMF, *_EXODUS, *_MED}
# A child may take this long, and a second more for each so many bytes: many times what it needs.
_CHILD_SECONDS, _BYTES_PER_SECOND = 10, 50_000


def read_contents(path: Path, *, partly: bool = False) -> Contents:
    """Read the points, cells and tags of a mesh file in any known format, or raise `MeshError`.

    The result has at least one cell, and every node of a cell is among its points. Unless the mesh
    is to be used only `partly`, it is refused if it would be split into too many simplices.
    """
    contents = _read(
        path,
        _READERS,
        "a mesh file is from Gmsh (.msh), XDMF (.xdmf), Abaqus (.inp), VTK (.vtk, .vtu), "
        "Exodus (.exo, .e), MED (.med) or Medit (.mesh, .meshb)",
    )
    if isinstance(contents, Grid):
        if not (partly and contents.cell_arrays):
            contents.check_simplex_count()
        contents = contents.contents()
    contents.points = np.asarray(contents.points, dtype=float)
    contents.blocks = [block for block in contents.blocks if len(block.nodes)]
    if not any(SHAPES[block.shape].dim for block in contents.blocks):
        raise MeshError("holds no cells; mesh the geometry before saving it")
    check_cells(contents.blocks, len(contents.points))
    return contents


def read_results(path: Path) -> Grid:
    """Read the last time step of a file in one of the `RESULT_READERS`, or raise `MeshError`."""
    known = "results are read from VTK (.vti, .vtk, .vtu), XDMF (.xdmf) or Exodus (.exo, .e)"
    return cast(Grid, _read(path, RESULT_READERS, known))


def check_cells(blocks: list[Block], point_count: int) -> None:
    """Raise `MeshError` if there are too many cells, or one lacks a corner or has a wrong node."""
    check_count(sum(len(block.nodes) for block in blocks), "cells")
    for block in (block for block in blocks if len(block.nodes)):
        if block.nodes.shape[1] < (shape := SHAPES[block.shape]).corners:
            raise damaged_file_error(f"where {shape.plural} have {block.nodes.shape[1]} nodes")
        if block.nodes.min() < 0 or block.nodes.max() >= point_count:
            raise damaged_file_error("where a cell refers to a node that it does not define")


def check_simplex_count(blocks: list[Block]) -> None:
    """Raise `MeshError` if the cells would be split into too many simplices."""
    count = sum(len(block.nodes) * SHAPES[block.shape].simplices for block in blocks)
    check_count(count, "cells when split into simplices")


def data_files(path: Path) -> list[Path]:
    """The other files in which a mesh file keeps its data; none if it cannot be read."""
    finder = _DATA_FILES.get(path.suffix.lower())
    try:
        return finder(path) if finder and path.stat().st_size <= MAX_FILE_BYTES else []
    except (OSError, ValueError, RecursionError):
        return []  # Reading the mesh reports the fault.


def _read(path: Path, readers: Mapping[str, Reader], known_formats: str) -> Contents | Grid:
    """Read a file with the reader for its suffix; if that fails, say what else the file is."""
    reader = readers.get(suffix := path.suffix.lower())
    if not path.is_file():
        raise MeshError("no such file" if reader else known_formats)
    try:
        try:
            if not reader:
                raise MeshError(known_formats)
            if not (size := path.stat().st_size):
                raise MeshError("is empty")
            if size > MAX_FILE_BYTES:
                raise MeshError(
                    f"has {size / 1e9:.3g} GB, above the limit of {MAX_FILE_BYTES / 1e9:g} GB; "
                    "coarsen it, or save it without its results"
                )
            if suffix not in _READ_IN_CHILD:
                return _call(reader, path)
            states = tuple(map(_file_state, (path, *data_files(path))))
            return cast(Contents | Grid, unpack(_read_in_child(reader, path, states)))
        except MeshError as error:
            if not (other := describe_other_format(path, known_suffix=bool(reader))):
                raise
            # What the reader found lacking is kept, unless it took the file for damaged.
            lacking = str(error).partition(";")[0]
            if reader and re.match("is no |has no ", lacking):
                other = f"{lacking}: it {other}"
            raise MeshError(other) from None
    except PermissionError as error:
        raise MeshError(f"cannot read {error.filename}: {error.strerror}") from None


def _call(reader: Reader, path: Path) -> Contents | Grid:
    """Call a reader, and turn whatever it raises for a faulty file into a `MeshError`."""
    try:
        return reader(path)
    except (MeshError, ImportError, PermissionError):
        raise
    except MemoryError:
        raise MeshError("does not fit in memory; coarsen it") from None
    except Exception as error:  # The libraries signal a damaged file by many kinds of error.
        raise damaged_file_error(f"({str(error)[:200] or type(error).__name__})") from None


def _file_state(path: Path) -> tuple[object, ...]:
    """A file's size, followed by what else changes when it is rewritten.

    Some file systems keep times to the second only, so a digest of the first 16 MB is included.
    """
    status = path.stat()
    with path.open("rb") as file:
        digest = hashlib.sha256(file.read(2**24)).digest()
    return status.st_size, path.resolve(), status.st_mtime_ns, status.st_ctime_ns, digest


@lru_cache(maxsize=3)
def _read_in_child(reader: Reader, path: Path, states: tuple[tuple, ...]) -> bytes:
    """The outcome of reading in a child process, which is kept while the files' `states` hold.

    A study reads its mesh and its initial values several times for each fidelity.
    """
    seconds = _CHILD_SECONDS + sum(state[0] for state in states) // _BYTES_PER_SECOND
    return run_in_child(partial(_call, reader, path), seconds)
