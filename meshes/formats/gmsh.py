"""Gmsh files of versions 2, 4.0 and 4.1, as text or binary.

meshio keeps only the first group of a cell, and fails on partitions and on cells in no group.
"""

import re
from pathlib import Path

import numpy as np

from meshes.formats.contents import (
    SHAPES,
    Block,
    Contents,
    by_tag,
    cut_short,
    rows_of,
    unsupported,
    within_limit,
)
from meshes.formats.numbers import Numbers, parse, text_of, whole
from meshes.regions import MeshError

type Groups = dict[tuple[int, int], set[int]]
"""The physical groups of each entity, by its dimension and number."""


def read(path: Path) -> Contents:
    file = _File(path.read_bytes())
    if file.version < 4:
        numbers, points = _nodes_2(file)
        blocks = _cells_2(file)
    else:
        numbers, points = _nodes_4(file)
        blocks = _cells_4(
            file, _entities(file, "Entities") | _entities(file, "PartitionedEntities")
        )
    named = re.findall(r"(?m)^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+(.*\S)", file.text("PhysicalNames"))
    names = {(int(dim), name.strip("\"'")): int(tag) for dim, tag, name in named}
    return Contents(points, rows_of(numbers, blocks), names)


class _File:
    """The sections of a file. `size` is the type of its counts."""

    def __init__(self, data: bytes) -> None:
        header = re.search(rb"\$MeshFormat\s+[\d.]+ +1 +\d+\r?\n(.{4})", data[:65536], re.DOTALL)
        self._order = "" if not header else "<" if header[1][0] else ">"
        self._data = data if header else text_of(data).encode()
        self._marks: dict[str, list[re.Match[bytes]]] = {}
        for mark in re.finditer(rb"\$([A-Za-z]{4,})[ \t\r]*(?:\n|\Z)", self._data):
            self._marks.setdefault(mark[1].decode().lower(), []).append(mark)
        if "meshformat" not in self._marks:
            raise MeshError("has no $MeshFormat; save it from Gmsh in format 2.2 or 4.1")
        start, end = self._span("MeshFormat")
        version, _, size = self._data[start:end].split()[:3]
        self.version, self.size = float(version), f"u{int(size)}"
        if self.version == 4 and not header:  # Some programs write 4 for 4.1.
            self.version += 0.1 * (len(self.text("Nodes").lstrip().split("\n", 1)[0].split()) == 4)
        if not (2 <= self.version < 3 or 4 <= self.version < 4.2):
            raise MeshError(f"has Gmsh's format {self.version:g}; save it in format 2.2 or 4.1")

    def has(self, name: str) -> bool:
        return name.lower() in self._marks

    def _span(self, name: str) -> tuple[int, int]:
        starts, ends = (self._marks.get(key + name.lower(), []) for key in ("", "end"))
        if not starts or not ends:
            raise cut_short(f"{'in' if starts else 'before'} ${name}")
        if len(starts) > 1 and name in ("Nodes", "Elements"):
            raise MeshError(f"has several ${name} sections; open it in Gmsh and save it again")
        return starts[0].end(), ends[0].start()

    def text(self, name: str) -> str:
        return text_of(self._data[slice(*self._span(name))]) if self.has(name) else ""

    def numbers(self, name: str) -> Numbers:
        (start, end), where = self._span(name), f"in ${name}"
        if self._order:
            return Numbers(self._data[start:end], where, order=self._order)
        return Numbers(parse(self._data[start:end].decode(), where), where)


def _kind(code: int) -> tuple[str, int]:
    """The shape of an element type, and its number of nodes."""
    from meshio.gmsh import gmsh_to_meshio_type

    if not (name := re.fullmatch(r"([a-z]+)(\d*)", gmsh_to_meshio_type.get(code, ""))):
        raise unsupported(code)
    return name[1], int(name[2] or SHAPES[name[1]].corners)


def _count_2(source: Numbers, what: str) -> int:
    """Version 2 writes its counts as text even in a binary file."""
    if not isinstance(source.data, bytes):
        return source.count("i4", what)
    source.at = source.data.index(b"\n") + 1
    return within_limit(int(source.data[: source.at]), what)


def _numbered(source: Numbers, count: int, extra: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Rows of a node's number, its coordinates and `extra` parameters."""
    if source.binary:
        row = np.dtype([("n", f"{source.order}i4"), ("x", f"{source.order}f8", 3 + extra)])
        rows = source.take(count, f"V{row.itemsize}").view(row)
        return rows["n"].astype(np.int64), rows["x"][:, :3]
    rows = source.take(count * (4 + extra), "f8").reshape(count, 4 + extra)
    return whole(rows[:, 0], source.where), rows[:, 1:4]


def _nodes_2(file: _File) -> tuple[np.ndarray, np.ndarray]:
    if file.has("ParametricNodes") and not file.has("Nodes"):
        raise MeshError("has parametric nodes; save it in format 4.1, or with SaveParametric = 0")
    source = file.numbers("Nodes")
    nodes = _numbered(source, _count_2(source, "nodes"))
    source.finish()
    return nodes


def _cells_2(file: _File) -> list[Block]:
    source, blocks = file.numbers("Elements"), []
    left = _count_2(source, "cells")
    while left > 0:
        start, head = source.at, source.take(3, "i4").tolist()
        code, count, tags = head if source.binary else (head[1], 1, head[2])
        shape, nodes = _kind(code)
        if count < 1 or tags < 0:
            raise cut_short(source.where)
        # A record is one cell in text, and `count` cells under a header in binary.
        source.at, first = start, int(source.binary)
        width = 3 + count * (first + tags + nodes)
        records = _run(source, width, left // count, slice(1 - first, 3))
        rows = records[:, 3:].reshape(-1, first + tags + nodes)
        groups = by_tag(np.abs(rows[:, first])) if tags else {}
        groups.pop(0, None)
        blocks.append(Block(shape, rows[:, -nodes:], groups))
        left -= len(rows)
    source.finish()
    return blocks


def _run(source: Numbers, width: int, most: int, head: slice) -> np.ndarray:
    """The next records that have the same head, as rows. It looks ahead in doubling steps."""
    unit = width * (4 if source.binary else 1)
    most = min(most, (len(source.data) - source.at) // unit)
    found = [source.take(width, "i4")[None]]
    while (step := min(2 ** len(found), most - sum(map(len, found)))) > 0:
        rows = source.take(step * width, "i4").reshape(step, width)
        same = int(np.append((rows[:, head] == found[0][0, head]).all(axis=1), False).argmin())
        found.append(rows[:same])
        source.at -= (step - same) * unit
        if same < step:
            break
    return np.concatenate(found)


def _entities(file: _File, section: str) -> Groups:
    if not file.has(section):
        return {}
    source, groups, new = file.numbers(section), {}, file.version > 4
    size = file.size
    # Version 4.0 counts partitions in ints.
    small = size if new else "i4"
    if parted := section != "Entities":
        source.one(small)
        source.take(2 * source.one(small), "i4")  # The ghost entities.
    for dim, count in enumerate(source.take(4, size)):
        for _ in range(count):
            entity = source.one("i4")
            if parted:
                source.take(2, "i4")  # Its parent, whose groups it repeats.
                source.take(source.one(small), "i4")
            source.take(3 if dim == 0 and new else 6, "f8")
            groups[dim, entity] = set(np.abs(source.take(source.one(size), "i4")).tolist())
            if dim:
                source.take(source.one(size), "i4")
    return groups


def _header_4(file: _File, source: Numbers, what: str) -> int:
    """The number of blocks."""
    blocks = source.count(file.size, "entities")
    source.count(file.size, what)
    source.take(2 * (file.version > 4), file.size)
    return blocks


def _block_4(file: _File, source: Numbers) -> tuple[int, int, int, int]:
    """The dimension and number of a block's entity, its type, and its length."""
    first, second, code = source.take(3, "i4").tolist()
    dim, entity = (first, second) if file.version > 4 else (second, first)
    return dim, entity, code, source.one(file.size)


def _nodes_4(file: _File) -> tuple[np.ndarray, np.ndarray]:
    source = file.numbers("Nodes")
    found = [(np.empty(0, np.int64), np.empty((0, 3)))]
    for _ in range(_header_4(file, source, "nodes")):
        dim, _, parametric, count = _block_4(file, source)
        extra = dim * bool(parametric)
        if file.version > 4:
            numbers = source.take(count, file.size)
            rows = source.take(count * (3 + extra), "f8").reshape(count, 3 + extra)
            found.append((numbers, rows[:, :3]))
        else:
            found.append(_numbered(source, count, extra))
    source.finish()
    return np.concatenate([n for n, _ in found]), np.concatenate([x for _, x in found])


def _cells_4(file: _File, groups: Groups) -> list[Block]:
    source, blocks = file.numbers("Elements"), []
    for _ in range(_header_4(file, source, "cells")):
        dim, entity, code, count = _block_4(file, source)
        shape, nodes = _kind(code)
        rows = source.take(count * (1 + nodes), file.size if file.version > 4 else "i4")
        tags = sorted(groups.get((dim, entity), ()))
        members: dict[int | str, np.ndarray] = dict.fromkeys(tags, np.arange(count))
        blocks.append(Block(shape, rows.reshape(count, 1 + nodes)[:, 1:], members))
    source.finish()
    return blocks
