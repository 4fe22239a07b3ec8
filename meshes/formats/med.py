"""Reads MED files, as Salome, Code_Aster and Gmsh write them.

In MED, each cell has the number of one family, and each family belongs to some named groups.
"""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from meshes.formats import hdf5
from meshes.formats.contents import (
    Block,
    Contents,
    check_count,
    damaged_file_error,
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


def read(path: Path) -> Contents:
    """Read the one mesh of a MED file, with its family numbers and group names as the tags."""
    with hdf5.open_file(path) as file:
        if "ENS_MAA" not in file or len(names := list(file["ENS_MAA"])) == 0:
            raise MeshError("holds no mesh")
        if len(names) > 1:
            raise MeshError(f"holds the meshes {', '.join(names)}; export one of them alone")
        mesh = file["ENS_MAA"][names[0]]
        # Since version 3, a mesh has time steps, and its families stand apart.
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        if "MAI" not in step:
            raise MeshError("holds no cells; export it as an unstructured mesh")
        place = f"{mesh.name}/FAS" if step is mesh else f"FAS/{names[0]}"
        groups = _read_families(file.get(f"{place}/ELEME", {}))
        blocks = [_read_cells(kind, step["MAI"][kind], groups) for kind in step["MAI"]]
        return Contents(_read_table(step["NOE"]["COO"]), blocks)


def _read_table(dataset: Any) -> np.ndarray:
    """Read a MED dataset, which is stored column by column, with a row for each node or cell."""
    count = check_count(int(dataset.attrs["NBR"]), "nodes or cells")
    return hdf5.read_array(dataset).reshape(-1, count).T


def _read_cells(kind: str, cells: Any, groups: dict[int, list[str]]) -> Block:
    """Read the cells of one MED type, tagged by their family and by that family's groups."""
    if kind not in _SHAPES:
        raise unsupported_cell_error({"POG": "polygon", "POE": "polyhedron"}.get(kind, kind))
    block = Block(_SHAPES[kind], _read_table(cells["NOD"]) - 1)
    families = group_by_tag(hdf5.read_array(cells["FAM"])) if "FAM" in cells else {}
    if families and cells["FAM"].size != len(block.nodes):
        raise damaged_file_error(f"in the families of its {kind} cells")
    members = defaultdict[int | str, list[np.ndarray]](list)
    for family, rows in families.items():
        for tag in [family, *groups.get(int(family), [])] if family else []:
            members[tag].append(rows)
    block.groups = {tag: np.concatenate(rows) for tag, rows in members.items()}
    return block


def _read_families(families: Any) -> dict[int, list[str]]:
    """The names of the groups to which each family of cells belongs."""
    return {
        int(family.attrs["NUM"]): _read_group_names(family["GRO/NOM"])
        for family in families.values()
        if "GRO" in family
    }


def _read_group_names(dataset: Any) -> list[str]:
    """Read the names of a family's groups."""
    data = hdf5.read_array(dataset).tobytes()
    names = (data[at : at + _NAME_BYTES] for at in range(0, len(data), _NAME_BYTES))
    return [decode_text(name.partition(b"\0")[0]).strip() for name in names]
