"""Cells with arrays of values on them, as VTK, XDMF and Exodus files hold them."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from meshes.formats.contents import (
    MAX_VALUES,
    Block,
    Contents,
    all_whole,
    check_count,
    damaged_file_error,
    group_by_tag,
    unsupported_cell_error,
)
from meshes.regions import MeshError
from meshes.simplicial.shapes import SHAPES

# What Gmsh, meshio, OpenGeoSys, MFEM, SfePy and ParaView call the array of tags.
_TAG_ARRAYS = (
    *("gmsh:physical", "cellentityids", "medit:ref", "cell_tags", "materialids", "material"),
    *("attribute", "mat_id", "objectid", "regions"),
)
# The kinds of cell with any number of nodes, and the shape of the cells that each consists of.
_COMPOSITES = {"polyvertex": "vertex", "polyline": "line", "strip": "triangle", "polygon": "quad"}
_LATTICE_SHAPES = ("vertex", "line", "quad", "hexahedron")  # By dimension.
# The corners of a lattice cell, in VTK's order.
_CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])


class Cells(NamedTuple):
    """Cells of one kind, with the same number of nodes.

    Attributes:
        kind: A key of `SHAPES`, or "polyvertex", "polyline", "strip" or "polygon".
        nodes: Rows of the points, shape (m, k).
        rows: The row of each cell in the cell arrays, shape (m,).
    """

    kind: str
    nodes: np.ndarray
    rows: np.ndarray

    @property
    def dim(self) -> int:
        """The dimension of the cells."""
        return SHAPES[_COMPOSITES.get(self.kind, self.kind)].dim


@dataclass
class Grid:
    """A mesh with named arrays, each with a row for every point or cell, and NaN where unknown.

    A structured grid lists no cells, and a rectilinear one no points, until `expand` makes them.
    Both are numbered with x running fastest.

    Attributes:
        points: Coordinates, shape (n, 1 to 3).
        shape: The number of points along each axis of a structured grid.
        axes: The coordinates along each axis of a rectilinear grid.
        hidden: Whether each cell is blanked, or is a ghost of a cell in another piece.
        notes: Phrases on what was chosen, such as the time step.
        warnings: Messages on where the file may have been misunderstood.
    """

    points: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    cells: list[Cells] = field(default_factory=list)
    shape: tuple[int, ...] = ()
    axes: list[np.ndarray] = field(default_factory=list)
    point_arrays: dict[str, np.ndarray] = field(default_factory=dict)
    cell_arrays: dict[str, np.ndarray] = field(default_factory=dict)
    hidden: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def dim(self) -> int:
        """The highest dimension of the cells."""
        return max([sum(n > 1 for n in self.shape), *(cells.dim for cells in self.cells)])

    @property
    def point_count(self) -> int:
        """The number of points."""
        return math.prod(self.shape) if self.shape else len(self.points)

    @property
    def cell_count(self) -> int:
        """The number of cells, before `expand` has split or left out any."""
        if self.shape:
            return math.prod(max(n - 1, 1) for n in self.shape)
        return sum(len(cells.rows) for cells in self.cells)

    def check_simplex_count(self) -> None:
        """Refuse a structured grid that would be split into too many simplices."""
        if self.shape:
            shown = self.cell_count - (0 if self.hidden is None else int(self.hidden.sum()))
            check_count(shown * math.factorial(self.dim), "cells when split into simplices")

    def list_lattice(self) -> None:
        """List the points and cells of a structured grid, which makes it an unstructured one."""
        if self.shape:
            check_count(self.cell_count, "cells")
            if self.axes:
                coordinates = np.meshgrid(*self.axes, indexing="ij", copy=False)
                self.points = np.column_stack([x.ravel("F") for x in coordinates])
            self.cells, self.shape, self.axes = [_lattice_cells(self.shape)], (), []

    def expand(self) -> None:
        """List all points and cells, without hidden cells, and with every kind among `SHAPES`."""
        self.list_lattice()
        if self.hidden is not None and self.hidden.any():
            self.warnings.append(
                f"{self.hidden.sum()} of its {len(self.hidden)} cells are marked as hidden or as "
                "ghosts, and are left out"
            )
            self.cells = [_select(cells, ~self.hidden[cells.rows]) for cells in self.cells]
        self.cells, self.hidden = [cells for cells in self.cells if cells.nodes.size], None
        dim = self.dim
        self.cells = [_split_composite(cells, dim) for cells in self.cells]

    def contents(self) -> Contents:
        """The mesh, with one cell array of whole numbers as the tags of each dimension."""
        self.expand()
        contents = Contents(self.points, [], warnings=self.warnings)
        whole = {
            name: values.ravel()
            for name, values in self.cell_arrays.items()
            if values.size == len(values) and all_whole(values[~np.isnan(values)])
        }
        for dim in sorted({cells.dim for cells in self.cells}):
            parts = [cells for cells in self.cells if cells.dim == dim]
            rows = np.concatenate([cells.rows for cells in parts])
            names = [name for name, values in whole.items() if not np.isnan(values[rows]).all()]
            usual = [name for known in _TAG_ARRAYS for name in names if name.lower() == known]
            chosen = (usual or names)[0] if usual or len(names) == 1 else None
            contents.tag_candidates = names if chosen is None else []
            for kind, nodes, rows in parts:
                groups = {} if chosen is None else _groups(chosen, whole[chosen][rows])
                contents.blocks.append(Block(kind, nodes, groups))
        return contents


def check_grid_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the numbers of points along a structured grid's axes, unless they are too many."""
    if min(shape) < 1:
        raise MeshError("holds a grid with no points")
    check_count(math.prod(shape), "points", MAX_VALUES)
    return shape


def _groups(name: str, tags: np.ndarray) -> dict[int | str, np.ndarray]:
    """The indices of the cells of each tag, from the values of the array `name`.

    Gmsh gives a reversed member of a group the negative of its number, so its arrays lose the sign.
    """
    known = np.flatnonzero(~np.isnan(tags))
    tags = tags[known].astype(np.int64)
    groups = group_by_tag(np.abs(tags) if name.lower() in _TAG_ARRAYS[:2] else tags)
    return {tag: known[rows] for tag, rows in groups.items()}


def _select(cells: Cells, kept: np.ndarray) -> Cells:
    return Cells(cells.kind, cells.nodes[kept], cells.rows[kept])


def _lattice_cells(shape: tuple[int, ...]) -> Cells:
    """The lines, quadrilaterals or hexahedra of a structured grid with `shape` points."""
    counts = [n for n in shape if n > 1]
    dim, numbers = len(counts), np.arange(math.prod(counts)).reshape(counts, order="F")
    first = numbers[(slice(-1),) * dim].ravel("F")
    steps = _CORNERS[: 2**dim, :dim] @ np.cumprod([1, *counts])[:-1]
    return Cells(_LATTICE_SHAPES[dim], first[:, None] + steps, np.arange(len(first)))


def _split_composite(cells: Cells, mesh_dim: int) -> Cells:
    """Split polylines, triangle strips and the like into the simple cells that they consist of."""
    kind, nodes, rows = cells
    if kind not in _COMPOSITES:
        return cells
    shape, size = _COMPOSITES[kind], nodes.shape[1]
    if size <= cells.dim:
        raise damaged_file_error(f"where a {kind} has {size} nodes")
    if kind == "polygon" and size <= 4:
        return Cells("triangle" if size == 3 else "quad", nodes, rows)
    if kind != "polygon":
        parts = sliding_window_view(nodes, SHAPES[shape].corners, axis=1)
    elif mesh_dim == 3:  # A fan covers a concave polygon wrongly, so it serves on boundaries only.
        shape, parts = "triangle", nodes[:, [(0, k, k + 1) for k in range(1, size - 1)]]
    else:
        raise unsupported_cell_error("polygon")
    split = Cells(shape, parts.reshape(-1, parts.shape[2]), rows.repeat(parts.shape[1]))
    # A strip repeats a node to turn a corner.
    return _select(split, np.diff(np.sort(split.nodes, axis=1), axis=1).all(axis=1))
