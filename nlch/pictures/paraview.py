"""Writes fields as VTK files for ParaView, with only those VTK modules that load quickly."""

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
from nlch.result_files import ResultFiles

_CELL_TYPES = {2: model.VTK_LINE, 3: model.VTK_TRIANGLE, 4: model.VTK_TETRA}


def vtk_grid(x: np.ndarray, cells: np.ndarray) -> Any:
    """A VTK unstructured grid of points (n, dim) and simplices (m, dim + 1)."""
    cells = cells.astype(np.int64)
    if cells.shape[1] > 2:
        # VTK takes the order of the corners for an orientation, in normals and in volumes.
        inverted = np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]]) < 0
        cells[inverted, :2] = cells[inverted, 1::-1]
    grid, points, connectivity = model.vtkUnstructuredGrid(), vtkPoints(), model.vtkCellArray()
    points.SetData(numpy_to_vtk(np.pad(x, ((0, 0), (0, 3 - x.shape[1]))), deep=True))
    starts = np.arange(0, cells.size + 1, cells.shape[1], dtype=np.int64)
    connectivity.SetData(*(numpy_to_vtkIdTypeArray(a, deep=True) for a in (starts, cells.ravel())))
    grid.SetPoints(points)
    grid.SetCells(_CELL_TYPES[cells.shape[1]], connectivity)
    return grid


def set_point_data(grid: Any, **values: np.ndarray) -> None:
    """Copies nodal values into a VTK grid by name. The last become the active scalars."""
    for name, array in values.items():
        copy = numpy_to_vtk(array, deep=True)
        copy.SetName(name)
        grid.GetPointData().AddArray(copy)
        grid.GetPointData().SetActiveScalars(name)


def write_pvd(fields: Sequence[Field], files: ResultFiles) -> Path:
    """Writes a `.vtu` for each field in `fields/`, and returns the path of their `fields.pvd`."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    grid, writer = vtk_grid(fields[0].x, fields[0].cells), vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetDataModeToBinary()
    writer.SetHeaderTypeToUInt64()
    writer.SetCompressionLevel(1)
    for number, field in enumerate(fields):
        draft = files.drafts / f"frame{number:04d}.vtu"
        set_point_data(grid, w=field.w, u=field.u)
        writer.SetFileName(str(draft))
        if not writer.Write() or writer.GetErrorCode():
            raise OSError(f"cannot write {draft.name} in {files.folder}; is the disk full?")
        name = files.publish(f"fields/{draft.name}").relative_to(files.folder).as_posix()
        ElementTree.SubElement(collection, "DataSet", timestep=f"{field.time:.12g}", file=name)
    ElementTree.indent(root)
    tree = ElementTree.ElementTree(root)
    tree.write(files.drafts / "fields.pvd", xml_declaration=True, encoding="utf-8")
    return files.publish("fields.pvd")
