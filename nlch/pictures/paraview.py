"""Fields as VTK files for ParaView. It needs only two of VTK's modules, which load quickly."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from fem import Field

_CELL_TYPES = {2: model.VTK_LINE, 3: model.VTK_TRIANGLE, 4: model.VTK_TETRA}


def vtk_grid(x: np.ndarray, cells: np.ndarray) -> Any:
    """The unstructured grid of points (n, dim) and simplices (m, dim + 1)."""
    cells = cells.astype(np.int64)
    if cells.shape[1] > 2:
        # VTK takes the order of the corners for an orientation, in normals and in volumes.
        turned = np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]]) < 0
        cells[turned, :2] = cells[turned, 1::-1]
    grid, points, links = model.vtkUnstructuredGrid(), vtkPoints(), model.vtkCellArray()
    points.SetData(numpy_to_vtk(np.pad(x, ((0, 0), (0, 3 - x.shape[1]))), deep=True))
    starts = np.arange(0, cells.size + 1, cells.shape[1], dtype=np.int64)
    links.SetData(*(numpy_to_vtkIdTypeArray(a, deep=True) for a in (starts, cells.ravel())))
    grid.SetPoints(points)
    grid.SetCells(_CELL_TYPES[cells.shape[1]], links)
    return grid


def put_values(grid: Any, **values: np.ndarray) -> None:
    """Copy in nodal values by name. The last are the ones shown."""
    for name, array in values.items():
        copy = numpy_to_vtk(array, deep=True)
        copy.SetName(name)
        grid.GetPointData().AddArray(copy)
        grid.GetPointData().SetActiveScalars(name)


def write_series(fields: Sequence[Field], path: Path) -> None:
    """Write a `.pvd` file, with one `.vtu` for each field in the folder of the same name."""
    folder = path.with_suffix("")
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("frame[0-9]*.vtu"):
        stale.unlink()
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    grid, writer = vtk_grid(fields[0].x, fields[0].cells), vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetDataModeToBinary()
    writer.SetHeaderTypeToUInt64()
    writer.SetCompressionLevel(1)
    for number, field in enumerate(fields):
        name = f"{folder.name}/frame{number:04d}.vtu"
        put_values(grid, w=field.w, u=field.u)
        writer.SetFileName(str(path.parent / name))
        if not writer.Write() or writer.GetErrorCode():
            raise OSError(f"cannot write {path.parent / name}; is the disk full?")
        ElementTree.SubElement(collection, "DataSet", timestep=f"{field.time:.12g}", file=name)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, xml_declaration=True, encoding="utf-8")
