"""Exodus II files, in netCDF's classic or HDF5 form.

meshio needs the netCDF4 package, which cannot load beside the HDF5 of the DOLFINx wheel.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from meshes.formats.contents import Block, Contents, unsupported, within_limit
from meshes.formats.numbers import text_of
from meshes.regions import MeshError

_SHAPES = {
    "vertex": "sph|cir|point",
    "line": "bar|beam|truss|edge|rod|line",
    "triangle": "tri",
    "quad": "quad|shell",
    "tetra": "tet",
    "pyramid": "pyr",
    "wedge": "wedge",
    "hexahedron": "hex",
}
_SHELLS = {2: "line", 3: "triangle", 6: "triangle"}


def read(path: Path) -> Contents:
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\x89HDF":
        import pyfive

        with pyfive.File(str(path)) as file:
            return _contents(file, lambda variable: variable.attrs["elem_type"])
    if start not in (b"CDF\x01", b"CDF\x02"):
        raise MeshError(
            "is in no form of netCDF that is read; save it as 64-bit offset or netCDF-4"
        )
    from scipy.io import netcdf_file

    with path.open("rb") as stream, netcdf_file(stream, mmap=False) as file:
        return _contents(file.variables, lambda variable: variable.elem_type)


def _contents(variables: Mapping[str, Any], type_of: Callable[[Any], bytes]) -> Contents:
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
        count = within_limit(variable.shape[0], "cells")
        kind = _word(type_of(variable))
        shape = next((s for s, start in _SHAPES.items() if re.match(start, kind.lower())), None)
        if shape is None:
            raise unsupported(kind)
        if kind.lower().startswith("shell"):
            shape = _SHELLS.get(variable.shape[1], shape)
        tag = int(variables["eb_prop1"][:][index - 1]) if "eb_prop1" in keys else index
        contents.blocks.append(Block(shape, variable[:].astype(int) - 1, {tag: np.arange(count)}))
        if "eb_names" in keys and (name := _word(variables["eb_names"][:][index - 1].tobytes())):
            contents.names |= {(dim, name): tag for dim in (1, 2, 3)}
    return contents


def _word(data: bytes | str) -> str:
    return (data if isinstance(data, str) else text_of(data.split(b"\0")[0])).strip()
