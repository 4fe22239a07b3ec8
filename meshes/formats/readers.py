"""Chooses the reader for a mesh file by its suffix, and makes the checks common to all formats."""

from pathlib import Path

import numpy as np

from meshes.formats import abaqus, exodus, gmsh, med, medit, vtk, xdmf
from meshes.formats.contents import SHAPES, Contents, check_count, damaged_file_error
from meshes.regions import MeshError

MAX_FILE_BYTES = 10**9
"""The size of the largest mesh file that is read."""

_READERS = {
    ".msh": gmsh.read,
    **dict.fromkeys((".xdmf", ".xmf"), xdmf.read),
    ".inp": abaqus.read,
    ".vtk": vtk.read_legacy,
    **dict.fromkeys((".vtu", ".vtp", ".vts", ".vtr", ".vti"), vtk.read_xml),
    **dict.fromkeys((".exo", ".e", ".ex2", ".exii", ".g", ".gen"), exodus.read),
    **dict.fromkeys((".med", ".rmed", ".mmed"), med.read),
    ".mesh": medit.read,
    ".meshb": medit.read_binary,
}
_DATA_FILES = {xdmf.read: xdmf.data_files, abaqus.read: abaqus.data_files}


def read_contents(path: Path) -> Contents:
    """Read the points, cells and tags of a mesh file in any known format, or raise `MeshError`.

    The result has at least one cell, and every node of a cell is among its points.
    """
    if not (reader := _READERS.get(path.suffix.lower())):
        raise MeshError(
            "a mesh file is from Gmsh (.msh), XDMF (.xdmf), Abaqus (.inp), VTK (.vtk, .vtu), "
            "Exodus (.exo, .e), MED (.med) or Medit (.mesh, .meshb)"
        )
    if not path.is_file():
        raise MeshError("no such file")
    if not (size := path.stat().st_size):
        raise MeshError("is empty")
    if size > MAX_FILE_BYTES:
        raise MeshError(
            f"has {size / 1e9:.3g} GB, above the limit of {MAX_FILE_BYTES / 1e9:g} GB; "
            "coarsen it, or save it without its results"
        )
    try:
        with path.open("rb") as file:
            if file.read(23) == b"version https://git-lfs":
                raise MeshError("is only a pointer of Git LFS; fetch it with git lfs pull")
        contents = reader(path)
    except MeshError:
        raise
    except PermissionError as error:
        raise MeshError(f"cannot read {error.filename}: {error.strerror}") from None
    except MemoryError:
        raise MeshError("does not fit in memory; coarsen it") from None
    except Exception as error:  # The libraries signal a damaged file by many kinds of error.
        raise damaged_file_error(f"({str(error)[:200] or type(error).__name__})") from None
    contents.points = np.asarray(contents.points, dtype=float)
    contents.blocks = [block for block in contents.blocks if len(block.nodes)]
    if not any(SHAPES[block.shape].dim for block in contents.blocks):
        raise MeshError("holds no cells; mesh the geometry before saving it")
    check_count(sum(len(block.nodes) for block in contents.blocks), "cells")
    for block in contents.blocks:
        if block.nodes.shape[1] < (shape := SHAPES[block.shape]).corners:
            raise damaged_file_error(f"where {shape.plural} have {block.nodes.shape[1]} nodes")
        if block.nodes.min() < 0 or block.nodes.max() >= len(contents.points):
            raise damaged_file_error("where a cell refers to a node that it does not define")
    return contents


def data_files(path: Path) -> list[Path]:
    """The other files in which a mesh file keeps its data; none if it cannot be read."""
    finder = _DATA_FILES.get(_READERS.get(path.suffix.lower(), gmsh.read))
    try:
        return finder(path) if finder and path.stat().st_size <= MAX_FILE_BYTES else []
    except (OSError, MeshError):
        return []  # Reading the mesh reports the fault.
