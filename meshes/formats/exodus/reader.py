"""Reads the mesh of an Exodus II file, and its results."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from meshes.formats.contents import (
    Block,
    Contents,
    check_count,
    damaged_file_error,
    unsupported_cell_error,
)
from meshes.formats.exodus.netcdf import Variable, read_variables
from meshes.formats.grids import Cells, Grid
from meshes.formats.numbers import decode_text
from meshes.regions import MeshError

# For each cell shape, a pattern for the start of the names of its element types.
_TYPE_PATTERNS = {
    "vertex": "sph|cir|point",
    "line": "bar|beam|truss|edge|rod|line",
    "triangle": "tri",
    "quad": "quad|shell",
    "tetra": "tet",
    "pyramid": "pyr",
    "wedge": "wedge",
    "hexahedron": "hex",
}
_SHELL_SHAPES = {2: "line", 3: "triangle", 6: "triangle"}  # By their nodes; other shells are quads.


def read(path: Path) -> Contents:
    """Read an Exodus II file, with its element blocks as the tags."""
    variables, dimensions = read_variables(path)
    if not (
        axes := [name for name in ("coord", "coordx", "coordy", "coordz") if name in variables]
    ):
        raise MeshError("holds no coordinates, so it is no Exodus mesh")
    check_count(variables[axes[0]].stored.shape[-1], "nodes")
    contents = Contents(np.vstack([variables[name].read() for name in axes]).T, [])
    tags = variables["eb_prop1"].read().tolist() if "eb_prop1" in variables else None
    names = _read_names(variables, "eb_names")
    for index, variable in _element_blocks(variables):
        kind = _decode_name(variable.attributes["elem_type"])
        shapes = (s for s, start in _TYPE_PATTERNS.items() if re.match(start, kind.lower()))
        if (shape := next(shapes, None)) is None:
            raise unsupported_cell_error(kind)
        count, nodes = variable.stored.shape
        if kind.lower().startswith("shell"):
            shape = _SHELL_SHAPES.get(nodes, shape)
        tag = tags[index - 1] if tags else index
        contents.blocks.append(
            Block(shape, variable.read().astype(int) - 1, {tag: np.arange(count)})
        )
        if names and names[index - 1]:
            contents.names |= {(dim, names[index - 1]): tag for dim in (1, 2, 3)}
    if "num_elems_global" in dimensions and "elem_num_map" in variables:
        contents.warnings.append(
            "it seems to be one piece of a mesh that was split among processors; if so, join the "
            "pieces with SEACAS's epu"
        )
    return contents


def read_results(path: Path) -> Grid:
    """Read the undisplaced mesh of an Exodus II file, and its variables at the last time step."""
    contents, (variables, _) = read(path), read_variables(path)
    grid = Grid(contents.points, warnings=contents.warnings)
    ends = np.cumsum([0, *(len(block.nodes) for block in contents.blocks)])
    for block, start, end in zip(contents.blocks, ends, ends[1:], strict=False):
        grid.cells.append(Cells(block.shape, block.nodes, np.arange(start, end)))
    if "time_whole" not in variables or not len(times := variables["time_whole"].read()):
        return grid
    if len(times) > 1:
        grid.notes.append(f"took the last of {len(times)} time steps, at t = {times[-1]:g}")

    def last(name: str, *more: slice) -> np.ndarray:
        values = variables[name].read((slice(len(times) - 1, len(times)), *more)).ravel()
        if not values.size:
            raise damaged_file_error(f"in the last time step of {name}")
        return values

    for k, name in enumerate(_read_names(variables, "name_nod_var"), 1):
        joint = "vals_nod_var" in variables  # Old files have one variable for all.
        values = last("vals_nod_var", slice(k - 1, k)) if joint else last(f"vals_nod_var{k}")
        grid.point_arrays[name] = values.reshape(len(grid.points))
    for k, name in enumerate(_read_names(variables, "name_elem_var"), 1):
        values = grid.cell_arrays[name] = np.full(ends[-1], np.nan)
        for (index, _), cells in zip(_element_blocks(variables), grid.cells, strict=True):
            if (key := f"vals_elem_var{k}eb{index}") in variables:
                values[cells.rows] = last(key)
    return grid


def _element_blocks(variables: dict[str, Variable]) -> Iterator[tuple[int, Variable]]:
    """Yield the number, from 1, and the connectivity of each element block that is not empty."""
    count = 0
    for index in sorted(int(key[7:]) for key in variables if re.fullmatch(r"connect\d+", key)):
        variable = variables[f"connect{index}"]
        count = check_count(count + len(variable.stored), "cells")
        yield index, variable


def _read_names(variables: dict[str, Variable], key: str) -> list[str]:
    """The strings in a variable of characters; none if the file lacks it."""
    return (
        [_decode_name(row.tobytes()) for row in variables[key].read()] if key in variables else []
    )


def _decode_name(data: bytes | str) -> str:
    """Decode a netCDF string, which may be padded with zero bytes or blanks."""
    return (data if isinstance(data, str) else decode_text(data.split(b"\0")[0])).strip()
