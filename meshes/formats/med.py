"""MED files, as Salome, Code_Aster and Gmsh write them.

meshio needs h5py, which cannot load beside the HDF5 of the DOLFINx wheel.
"""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from meshes.formats.contents import Block, Contents, by_tag, extend_group, unsupported, within_limit
from meshes.formats.numbers import text_of
from meshes.regions import MeshError

_TYPES = {
    "vertex": "PO1",
    "line": "SE2 SE3 SE4",
    "triangle": "TR3 TR6 TR7",
    "quad": "QU4 QU8 QU9",
    "tetra": "TE4 T10",
    "pyramid": "PY5 P13",
    "wedge": "PE6 P15 P18",
    "hexahedron": "HE8 H20 H27",
}
_SHAPES = {kind: shape for shape, kinds in _TYPES.items() for kind in kinds.split()}
_NAME_BYTES = 80
_LAYOUT_MESSAGE = 8


def read(path: Path) -> Contents:
    import pyfive

    with pyfive.File(str(path)) as file:
        if "ENS_MAA" not in list(file) or len(names := list(file["ENS_MAA"])) == 0:
            raise MeshError("holds no mesh")
        if len(names) > 1:
            raise MeshError(f"holds the meshes {', '.join(names)}; export one of them alone")
        mesh = file["ENS_MAA"][names[0]]
        # Since version 3, a mesh has time steps, and its families stand apart.
        step = mesh if "NOE" in list(mesh) else mesh[min(mesh)]
        if "MAI" not in list(step):
            raise MeshError("holds no cells; export it as an unstructured mesh")
        groups = _families(file, f"{mesh.name}/FAS" if step is mesh else f"FAS/{names[0]}", path)
        blocks = [_block(kind, step["MAI"][kind], groups) for kind in step["MAI"]]
        return Contents(_rows(step["NOE"]["COO"]), blocks)


def _rows(dataset: Any) -> np.ndarray:
    count = within_limit(int(dataset.attrs["NBR"]), "nodes or cells")
    return np.array(dataset[...]).reshape(-1, count).T


def _block(kind: str, cells: Any, groups: dict[int, list[str]]) -> Block:
    if kind not in _SHAPES:
        raise unsupported(kind)
    block = Block(_SHAPES[kind], _rows(cells["NOD"]) - 1)
    families = by_tag(np.array(cells["FAM"][...])) if "FAM" in list(cells) else {}
    for family, rows in families.items():
        for tag in [family, *groups.get(int(family), [])] if family else []:
            extend_group(block.groups, tag, rows)
    return block


def _families(file: Any, place: str, path: Path) -> dict[int, list[str]]:
    """The names of the groups to which each family of cells belongs."""
    try:
        families = file[f"{place}/ELEME"]
    except KeyError:
        return {}
    return {
        int(family.attrs["NUM"]): _names(family["GRO"], path)
        for family in (families[key] for key in families)
        if "GRO" in list(family)
    }


def _names(group: Any, path: Path) -> list[str]:
    try:
        data = np.array(group["NOM"][...]).tobytes()
    except NotImplementedError:
        data = _stored_bytes(group, "NOM", path)
    names = (data[at : at + _NAME_BYTES] for at in range(0, len(data), _NAME_BYTES))
    return [text_of(re.sub(rb"(?s)\0.*", b"", name)).strip() for name in names]


def _stored_bytes(group: Any, name: str, path: Path) -> bytes:
    """A dataset of HDF5's array type, which pyfive can find but not read; empty if in chunks."""
    from pyfive.dataobjects import DataObjects

    with path.open("rb") as file:
        header = DataObjects(file, group._links[name])
        at = header.find_msg_type(_LAYOUT_MESSAGE)[0]["offset_to_message"]
        if tuple(header.msg_data[at : at + 2]) not in ((3, 1), (4, 1)):  # Version, and contiguous.
            return b""
        address, size = struct.unpack_from("<QQ", header.msg_data, at + 2)
        file.seek(address)
        return file.read(size)
