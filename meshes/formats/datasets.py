"""Reads the arrays of a VTK, XDMF or Exodus file, with the points and cells that they lie on."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshes.formats.contents import Block
from meshes.formats.grids import Grid
from meshes.formats.readers import RESULT_READERS, check_cells, check_simplex_count, read_results
from meshes.regions import MeshError
from meshes.simplicial.shapes import SHAPES
from meshes.simplicial.simplices import split_into_simplices
from meshes.simplicial.validity import varying_axes

DATASET_SUFFIXES = frozenset(RESULT_READERS)
"""The suffixes, in lower case, of the files that `read_dataset` reads."""

_EVEN_SPACING_TOLERANCE = 1e-3  # As a share of the spacing; it allows for single precision.


@dataclass(frozen=True)
class UniformGrid:
    """Evenly spaced points, along the axes that have more than one, in the order x, y, z.

    Attributes:
        shape: The number of points along each axis. There is one cell fewer.
        origin: The lowest point, shape (dim,).
        spacing: The distances between points, all positive, shape (dim,).
    """

    shape: tuple[int, ...]
    origin: np.ndarray
    spacing: np.ndarray


@dataclass(frozen=True)
class Simplices:
    """A file's cells of the highest dimension, split into simplices. A cloud of points has none.

    Attributes:
        points: The coordinates that vary, shape (n, dim). Some points may be in no simplex.
        cells: The points of each simplex, shape (m, dim + 1).
        source_cells: For each simplex, the row of its cell in the cell arrays, shape (m,).
    """

    points: np.ndarray
    cells: np.ndarray
    source_cells: np.ndarray


@dataclass(frozen=True)
class Dataset:
    """The numeric arrays of a file by their names, at its last time step, and their geometry.

    On a `UniformGrid` an array is indexed [x, y, z]. On `Simplices` it has a row for each point, or
    for each of the file's cells. A further axis holds the components, if there are several. An
    array keeps its type in the file, and has NaN where a part of the mesh lacks it.

    Attributes:
        notes: Phrases for a summary, such as "took the last of 13 time steps, at t = 2".
        warnings: Messages on where the file may have been misunderstood, without its name.
    """

    geometry: UniformGrid | Simplices
    point_arrays: dict[str, np.ndarray]
    cell_arrays: dict[str, np.ndarray]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_dataset(path: Path) -> Dataset:
    """Read a file with one of the `DATASET_SUFFIXES`, or raise a `MeshError` that names it."""
    try:
        grid = read_results(path)
        for arrays in (grid.point_arrays, grid.cell_arrays):
            arrays |= {k: v.ravel() for k, v in arrays.items() if v.size == len(v)}
        geometry = _as_uniform_grid(grid) if _is_uniform(grid) else _as_simplices(grid)
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from None
    notes, warnings = tuple(grid.notes), tuple(grid.warnings)
    return Dataset(geometry, grid.point_arrays, grid.cell_arrays, notes, warnings)


def _is_uniform(grid: Grid) -> bool:
    """Whether a grid is rectilinear, evenly spaced and without hidden cells."""
    if not (grid.axes and grid.dim) or (grid.hidden is not None and grid.hidden.any()):
        return False
    return all(
        np.abs(x - np.linspace(x[0], x[-1], len(x))).max()
        < _EVEN_SPACING_TOLERANCE * abs(x[-1] - x[0]) / (len(x) - 1)
        for x in grid.axes
        if len(x) > 1
    )


def _as_uniform_grid(grid: Grid) -> UniformGrid:
    """The geometry of a uniform grid, whose arrays are given its shape, with all axes ascending."""
    axes = [x for x in grid.axes if len(x) > 1]
    ascending = tuple(slice(None, None, 1 if x[0] < x[-1] else -1) for x in axes)
    for arrays, fewer in ((grid.point_arrays, 0), (grid.cell_arrays, 1)):
        for name, values in arrays.items():
            shape = (*(len(x) - fewer for x in axes), *values.shape[1:])
            arrays[name] = values.reshape(shape, order="F")[ascending]
    spacing = np.array([np.ptp(x) / (len(x) - 1) for x in axes])
    return UniformGrid(tuple(map(len, axes)), np.array([x.min() for x in axes]), spacing)


def _as_simplices(grid: Grid) -> Simplices:
    """The simplices of any grid, whose point arrays are extended to the points that this adds."""
    grid.check_simplex_count()
    grid.expand()
    blocks = [Block(cells.kind, cells.nodes) for cells in grid.cells]
    check_cells(blocks, len(grid.points))
    check_simplex_count(blocks)
    points = np.asarray(grid.points, dtype=float)
    if not (points.size and np.isfinite(points).all()):
        raise MeshError("has no points, or one whose coordinates are not finite numbers")
    if not (dim := grid.dim):
        points = points[:, np.ptp(points, axis=0) > 1e-9 * np.ptp(points, axis=0).max()]
        return Simplices(points, np.empty((0, points.shape[1] + 1), int), np.empty(0, int))
    top = [cells for cells in grid.cells if cells.dim == dim]
    used = np.zeros(len(points), dtype=bool)
    for cells in top:
        used[cells.nodes] = True
    points, simplices, sources = points[:, varying_axes(points[used], dim)], [], []
    for shape, nodes, rows in top:
        corners, count = nodes[:, : SHAPES[shape].corners].astype(np.int64), len(points)
        points, parts, parents = split_into_simplices(points, shape, corners)
        simplices.append(parts)
        sources.append(rows[parents])
        # A warped cell is split about a new point, at the mean of its corners.
        if (warped := corners[np.unique(parents[parts[:, 0] >= count])]).size:
            for name, values in grid.point_arrays.items():
                grid.point_arrays[name] = np.concatenate([values, values[warped].mean(axis=1)])
    return Simplices(points, np.concatenate(simplices), np.concatenate(sources))
