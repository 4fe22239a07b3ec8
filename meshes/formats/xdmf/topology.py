"""Turns the connectivity of an unstructured XDMF topology into cells."""

import re
from collections import defaultdict
from xml.etree.ElementTree import Element

import numpy as np

from meshes.formats.contents import check_count, damaged_file_error, unsupported_cell_error
from meshes.formats.grids import Cells
from meshes.formats.xdmf.document import option
from meshes.regions import MeshError
from meshes.simplicial.shapes import SHAPES

# The kind of cell for each start of a topology type's name.
_KINDS = {"polyvertex": "polyvertex", "polyline": "polyline", "polygon": "polygon", "edge": "line"}
_KINDS |= {"tri": "triangle", "quad": "quad", "tet": "tetra", "pyr": "pyramid", "wedge": "wedge"}
_KINDS |= {"hex": "hexahedron"}
# In a mixed topology, each cell begins with its code. After the codes 1 to 3 comes the number of
# its nodes.
_CODES = {1: "polyvertex", 2: "polyline", 3: "polygon", 4: "tri", 5: "quad", 6: "tet", 7: "pyr"}
_CODES |= {8: "wedge", 9: "hex", 16: "polyhedron", 34: "edge_3", 35: "quad_9", 36: "tri_6"}
_CODES |= {37: "quad_8", 38: "tet_10", 39: "pyr_13", 40: "wedge_15", 41: "wedge_18"}
_CODES |= {48: "hex_20", 49: "hex_24", 50: "hex_27"}
_CODES |= {first + k: f"hex_{(4 + k) ** 3}" for first in (51, 64) for k in range(8)}


def read_cells(topology: Element, data: np.ndarray) -> list[Cells]:
    """The cells of a Topology element whose DataItem holds the integers `data`."""
    name, base = option(topology, "topologytype", "type"), int(topology.get("baseoffset", 0))
    if (order := topology.get("order", "").split()) != sorted(order, key=int):
        raise MeshError("has a topology with an Order of its own; save it in XDMF's order of nodes")
    if name == "mixed":
        return [Cells(kind, nodes - base, rows) for kind, nodes, rows in _split_mixed(data.ravel())]
    kind, size = _cell_type(name)
    stated = option(topology, "numberofelements", "dimensions").split()[:1]
    count = int(stated[0]) if stated else 0
    # One row may be one cell, or all cells in a line.
    in_rows = data.ndim > 1 and data.shape[-1] > 1 and (data.shape[-1] < data.size or count == 1)
    size = size or (data.shape[-1] if in_rows else int(topology.get("nodesperelement", 0)))
    if not size and kind in SHAPES:
        size = SHAPES[kind].corners
    elif not size:
        size = (
            data.size // count if count else {"polyvertex": 1, "polyline": 2}.get(kind, data.size)
        )
    if size < 1 or data.size % size:
        raise damaged_file_error(f"in its topology, where each cell needs {size} nodes")
    return [
        Cells(
            kind, data.reshape(-1, size) - base, np.arange(check_count(data.size // size, "cells"))
        )
    ]


def _cell_type(name: str) -> tuple[str, int]:
    """The kind of cell of a topology type, and the number of nodes in its name, or else 0."""
    if not (kind := next((kind for start, kind in _KINDS.items() if name.startswith(start)), None)):
        raise unsupported_cell_error(name or "none")
    stated = re.search(r"\d+$", name)
    return kind, int(stated[0]) if stated else 0


def _split_mixed(data: np.ndarray) -> list[Cells]:
    """Split the flat array of a mixed topology by the cells' kinds and numbers of nodes."""
    values, types = memoryview(np.ascontiguousarray(data)), {}
    found = defaultdict[tuple[str, int], list[int]](list)  # Each cell's row, and then its start.
    at = row = 0
    while at < len(values):
        if (code := values[at]) not in types:
            if code not in _CODES:
                raise damaged_file_error(f"in its mixed topology, where {code} is no type of cell")
            kind, size = _cell_type(_CODES[code])
            types[code] = kind, size or (SHAPES[kind].corners if code > 3 else 0)
        kind, size = types[code]
        at += 1
        if not size and at < len(values):
            size, at = values[at], at + 1
        if size < 1 or at + size > len(values):
            raise damaged_file_error("in its mixed topology")
        found[kind, size] += row, at
        at, row = at + size, check_count(row + 1, "cells or more")
    return [
        Cells(kind, data[np.add.outer(pairs[1::2], np.arange(size))], np.array(pairs[::2]))
        for (kind, size), pairs in found.items()
    ]
