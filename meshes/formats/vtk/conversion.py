"""Converts the data sets that VTK has read to NumPy arrays."""

from typing import Any

import numpy as np

from meshes.formats.contents import (
    check_count,
    damaged_file_error,
    group_by_tag,
    unsupported_cell_error,
)
from meshes.formats.grids import Cells, Grid, check_grid_shape
from meshes.regions import MeshError
from meshes.simplicial.shapes import SHAPES

# VTK's cell types (vtkCellType.h): those with corners only, and those with further nodes.
_LINEAR_TYPES = {1: "vertex", 3: "line", 5: "triangle", 8: "quad", 9: "quad", 10: "tetra"}
_LINEAR_TYPES |= {11: "hexahedron", 12: "hexahedron", 13: "wedge"}
_OTHER_TYPES = {
    "polyvertex": (2,),
    "polyline": (4,),
    "strip": (6,),
    "polygon": (7,),
    "line": (21, 35, 68, 75),
    "triangle": (22, 34, 69, 76),
    "quad": (23, 28, 30, 70, 77),
    "tetra": (24, 71, 78),
    "pyramid": (14, 27, 37, 74, 81),  # Gmsh writes the second order under the type of the first.
    "wedge": (26, 31, 32, 73, 80),
    "hexahedron": (25, 29, 33, 72, 79),
}
_KINDS = _LINEAR_TYPES | {code: kind for kind, codes in _OTHER_TYPES.items() for code in codes}
_REFUSED_TYPES = {15: "pentagonal prism", 16: "hexagonal prism", 41: "convex point set"}
_REFUSED_TYPES |= {42: "polyhedron"}
_EMPTY, _PIXEL, _VOXEL, _QUADRATIC_POLYGON = 0, 8, 11, 36
# The bits of vtkGhostType for a cell that is a duplicate, refined or hidden, and a hidden point.
_HIDDEN_CELL, _HIDDEN_POINT = 1 | 8 | 32, 2


def to_grid(source: Any, *, with_cells: bool = True) -> Grid:
    """The points, cells and numeric arrays of a vtkDataSet, or only what lies on its points."""
    if source is None or not source.GetNumberOfPoints():
        raise MeshError("holds no points; it is empty, or cut short")
    unstructured = source.IsA("vtkUnstructuredGrid") or source.IsA("vtkPolyData")
    if unstructured and not with_cells:
        points = _to_numpy(source.GetPoints().GetData())
        return Grid(points, point_arrays=_arrays(source.GetPointData(), len(points), "point"))
    grid = _unstructured(source) if unstructured else _structured(source)
    grid.point_arrays = _arrays(source.GetPointData(), grid.point_count, "point")
    grid.cell_arrays = _arrays(source.GetCellData(), source.GetNumberOfCells(), "cell")
    if (ghosts := grid.cell_arrays.get("vtkGhostType")) is not None:
        grid.hidden = ghosts.astype(np.uint8) & _HIDDEN_CELL > 0
    ghosts = grid.point_arrays.get("vtkGhostType", np.empty(0))
    if grid.shape and (ghosts.astype(np.uint8) & _HIDDEN_POINT).any():
        cells = range(check_count(grid.cell_count, "cells"))
        grid.hidden = ~np.fromiter(map(source.IsCellVisible, cells), bool)
    # VTK's own arrays, such as vtkOriginalCellIds, are neither tags nor results.
    for arrays in (grid.point_arrays, grid.cell_arrays):
        for name in [name for name in arrays if name.startswith("vtk")]:
            del arrays[name]
    return grid


def _to_numpy(array: Any) -> np.ndarray:
    """A copy of the values of a vtkDataArray."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkUnsignedCharArray

    if array is None:
        raise damaged_file_error("before its coordinates or cells")
    if array.IsA("vtkBitArray"):
        bits, array = array, vtkUnsignedCharArray()
        array.DeepCopy(bits)
    return np.array(vtk_to_numpy(array))


def _arrays(data: Any, count: int, place: str) -> dict[str, np.ndarray]:
    """The numeric arrays of a vtkPointData or vtkCellData, which must have `count` rows each."""
    found = [array for i in range(data.GetNumberOfArrays()) if (array := data.GetArray(i))]
    if any(array.GetNumberOfTuples() != count for array in found):
        raise damaged_file_error(f"in its {place} data")
    arrays = {_name(array): _to_numpy(array) for array in found}
    # ParaView's resampling writes zeros at the points that lay outside the data.
    if (valid := arrays.get("vtkValidPointMask")) is not None and not valid.all():
        for name in [name for name in arrays if not name.startswith("vtk")]:
            arrays[name] = arrays[name].astype(float)
            arrays[name][valid == 0] = np.nan
    return arrays


def _name(array: Any) -> str:
    """The name of an array; VTK gives bytes for one that is not UTF-8."""
    name = array.GetName() or ""
    return name.decode("latin-1") if isinstance(name, bytes) else name


def _structured(source: Any) -> Grid:
    """The geometry of image data, or of a rectilinear or curvilinear grid."""
    extent = np.reshape(source.GetExtent(), (3, 2)).tolist()
    grid = Grid(shape=check_grid_shape(tuple(last - first + 1 for first, last in extent)))
    if source.IsA("vtkStructuredGrid"):
        grid.points = _to_numpy(source.GetPoints().GetData())
    elif source.IsA("vtkRectilinearGrid"):
        grid.axes = [
            _to_numpy(getattr(source, f"Get{a}Coordinates")()).astype(float) for a in "XYZ"
        ]
    else:
        origin, direction = (
            source.GetOrigin(),
            np.reshape(source.GetDirectionMatrix().GetData(), (3, 3)),
        )
        steps = [
            h * np.arange(a, b + 1) for h, (a, b) in zip(source.GetSpacing(), extent, strict=True)
        ]
        if np.array_equal(direction, np.diag(signs := direction.diagonal())):
            grid.axes = [
                x + sign * step for x, sign, step in zip(origin, signs, steps, strict=True)
            ]
        else:
            grid.check_simplex_count()
            turned = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1) @ direction.T
            grid.points = origin + turned.reshape(-1, 3, order="F")
    if tuple(map(len, grid.axes)) != grid.shape and len(grid.points) != grid.point_count:
        raise damaged_file_error("in its coordinates")
    return grid


def _unstructured(source: Any) -> Grid:
    """The geometry of an unstructured grid, or of polygonal data."""
    grid = Grid(_to_numpy(source.GetPoints().GetData()))
    if not (count := check_count(source.GetNumberOfCells(), "cells")):
        return grid
    # Polygonal data numbers its cells through four lists in turn.
    lists = ("Verts", "Lines", "Polys", "Strips") if source.IsA("vtkPolyData") else ("Cells",)
    arrays = [getattr(source, f"Get{name}")() for name in lists]
    nodes = np.concatenate([_to_numpy(array.GetConnectivityArray()) for array in arrays])
    sizes = np.concatenate([np.diff(_to_numpy(array.GetOffsetsArray())) for array in arrays])
    if len(sizes) != count or sizes.min() < 0 or sizes.sum() != len(nodes):
        raise damaged_file_error("in its cells")
    types = np.fromiter(map(source.GetCellType, range(count)), np.int64, count)
    starts = sizes.cumsum() - sizes
    for rows in group_by_tag(types << 32 | sizes).values():
        if (code := int(types[rows[0]])) != _EMPTY:
            grid.cells.append(
                _cells(code, nodes[starts[rows, None] + np.arange(sizes[rows[0]])], rows)
            )
    return grid


def _cells(code: int, nodes: np.ndarray, rows: np.ndarray) -> Cells:
    """Cells of one VTK type, with pixels and voxels in the usual order of corners."""
    size = nodes.shape[1]
    if code == _QUADRATIC_POLYGON:
        return Cells("polygon", nodes[:, : size // 2], rows)
    if (kind := _KINDS.get(code)) is None:
        raise unsupported_cell_error(_REFUSED_TYPES.get(code, code))
    if not size or (code in _LINEAR_TYPES and size != SHAPES[kind].corners):
        raise damaged_file_error(f"where a {kind} has {size} nodes")
    if code in (_PIXEL, _VOXEL):
        nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]]
    return Cells(kind, nodes, rows)
