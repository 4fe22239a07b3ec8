"""Reads Exodus II files, in netCDF's classic or HDF5 form.

meshio is not used, as it needs the netCDF4 package, which cannot load beside the HDF5 of the
DOLFINx wheel.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from meshes.formats.contents import Block, Contents, check_count, unsupported_cell_error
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
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\x89HDF":
        import pyfive

        with pyfive.File(str(path)) as file:
            return _read_variables(file, lambda variable: variable.attrs["elem_type"])
    if start not in (b"CDF\x01", b"CDF\x02"):
        raise MeshError(
            "is in no form of netCDF that is read; save it as 64-bit offset or netCDF-4"
        )
    from scipy.io import netcdf_file

    with path.open("rb") as stream, netcdf_file(stream, mmap=False) as file:
        return _read_variables(file.variables, lambda variable: variable.elem_type)


def _read_variables(variables: Mapping[str, Any], type_of: Callable[[Any], bytes]) -> Contents:
    """Build the mesh from an Exodus file's netCDF variables.

    `type_of` returns the element type of a connectivity variable, which the two netCDF libraries
    keep in different places.
    """
    keys = set(variables)
    if "coord" in keys:
        points = np.array(variables["coord"][:]).T
    elif "coordx" in keys:
        points = np.column_stack([variables[f"coord{a}"][:] for a in "xyz" if f"coord{a}" in keys])
    else:
        raise MeshError("holds no coordinates, so it is no Exodus mesh")
    contents = Contents(points, [])
    for index in sorted(int(key[7:]) for key in keys if re.fullmatch(r"connect\d+", key)):
        variable = variables[f"connect{index}"]
        count = check_count(variable.shape[0], "cells")
        kind = _decode_name(type_of(variable))
        shape = next(
            (s for s, start in _TYPE_PATTERNS.items() if re.match(start, kind.lower())), None
        )
        if shape is None:
            raise unsupported_cell_error(kind)
        if kind.lower().startswith("shell"):
            shape = _SHELL_SHAPES.get(variable.shape[1], shape)
        tag = int(variables["eb_prop1"][:][index - 1]) if "eb_prop1" in keys else index
        contents.blocks.append(Block(shape, variable[:].astype(int) - 1, {tag: np.arange(count)}))
        if "eb_names" in keys and (
            name := _decode_name(variables["eb_names"][:][index - 1].tobytes())
        ):
            contents.names |= {(dim, name): tag for dim in (1, 2, 3)}
    return contents


def _decode_name(data: bytes | str) -> str:
    """Decode a netCDF string, which may be padded with zero bytes or blanks."""
    return (data if isinstance(data, str) else decode_text(data.split(b"\0")[0])).strip()
