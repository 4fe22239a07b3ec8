"""Reads Medit files: `.mesh` as text and `.meshb` as binary.

meshio is used only for binary files, as it reads text in only one layout and letter case, and
version 1 in single precision.
"""

import contextlib
import io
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

# For each keyword, the cell shape and the numbers of nodes that it may have at second order.
_CELLS = {
    "edges": ("line", [3]),
    "triangles": ("triangle", [6]),
    "quadrilaterals": ("quad", [8, 9]),
    "quadrangles": ("quad", [8, 9]),
    "tetrahedra": ("tetra", [10]),
    "pyramids": ("pyramid", [13, 14]),
    "prisms": ("wedge", [15, 18]),
    "pentahedra": ("wedge", [15, 18]),
    "hexahedra": ("hexahedron", [20, 27]),
    "hexaedra": ("hexahedron", [20, 27]),
}
_CELL_WORD = rf"({'|'.join(_CELLS)}|polygons|polyhedra)([pq]\d)?"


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
            elif cell[1] in _CELLS and cell[2] in (None, "p2", "q2"):
                shape, nodes = _CELLS[cell[1]]
                # Gmsh writes some cells of the second order under the keyword of the first.
                widths = [1 + n for n in (SHAPES[shape].corners, *nodes)]
                width = next((w for w in widths if 1 + count * w == len(source.data)), widths[0])
                rows = source.take(count * width, "i4").reshape(count, width)
                blocks.append(Block(shape, rows[:, :-1] - 1, group_by_tag(rows[:, -1])))
            elif count:
                raise unsupported_cell_error(word)
            source.finish()
    contents = Contents(points, blocks)
    if "end" not in named:
        if not sections[-1][1].strip():
            raise damaged_file_error("at its end")
        check_truncation(contents, mid_line=not text.endswith("\n"))
    return contents


def read_binary(path: Path) -> Contents:
    """Read a binary Medit file through meshio, with the cells' reference numbers as the tags."""
    from meshio.medit._medit import read_binary_buffer

    # meshio skips what it does not know, and says so only on stderr.
    with contextlib.redirect_stderr(io.StringIO()) as stderr, path.open("rb") as file:
        mesh = read_binary_buffer(file)
    if "End-of-file" in stderr.getvalue():
        raise damaged_file_error("at its end")
    if skipped := re.search(rf"\bgmf({_CELL_WORD})\b", stderr.getvalue().lower()):
        raise MeshError(f"holds {skipped[1]}, which are read only from text; save it as .mesh")
    pairs = zip(mesh.cells, mesh.cell_data["medit:ref"], strict=True)
    return Contents(mesh.points, [Block(c.type, c.data, group_by_tag(tags)) for c, tags in pairs])
