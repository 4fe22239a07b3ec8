"""Reads MED files, as Salome, Code_Aster and Gmsh write them.

meshio is not used, as it needs h5py, which cannot load beside the HDF5 of the DOLFINx wheel.

In MED, each cell has the number of one family, and each family belongs to some named groups.
"""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from meshes.formats.contents import (
    Block,
    Contents,
    check_count,
    extend_group,
    group_by_tag,
    unsupported_cell_error,
)
from meshes.formats.numbers import decode_text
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
_NAME_BYTES = 80  # The fixed length of a group's name.
_LAYOUT_MESSAGE = 8  # The type of HDF5's header message that says where a dataset is stored.


def read(path: Path) -> Contents:
    """Read the one mesh of a MED file, with its family numbers and group names as the tags."""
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
        groups = _read_families(
            file, f"{mesh.name}/FAS" if step is mesh else f"FAS/{names[0]}", path
        )
        blocks = [_read_cells(kind, step["MAI"][kind], groups) for kind in step["MAI"]]
        return Contents(_read_table(step["NOE"]["COO"]), blocks)


def _read_table(dataset: Any) -> np.ndarray:
    """Read a MED dataset, which is stored column by column, with a row for each node or cell."""
    count = check_count(int(dataset.attrs["NBR"]), "nodes or cells")
    return np.array(dataset[...]).reshape(-1, count).T


def _read_cells(kind: str, cells: Any, groups: dict[int, list[str]]) -> Block:
    """Read the cells of one MED type, tagged by their family and by that family's groups."""
    if kind not in _SHAPES:
        raise unsupported_cell_error(kind)
    block = Block(_SHAPES[kind], _read_table(cells["NOD"]) - 1)
    families = group_by_tag(np.array(cells["FAM"][...])) if "FAM" in list(cells) else {}
    for family, rows in families.items():
        for tag in [family, *groups.get(int(family), [])] if family else []:
            extend_group(block.groups, tag, rows)
    return block


def _read_families(file: Any, place: str, path: Path) -> dict[int, list[str]]:
    """The names of the groups to which each family of cells belongs."""
    try:
        families = file[f"{place}/ELEME"]
    except KeyError:
        return {}
    return {
        int(family.attrs["NUM"]): _read_group_names(family["GRO"], path)
        for family in (families[key] for key in families)
        if "GRO" in list(family)
    }


def _read_group_names(group: Any, path: Path) -> list[str]:
    """Read the names of a family's groups from its HDF5 group "GRO"."""
    try:
        data = np.array(group["NOM"][...]).tobytes()
    except NotImplementedError:
        data = _read_raw_dataset(group, "NOM", path)
    names = (data[at : at + _NAME_BYTES] for at in range(0, len(data), _NAME_BYTES))
    return [decode_text(re.sub(rb"(?s)\0.*", b"", name)).strip() for name in names]


def _read_raw_dataset(group: Any, name: str, path: Path) -> bytes:
    """Read the raw bytes of an HDF5 dataset; empty unless it is stored contiguously.

    This serves datasets of HDF5's array type, which pyfive can find but not read.
    """
    from pyfive.dataobjects import DataObjects

    with path.open("rb") as file:
        header = DataObjects(file, group._links[name])
        at = header.find_msg_type(_LAYOUT_MESSAGE)[0]["offset_to_message"]
        if tuple(header.msg_data[at : at + 2]) not in ((3, 1), (4, 1)):  # Version, and contiguous.
            return b""
        address, size = struct.unpack_from("<QQ", header.msg_data, at + 2)
        file.seek(address)
        return file.read(size)
