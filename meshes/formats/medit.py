"""Reads Medit files: `.mesh` as text and `.meshb` as binary.

meshio is not used, as it reads text in only one layout and letter case, and skips cells of a higher
order.
"""

import re
from pathlib import Path

import numpy as np

from meshes.formats.contents import (
    Block,
    Contents,
    check_truncation,
    damaged_file_error,
    group_by_tag,
    unsupported_cell_error,
)
from meshes.formats.numbers import NumberReader, decode_text, parse_numbers
from meshes.regions import MeshError
from meshes.simplicial.shapes import SHAPES

# For each keyword, the cell shape and the numbers of nodes that it may have at orders 2 to 4.
_CELLS = {
    "edges": ("line", [3, 4, 5]),
    "triangles": ("triangle", [6, 9, 10, 12, 15]),
    "quadrilaterals": ("quad", [8, 9, 12, 16, 25]),
    "quadrangles": ("quad", [8, 9, 12, 16, 25]),
    "tetrahedra": ("tetra", [10, 16, 20, 22, 35]),
    "pyramids": ("pyramid", [13, 14, 30, 55]),
    "prisms": ("wedge", [15, 18, 40, 75]),
    "pentahedra": ("wedge", [15, 18, 40, 75]),
    "hexahedra": ("hexahedron", [20, 27, 32, 44, 64, 125]),
    "hexaedra": ("hexahedron", [20, 27, 32, 44, 64, 125]),
}
_CELL_WORD = rf"({'|'.join(_CELLS)}|polygons|polyhedra)([pq]\d)?"
_ORDERING_WORD = rf"({'|'.join(_CELLS)})[pq](\d)ordering"


def read(path: Path) -> Contents:
    """Read a Medit text file, with the cells' reference numbers as the tags."""
    text = re.sub(r'#.*|"[^"\n]*"', "", decode_text(path.read_bytes())).lower()
    _, *parts = re.split(r"(?<!\S)(?!nan\b|inf\b)([a-z]\w*)", text)
    sections = list(zip(parts[::2], parts[1::2], strict=True))
    if "meshversionformatted" not in (named := dict(sections)):
        raise MeshError("is no Medit mesh, as it lacks MeshVersionFormatted; save it as one")
    if not named.keys() >= {"dimension", "vertices"}:
        raise damaged_file_error("before its Vertices")
    dim, points, blocks = int(named["dimension"]), np.empty(0), []
    for word, body in sections:
        if (cell := re.fullmatch(_CELL_WORD, word)) or word == "vertices":
            where = f"in its {word.capitalize()}"
            source = NumberReader(parse_numbers(body, where), where)
            count = source.count("i4", word)
            if not cell:
                points = source.take(count * (dim + 1), "f8").reshape(count, dim + 1)[:, :dim]
            elif cell[1] in _CELLS:
                shape, nodes = _CELLS[cell[1]]
                # Gmsh writes some cells of a higher order under the keyword of the first.
                widths = [1 + n for n in (SHAPES[shape].corners, *nodes)]
                width = next((w for w in widths if 1 + count * w == len(source.data)), widths[0])
                rows = source.take(count * width, "i4").reshape(count, width)
                blocks.append(Block(shape, rows[:, :-1] - 1, group_by_tag(rows[:, -1])))
            elif count:
                raise unsupported_cell_error(word)
            source.finish()
        elif ordering := re.fullmatch(_ORDERING_WORD, word):
            values = parse_numbers(body, f"in its {word}")
            _check_ordering(ordering, values[1:].reshape(int(values[0]), -1))
    contents = Contents(points, blocks)
    if "end" not in named:
        if not sections[-1][1].strip():
            raise damaged_file_error("at its end")
        check_truncation(contents, mid_line=not text.endswith("\n"))
    return contents


def _check_ordering(word: re.Match[str], places: np.ndarray) -> None:
    """Refuse an order of a cell's nodes, given by their indices on a lattice, with corners late."""
    shape = SHAPES[_CELLS[word[1]][0]]
    corners = places[: shape.corners]
    # Tensor-product cells must also list their corners round each face, not row by row.
    steps = np.count_nonzero(np.diff(corners[:4], axis=0), axis=1)
    in_rows = places.shape[1] == shape.dim and shape.corners in (4, 8) and (steps > 1).any()
    if in_rows or not np.isin(corners, (0, int(word[2]))).all():
        raise MeshError(f"has its own order of nodes in {word[0]}; save it at the first order")


def read_binary(path: Path) -> Contents:
    """Read a binary Medit file, with the cells' reference numbers as the tags.

    Each section has a code, the position of the next section, and a count of its records.
    """
    from meshio.medit._medit_internal import medit_codes

    data = path.read_bytes()
    if not (order := {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(data[:4])):
        raise MeshError("is no binary Medit mesh; save it as one")
    source = NumberReader(data, "in its header", order)
    version, dim, points, blocks = int(source.take(2, "i4")[1]), 0, np.empty(0), list[Block]()
    real, whole = "f4" if version == 1 else "f8", "i8" if version == 4 else "i4"
    while True:
        name, _, fields = medit_codes.get(source.integer("i4"), ("Gmf", "", ""))
        if (word := name[3:].lower()) == "end":
            return Contents(points, blocks)
        source.where = f"in its {name[3:] or 'sections'}"
        following, cell = (
            source.integer("i8" if version > 2 else "i4"),
            re.fullmatch(_CELL_WORD, word),
        )
        if word == "dimension":
            dim = source.integer("i4")
        elif word == "vertices":
            row = np.dtype([("x", order + real, (dim,)), ("reference", order + whole)])
            points = source.take(source.count(whole, word), f"V{row.itemsize}").view(row)["x"]
        elif ordering := re.fullmatch(_ORDERING_WORD, word):
            places = source.take(source.integer(whole) * len(fields), whole)
            _check_ordering(ordering, places.reshape(-1, len(fields)))
        elif cell and (count := source.count(whole, word)):
            if cell[1] not in _CELLS:
                raise unsupported_cell_error(word)
            rows = source.take(count * len(fields), whole).reshape(count, -1)
            blocks.append(Block(_CELLS[cell[1]][0], rows[:, :-1] - 1, group_by_tag(rows[:, -1])))
        elif not cell and following < source.position:
            raise damaged_file_error(source.where)
        elif not cell:
            source.position = following
