"""Reads VTK's legacy and XML files, through VTK itself."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from meshes.formats.contents import (
    SHAPES,
    Block,
    Contents,
    as_tags,
    check_count,
    choose_tag_array,
    damaged_file_error,
    group_by_tag,
    unsupported_cell_error,
)
from meshes.formats.numbers import decode_text
from meshes.regions import MeshError

# For each cell shape, VTK's type codes of the first order, and those of higher orders.
_TYPES = {
    "vertex": ((1,), (2,)),
    "line": ((3,), (21, 35, 68, 75)),
    "triangle": ((5,), (22, 34, 69, 76)),
    "quad": ((8, 9), (23, 28, 30, 70, 77)),
    "tetra": ((10,), (24, 71, 78)),
    "pyramid": ((14,), (27, 37, 74, 81)),
    "wedge": ((13,), (26, 31, 32, 73, 80)),
    "hexahedron": ((11, 12), (25, 29, 33, 72, 79)),
}
_POLYLINE, _POLYGON, _PIXEL, _VOXEL = 4, 7, 8, 11


def read_legacy(path: Path) -> Contents:
    """Read a legacy `.vtk` file, as text or binary."""
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    data = path.read_bytes()
    if not re.search(rb"(?im)^\s*binary\s*$", data[:1024]):
        text = decode_text(data).lstrip() + "\n"
        data = re.sub(r"(?i)^#\s*vtk\s+datafile\s+version", "# vtk DataFile Version", text).encode()
    if not data.startswith(b"# vtk DataFile Version"):
        raise MeshError("does not begin with '# vtk DataFile Version', so it is no VTK file")
    for count in re.findall(rb"(?i)\n\s*(?:points|cell_types) +(\d+)", data):
        check_count(int(count), "nodes or cells")
    # meshio writes names of types that VTK does not know.
    data = re.sub(rb"(?i)vtktype(u?)int(8|16|32)\b", _c_type_name, data)
    reader: Any = vtkDataSetReader()
    reader.ReadFromInputStringOn()
    reader.SetBinaryInputString(data, len(data))
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()
    return _run_reader(reader)


def _c_type_name(name: re.Match[bytes]) -> bytes:
    """The C name of a matched integer type, such as "unsigned_char" for "vtktypeuint8"."""
    return b"unsigned_" * bool(name[1]) + {b"8": b"char", b"16": b"short", b"32": b"int"}[name[2]]


def read_xml(path: Path) -> Contents:
    """Read a VTK XML file that holds one grid: `.vtu`, `.vtp`, `.vts`, `.vtr` or `.vti`."""
    from vtkmodules import vtkIOXML

    data = path.read_bytes()
    if not (raw := re.search(rb"<AppendedData[^>]*raw", data)):
        text = re.sub(r"^\s*(<\?xml.*?\?>)?\s*", "", decode_text(data), count=1)
        data = text.encode()
    if b"</VTKFile>" not in data[-4096:]:
        raise damaged_file_error("before </VTKFile>")
    for count in re.findall(rb'NumberOf(?:Points|Cells)="\s*(\d+)', data):
        check_count(int(count), "nodes or cells")
    kinds = rb"UnstructuredGrid|PolyData|StructuredGrid|RectilinearGrid|ImageData"
    if not (kind := re.search(rb"<VTKFile[^>]*\stype=.(%b)" % kinds, data)):
        raise MeshError("holds no single grid; save it as an unstructured grid")
    reader = getattr(vtkIOXML, f"vtkXML{kind[1].decode()}Reader")()
    if raw:
        reader.SetFileName(str(path))
    else:
        reader.ReadFromInputStringOn()
        reader.SetInputString(text)
    return _run_reader(reader)


@contextlib.contextmanager
def _raise_on_vtk_errors() -> Iterator[None]:
    """Capture the errors and warnings that VTK prints within the block, and raise `MeshError`.

    VTK itself only prints a fault, and goes on with what it has read.
    """
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    window, before = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(before)
        vtkLogger.SetStderrVerbosity(verbosity)
    lines = [line for line in window.GetOutput().splitlines() if not re.search(r", line \d+", line)]
    # A newer version of the format is only remarked on.
    if messages := [line for line in lines if line.strip() and "version" not in line.lower()]:
        raise damaged_file_error(
            f"(VTK says: {re.sub(r'^.*?0x\w+\): ', '', messages[0]).strip()[:200]})"
        )


def _run_reader(reader: Any) -> Contents:
    """Run a VTK reader, and convert its grid to points, cells and tags, without hidden cells."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    with _raise_on_vtk_errors():
        reader.Update()
    grid = reader.GetOutputDataObject(0)
    if grid is None or not grid.GetNumberOfPoints() or not grid.GetNumberOfCells():
        raise damaged_file_error("before its cells")
    count = check_count(grid.GetNumberOfCells(), "cells")
    if not grid.IsA("vtkUnstructuredGrid"):
        append = vtkAppendFilter()
        append.AddInputData(grid)
        append.Update()
        grid = append.GetOutput()
    data = grid.GetCellData()
    found = filter(None, (data.GetArray(i) for i in range(data.GetNumberOfArrays())))
    arrays = {array.GetName() or "": np.array(vtk_to_numpy(array)) for array in found}
    if any(len(values) != count for values in arrays.values()):
        raise damaged_file_error("in its cell data")
    # ParaView blanks cells, and copies those of other ranks, by marking them here.
    shown = arrays.pop("vtkGhostType", np.zeros(count)) == 0
    name, candidates = choose_tag_array(
        {k: v for k, v in arrays.items() if not k.startswith("vtk")}
    )
    tags = None if name is None else as_tags(name, arrays[name])

    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray()).astype(np.int64)
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    types = np.fromiter(map(grid.GetCellType, range(count)), int, count)
    sizes, blocks = np.diff(offsets), []
    for code, size in np.unique(np.c_[types, sizes][shown], axis=0).tolist():
        rows = np.flatnonzero((types == code) & (sizes == size) & shown)
        block = _cell_block(code, nodes[offsets[rows, None] + np.arange(size)])
        block.groups = {} if tags is None else group_by_tag(tags[rows])
        blocks.append(block)
    points = np.array(vtk_to_numpy(grid.GetPoints().GetData()))
    hidden = [f"{(~shown).sum()} cells that it marks as hidden or as ghosts are left out"]
    return Contents(
        points, blocks, tag_candidates=candidates, warnings=[] if shown.all() else hidden
    )


def _cell_block(code: int, nodes: np.ndarray) -> Block:
    """Make a block from cells of one VTK type, with pixels and voxels in the usual corner order."""
    size = nodes.shape[1]
    code = {(_POLYLINE, 2): 3, (_POLYGON, 3): 5, (_POLYGON, 4): 9}.get((code, size), code)
    for shape, (linear, higher) in _TYPES.items():
        # Gmsh writes pyramids of the second order under the type of the first.
        if code in linear and size != SHAPES[shape].corners and shape != "pyramid":
            raise damaged_file_error(f"where {SHAPES[shape].plural} have {size} nodes")
        if code in (_PIXEL, _VOXEL) and code in linear:
            return Block(shape, nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]])
        if code in linear + higher:
            return Block(shape, nodes)
    names = {_POLYLINE: "polyline", 6: "triangle strip", _POLYGON: "polygon", 42: "polyhedron"}
    raise unsupported_cell_error(names.get(code, code))
