"""Reads Gmsh files of versions 2, 4.0 and 4.1, as text or binary.

meshio is not used, as it keeps only the first group of a cell, and fails on partitions and on cells
in no group.
"""

import re
from pathlib import Path

import numpy as np

from meshes.formats.contents import (
    Block,
    Contents,
    check_count,
    damaged_file_error,
    group_by_tag,
    renumber_nodes,
    unsupported_cell_error,
)
from meshes.formats.numbers import NumberReader, as_integers, decode_text, parse_numbers
from meshes.regions import MeshError
from meshes.simplicial.shapes import SHAPES

type Groups = dict[tuple[int, int], set[int]]
"""The physical groups of each entity, by its dimension and number."""


def read(path: Path) -> Contents:
    """Read a Gmsh file, with its physical groups as the tags."""
    file = _GmshFile(path.read_bytes())
    if file.version < 4:
        numbers, points = _read_nodes_v2(file)
        blocks = _read_cells_v2(file)
    else:
        numbers, points = _read_nodes_v4(file)
        blocks = _read_cells_v4(
            file,
            _read_entity_groups(file, "Entities")
            | _read_entity_groups(file, "PartitionedEntities"),
        )
    named = re.findall(r"(?m)^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+(.*\S)", file.text("PhysicalNames"))
    names = {(int(dim), name.strip("\"'")): int(tag) for dim, tag, name in named}
    return Contents(points, renumber_nodes(numbers, blocks), names)


class _GmshFile:
    """A Gmsh file, split into its sections `$Name` ... `$EndName`.

    Attributes:
        version: The version of the format, such as 2.2 or 4.1.
        size_type: The NumPy type of its counts (C's size_t), such as "u8".
    """

    def __init__(self, data: bytes) -> None:
        header = re.search(rb"\$MeshFormat\s+[\d.]+ +1 +\d+\r?\n(.{4})", data[:65536], re.DOTALL)
        self._order = "" if not header else "<" if header[1][0] else ">"
        self._data = data if header else decode_text(data).encode()
        self._marks: dict[str, list[re.Match[bytes]]] = {}
        for mark in re.finditer(rb"\$([A-Za-z]{4,})[ \t\r]*(?:\n|\Z)", self._data):
            self._marks.setdefault(mark[1].decode().lower(), []).append(mark)
        if "meshformat" not in self._marks:
            raise MeshError("has no $MeshFormat; save it from Gmsh in format 2.2 or 4.1")
        start, end = self._span("MeshFormat")
        version, _, size = self._data[start:end].split()[:3]
        self.version, self.size_type = float(version), f"u{int(size)}"
        if self.version == 4 and not header:  # Some programs write 4 for 4.1.
            self.version += 0.1 * (len(self.text("Nodes").lstrip().split("\n", 1)[0].split()) == 4)
        if not (2 <= self.version < 3 or 4 <= self.version < 4.2):
            raise MeshError(f"has Gmsh's format {self.version:g}; save it in format 2.2 or 4.1")

    def has(self, name: str) -> bool:
        """Whether the file has a section of this name."""
        return name.lower() in self._marks

    def _span(self, name: str) -> tuple[int, int]:
        """The offsets in bytes at which the contents of a section start and end."""
        starts, ends = (self._marks.get(key + name.lower(), []) for key in ("", "end"))
        if not starts or not ends:
            raise damaged_file_error(f"{'in' if starts else 'before'} ${name}")
        if len(starts) > 1 and name in ("Nodes", "Elements"):
            raise MeshError(f"has several ${name} sections; open it in Gmsh and save it again")
        return starts[0].end(), ends[0].start()

    def text(self, name: str) -> str:
        """The contents of a section as text; empty if the file has no such section."""
        return decode_text(self._data[slice(*self._span(name))]) if self.has(name) else ""

    def numbers(self, name: str) -> NumberReader:
        """A reader of the numbers in a section, whether they are text or binary."""
        (start, end), where = self._span(name), f"in ${name}"
        if self._order:
            return NumberReader(self._data[start:end], where, order=self._order)
        return NumberReader(parse_numbers(self._data[start:end].decode(), where), where)


def _element_type(code: int) -> tuple[str, int]:
    """The cell shape and the number of nodes of a Gmsh element type."""
    from meshio.gmsh import gmsh_to_meshio_type

    if not (name := re.fullmatch(r"([a-z]+)(\d*)", gmsh_to_meshio_type.get(code, ""))):
        raise unsupported_cell_error(code)
    return name[1], int(name[2] or SHAPES[name[1]].corners)


def _read_count_v2(source: NumberReader, what: str) -> int:
    """Read the count that opens a section in format 2, which is text even in a binary file."""
    if not isinstance(source.data, bytes):
        return source.count("i4", what)
    source.position = source.data.index(b"\n") + 1
    return check_count(int(source.data[: source.position]), what)


def _read_node_records(
    source: NumberReader, count: int, extra: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Read `count` records of a node's number, coordinates and `extra` parametric coordinates.

    Returns the numbers and the coordinates. Formats 2 and 4.0 store their nodes so.
    """
    if source.binary:
        row = np.dtype([("n", f"{source.order}i4"), ("x", f"{source.order}f8", 3 + extra)])
        rows = source.take(count, f"V{row.itemsize}").view(row)
        return rows["n"].astype(np.int64), rows["x"][:, :3]
    rows = source.take(count * (4 + extra), "f8").reshape(count, 4 + extra)
    return as_integers(rows[:, 0], source.where), rows[:, 1:4]


def _read_nodes_v2(file: _GmshFile) -> tuple[np.ndarray, np.ndarray]:
    """Read the node numbers and coordinates of a file in format 2."""
    if file.has("ParametricNodes") and not file.has("Nodes"):
        raise MeshError("has parametric nodes; save it in format 4.1, or with SaveParametric = 0")
    source = file.numbers("Nodes")
    nodes = _read_node_records(source, _read_count_v2(source, "nodes"))
    source.finish()
    return nodes


def _read_cells_v2(file: _GmshFile) -> list[Block]:
    """Read the elements of a file in format 2, each with its first tag as its physical group."""
    source, blocks = file.numbers("Elements"), []
    left = _read_count_v2(source, "cells")
    while left > 0:
        start, head = source.position, source.take(3, "i4").tolist()
        code, count, tags = head if source.binary else (head[1], 1, head[2])
        shape, nodes = _element_type(code)
        if count < 1 or tags < 0:
            raise damaged_file_error(source.where)
        # A record is one cell in text, and `count` cells under a header in binary.
        source.position, first = start, int(source.binary)
        width = 3 + count * (first + tags + nodes)
        records = _read_like_records(source, width, left // count, slice(1 - first, 3))
        rows = records[:, 3:].reshape(-1, first + tags + nodes)
        groups = group_by_tag(np.abs(rows[:, first])) if tags else {}
        groups.pop(0, None)
        blocks.append(Block(shape, rows[:, -nodes:], groups))
        left -= len(rows)
    source.finish()
    return blocks


def _read_like_records(source: NumberReader, width: int, limit: int, head: slice) -> np.ndarray:
    """Read up to `limit` records of `width` integers, as long as their columns `head` are alike.

    Returns the records as rows. Reading ahead in doubling steps avoids a loop over single records.
    """
    unit = width * (4 if source.binary else 1)
    limit = min(limit, (len(source.data) - source.position) // unit)
    found = [source.take(width, "i4")[None]]
    while (step := min(2 ** len(found), limit - sum(map(len, found)))) > 0:
        rows = source.take(step * width, "i4").reshape(step, width)
        same = int(np.append((rows[:, head] == found[0][0, head]).all(axis=1), False).argmin())
        found.append(rows[:same])
        source.position -= (step - same) * unit
        if same < step:
            break
    return np.concatenate(found)


def _read_entity_groups(file: _GmshFile, section: str) -> Groups:
    """Read the physical groups of each geometric entity from a section in format 4."""
    if not file.has(section):
        return {}
    source, groups, is_4_1 = file.numbers(section), {}, file.version > 4
    size_type = file.size_type
    # Version 4.0 counts partitions in ints.
    partition_type = size_type if is_4_1 else "i4"
    if partitioned := section != "Entities":
        source.integer(partition_type)
        source.take(2 * source.integer(partition_type), "i4")  # The ghost entities.
    for dim, count in enumerate(source.take(4, size_type)):
        for _ in range(count):
            entity = source.integer("i4")
            if partitioned:
                source.take(2, "i4")  # The parent entity, whose groups this one repeats.
                source.take(source.integer(partition_type), "i4")
            source.take(3 if dim == 0 and is_4_1 else 6, "f8")
            groups[dim, entity] = set(np.abs(source.take(source.integer(size_type), "i4")).tolist())
            if dim:
                source.take(source.integer(size_type), "i4")
    return groups


def _read_section_header_v4(file: _GmshFile, source: NumberReader, what: str) -> int:
    """Read the header of $Nodes or $Elements in format 4, and return the number of blocks."""
    blocks = source.count(file.size_type, "entities")
    source.count(file.size_type, what)
    source.take(2 * (file.version > 4), file.size_type)
    return blocks


def _read_block_header_v4(file: _GmshFile, source: NumberReader) -> tuple[int, int, int, int]:
    """Read a block's header in format 4: its entity's dimension and number, a code and a count.

    The code is the element type, or for nodes whether they are parametric.
    """
    first, second, code = source.take(3, "i4").tolist()
    dim, entity = (first, second) if file.version > 4 else (second, first)
    return dim, entity, code, source.integer(file.size_type)


def _read_nodes_v4(file: _GmshFile) -> tuple[np.ndarray, np.ndarray]:
    """Read the node numbers and coordinates of a file in format 4.0 or 4.1."""
    source = file.numbers("Nodes")
    found = [(np.empty(0, np.int64), np.empty((0, 3)))]
    for _ in range(_read_section_header_v4(file, source, "nodes")):
        dim, _, parametric, count = _read_block_header_v4(file, source)
        extra = dim * bool(parametric)
        if file.version > 4:
            numbers = source.take(count, file.size_type)
            rows = source.take(count * (3 + extra), "f8").reshape(count, 3 + extra)
            found.append((numbers, rows[:, :3]))
        else:
            found.append(_read_node_records(source, count, extra))
    source.finish()
    return np.concatenate([n for n, _ in found]), np.concatenate([x for _, x in found])


def _read_cells_v4(file: _GmshFile, groups: Groups) -> list[Block]:
    """Read the elements of a file in format 4.0 or 4.1, with their entities' physical groups."""
    source, blocks = file.numbers("Elements"), []
    for _ in range(_read_section_header_v4(file, source, "cells")):
        dim, entity, code, count = _read_block_header_v4(file, source)
        shape, nodes = _element_type(code)
        rows = source.take(count * (1 + nodes), file.size_type if file.version > 4 else "i4")
        tags = sorted(groups.get((dim, entity), ()))
        members: dict[int | str, np.ndarray] = dict.fromkeys(tags, np.arange(count))
        blocks.append(Block(shape, rows.reshape(count, 1 + nodes)[:, 1:], members))
    source.finish()
    return blocks
