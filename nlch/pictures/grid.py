"""Simplex meshes as VTK grids, and time series of them for ParaView. Nothing here renders."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyvista as pv

from fem import Field

_CELL_TYPES = {2: pv.CellType.LINE, 3: pv.CellType.TRIANGLE, 4: pv.CellType.TETRA}


def make_grid(x: np.ndarray, cells: np.ndarray, **values: np.ndarray) -> pv.UnstructuredGrid:
    """The grid of points (n, dim) and simplices (m, dim + 1), with nodal values by name."""
    points = np.pad(x, ((0, 0), (0, 3 - x.shape[1])))
    if cells.shape[1] > 2:
        # VTK takes the order of the corners for an orientation, in normals and in volumes.
        turned = np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]]) < 0
        cells = cells.copy()
        cells[turned, :2] = cells[turned, 1::-1]
    grid = pv.UnstructuredGrid({_CELL_TYPES[cells.shape[1]]: cells}, points)
    grid.point_data.update(values)
    return grid


def field_grid(field: Field) -> pv.UnstructuredGrid:
    """The grid of a field, with its own copies of w and of u, which is the one shown."""
    grid = make_grid(field.x, field.cells, w=field.w.copy(), u=field.u.copy())
    grid.set_active_scalars("u")
    return grid


def write_series(fields: Sequence[Field], path: Path) -> None:
    """Write a `.pvd` file, with one `.vtu` for each field in the folder of the same name."""
    folder = path.with_suffix("")
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("frame[0-9]*.vtu"):
        stale.unlink()
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    grid = field_grid(fields[0])
    for number, field in enumerate(fields):
        name = f"{folder.name}/frame{number:04d}.vtu"
        grid.point_data.update({"w": field.w, "u": field.u})
        grid.set_active_scalars("u")
        grid.save(path.parent / name)
        ElementTree.SubElement(collection, "DataSet", timestep=f"{field.time:.12g}", file=name)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, xml_declaration=True, encoding="utf-8")
