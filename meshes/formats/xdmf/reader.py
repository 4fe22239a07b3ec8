"""Chooses the grids of an XDMF file that make up its mesh at one time, and joins them."""

import contextlib
import functools
import hashlib
import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from meshes.formats.contents import MAX_VALUES, check_count, damaged_file_error
from meshes.formats.grids import Cells, Grid, check_grid_shape
from meshes.formats.numbers import as_integers
from meshes.formats.xdmf.arrays import UnsupportedArrayError, data_location, read_item
from meshes.formats.xdmf.document import Document, option
from meshes.formats.xdmf.topology import read_cells
from meshes.regions import MeshError
from meshes.simplicial.facets import first_equal_row


def data_files(path: Path) -> list[Path]:
    """The XML, HDF5 and binary files in which an XDMF file keeps its grids and arrays."""
    document, files = Document(path), set()
    for element in document.elements():
        with contextlib.suppress(MeshError):  # Reading reports a missing file, if it needs that.
            if element.tag == "include" and element.get("href"):
                files.add(document.included_file(element))
            elif element.tag == "dataitem" and option(element, "format") not in ("", "xml"):
                files.add(data_location(document, element)[0])
    return sorted(files - {path})


def read(path: Path, *, results: bool = False) -> Grid:
    """Read the first time step with its cell arrays, or for `results` the last with all arrays.

    The mesh is the first grid or collection of the highest dimension, with every other grid that
    lies on the same points: further blocks, or the tags and functions that DOLFINx writes.
    """
    file = _XdmfFile(path, results)
    if not (meshes := file.meshes()):
        raise MeshError("holds no grid with a topology")
    main = max(meshes, key=lambda mesh: max((g.dim for _, g in mesh if g.point_count), default=-1))
    if not all(grid.point_count for _, grid in main):
        raise MeshError("holds a grid with no geometry")
    parts, dim = [grid for _, grid in main], max(grid.dim for _, grid in main)
    known, others = {_points_key(grid) for grid in parts}, []
    for name, grid in (pair for mesh in meshes if mesh is not main for pair in mesh):
        if not grid.point_count:
            parts.append(replace(grid, points=parts[0].points))
        elif _points_key(grid) in known:
            parts.append(grid)
        elif grid.dim == dim:
            others.append((name, grid.cell_count))
    if others:
        omitted, total = sum(count for _, count in others), sum(g.cell_count for _, g in main)
        file.warnings.append(
            f"only its first mesh is read, and not {', '.join(repr(n) for n, _ in others[:5])}, "
            f"with {omitted} of the file's {omitted + total} cells; to join grids that have points "
            "of their own, put them in a spatial collection"
        )
    grid = _join(parts)
    grid.notes, grid.warnings = list(file.notes), list(dict.fromkeys(file.warnings))
    return grid


class _XdmfFile:
    """Reads the grids of one time step: the last for `results`, and otherwise the first."""

    def __init__(self, path: Path, results: bool) -> None:
        self.document, self.results = Document(path), results
        self.notes: dict[str, None] = {}  # An ordered set.
        self.warnings: list[str] = []
        self._seen: set[Element] = set()
        self._cell_count = 0
        # Many grids may include one geometry or topology.
        self._values = functools.cache(functools.partial(read_item, self.document))

    def meshes(self) -> list[list[tuple[str, Grid]]]:
        """For each grid or collection at the top of the file, its plain grids with their names."""
        document = self.document
        tops = [g for d in document.children(document.root, "domain") for g in self._at_one_time(d)]
        meshes = ([(e.get("name", ""), self._read(e)) for e in self._leaves(top)] for top in tops)
        return [mesh for mesh in meshes if mesh]

    def _leaves(self, grid: Element) -> Iterator[Element]:
        """Yield the grids with a topology that lie within a grid, each only once in the file."""
        if grid in self._seen:
            return
        self._seen.add(grid)
        if inner := self._at_one_time(grid):
            for child in inner:
                yield from self._leaves(child)
        elif self.document.child(grid, "topology") is not None:
            yield grid

    def _at_one_time(self, parent: Element) -> list[Element]:
        """The grids within an element, less those of other time steps."""
        grids, step = self.document.children(parent, "grid"), -1 if self.results else 0
        clocks = [self.document.child(grid, "time") for grid in grids]
        times = ["" if clock is None else option(clock, "value") for clock in clocks]
        if option(parent, "collectiontype") == "temporal" and grids:
            steps, kept = times, [grids[step]]
        elif len(steps := list(dict.fromkeys(filter(None, times)))) > 1:
            kept = [g for g, time in zip(grids, times, strict=True) if time in ("", steps[step])]
        else:
            return grids
        if len(steps) > 1:
            time = f", at t = {steps[-1]}" * bool(steps[-1])
            self.notes[f"took the last of {len(steps)} time steps{time}"] = None
        return kept

    def _read(self, element: Element) -> Grid:
        """Read a plain grid. It has no points if it has no geometry."""
        document, grid = self.document, Grid()
        topology = document.children(element, "topology")[0]
        kind = option(topology, "topologytype", "type")
        if kind.endswith("mesh"):  # XDMF lists the axes of a structured grid as z, y, x.
            sizes = option(topology, "dimensions", "numberofelements").split()
            grid.shape = check_grid_shape(tuple(map(int, reversed(sizes))))
        elif (item := document.child(topology, "dataitem")) is not None or kind != "polyvertex":
            grid.cells = read_cells(topology, as_integers(self._values(item), "in its topology"))
            self._cell_count = check_count(
                self._cell_count + grid.cell_count, "cells", MAX_VALUES // 8
            )
        if (geometry := document.child(element, "geometry")) is not None or grid.shape:
            self._read_geometry(geometry, grid)
        for attribute in document.children(element, "attribute"):
            self._read_attribute(attribute, grid)
        return grid

    def _read_geometry(self, geometry: Element | None, grid: Grid) -> None:
        """Set the points of a grid, or its axes if it is rectilinear."""
        if geometry is None:
            raise MeshError("holds a grid with no geometry")
        kind = option(geometry, "geometrytype", "type")
        arrays = [self._values(item) for item in self.document.children(geometry, "dataitem")]
        if kind.startswith("origin") and grid.shape and len(arrays) == 2:
            origin, spacing = (array.ravel()[::-1].astype(float) for array in arrays)
            if min(len(origin), len(spacing)) < len(grid.shape):
                raise damaged_file_error("in its origin and spacing")
            grid.axes = [origin[a] + spacing[a] * np.arange(n) for a, n in enumerate(grid.shape)]
        elif kind.startswith("vx") and grid.shape:
            grid.axes = [array.ravel().astype(float) for array in arrays]
            grid.shape += (1,) * (len(arrays) - len(grid.shape))
        elif kind in ("x_y", "x_y_z"):
            grid.points = np.column_stack([array.ravel() for array in arrays])
        elif kind in ("", "x", "xy", "xyz") and len(arrays) == 1:
            in_rows = arrays[0].ndim == 2 and arrays[0].shape[1] <= 3 and not grid.shape
            grid.points = arrays[0] if in_rows else arrays[0].reshape(-1, len(kind or "xyz"))
        else:
            raise MeshError(f"has a geometry of type {kind}, which is not read; save it as XYZ")
        check_count(len(grid.points), "nodes")
        if tuple(map(len, grid.axes)) != grid.shape and len(grid.points) != grid.point_count:
            raise damaged_file_error("where its geometry does not fit its topology")

    def _read_attribute(self, attribute: Element, grid: Grid) -> None:
        """Add an attribute to a grid's arrays, or warn if it is in a form that is not read."""
        name, centre = attribute.get("name", ""), option(attribute, "center") or "node"
        if option(attribute, "itemtype") == "finiteelementfunction":
            if self.results:
                self.warnings.append(
                    f"its array {name!r} is a checkpoint of FEniCS, and is not read"
                )
            return
        if centre == "cell":
            arrays, count = grid.cell_arrays, grid.cell_count
        elif centre == "node" and self.results:
            arrays, count = grid.point_arrays, grid.point_count
        else:
            return
        try:
            values = self._values(self.document.child(attribute, "dataitem"))
        except UnsupportedArrayError as error:
            self.warnings.append(f"{name!r} is skipped, as the file {error}")
            return
        if not count:
            return
        # The leading axes count the cells or points, and a last one may count components.
        if count not in itertools.accumulate(values.shape, np.multiply, initial=1) and (
            values.size % count or option(attribute, "attributetype", "type") in ("", "scalar")
        ):
            raise damaged_file_error(f"where {name} has {values.size} values for {count} {centre}s")
        arrays[name] = values.reshape(count, -1)


def _points_key(grid: Grid) -> bytes:
    """A digest that is equal for grids on equal points."""
    digest = hashlib.sha256(repr((grid.shape, grid.points.shape)).encode())
    for array in (grid.points, *grid.axes):
        digest.update(np.ascontiguousarray(array, dtype=float))
    return digest.digest()


def _join(parts: list[Grid]) -> Grid:
    """Join grids into one, in which equal sets of points, and cells on equal nodes, occur once."""
    keys = [_points_key(part) for part in parts]
    if len(parts) == 1 or (parts[0].shape and len(set(keys)) == 1):
        for part in parts[1:]:
            parts[0].point_arrays |= part.point_arrays
            parts[0].cell_arrays |= part.cell_arrays
        return parts[0]
    check_count(sum(part.cell_count for part in parts if part.shape), "cells")
    starts: dict[bytes, int] = {}
    points, point_rows, count = [], [], 0
    cell_rows = [np.empty(part.cell_count, dtype=int) for part in parts]
    alike = defaultdict[tuple[str, int], list[tuple[Cells, np.ndarray]]](list)
    for part, key, own_rows in zip(parts, keys, cell_rows, strict=True):
        part.list_lattice()
        if key not in starts:
            starts[key], count = count, count + len(part.points)
            points.append(np.pad(part.points, ((0, 0), (0, 3 - part.points.shape[1]))))
        point_rows.append(slice(starts[key], starts[key] + len(part.points)))
        for cells in (cells for cells in part.cells if cells.nodes.size):
            if cells.nodes.min() < 0 or cells.nodes.max() >= len(part.points):
                raise damaged_file_error("where a cell refers to a node that it does not define")
            moved = cells._replace(nodes=cells.nodes + starts[key])
            alike[cells.kind, cells.nodes.shape[1]].append((moved, own_rows))
    grid = Grid(np.concatenate(points)[:, : max(part.points.shape[1] for part in parts)])
    for (kind, _), members in alike.items():
        nodes, start = np.concatenate([cells.nodes for cells, _ in members]), grid.cell_count
        kept, rows = np.unique(first_equal_row(np.sort(nodes, axis=1)), return_inverse=True)
        grid.cells.append(Cells(kind, nodes[kept], start + np.arange(len(kept))))
        for cells, own_rows in members:
            own_rows[cells.rows], rows = start + rows[: len(cells.rows)], rows[len(cells.rows) :]
    for part, own_points, own_cells in zip(parts, point_rows, cell_rows, strict=True):
        _scatter(part.point_arrays, own_points, grid.point_arrays, grid.point_count)
        _scatter(part.cell_arrays, own_cells, grid.cell_arrays, grid.cell_count)
    return grid


def _scatter(
    arrays: dict[str, np.ndarray],
    rows: np.ndarray | slice,
    joined: dict[str, np.ndarray],
    count: int,
) -> None:
    """Copy a part's arrays into their `rows` of the joined arrays, which start as `count` NaNs."""
    for name, values in arrays.items():
        if name not in joined:
            check_count((len(joined) + 1) * count, "values in its arrays", MAX_VALUES)
            joined[name] = np.full((count, values.shape[1]), np.nan)
        joined[name][rows] = values
