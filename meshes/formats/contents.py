"""The nodes, cells and groups that every reader returns."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from meshes.regions import MeshError

MOST_CELLS = 10_000_000
"""The most cells, or nodes, of a mesh."""


class Shape(NamedTuple):
    dim: int
    corners: int
    plural: str


SHAPES = {
    "vertex": Shape(0, 1, "points"),
    "line": Shape(1, 2, "lines"),
    "triangle": Shape(2, 3, "triangles"),
    "quad": Shape(2, 4, "quadrilaterals"),
    "tetra": Shape(3, 4, "tetrahedra"),
    "pyramid": Shape(3, 5, "pyramids"),
    "wedge": Shape(3, 6, "prisms"),
    "hexahedron": Shape(3, 8, "hexahedra"),
}

# What Gmsh, meshio, OpenGeoSys, MFEM, SfePy and ParaView call the array of tags.
_TAG_ARRAYS = (
    *("gmsh:physical", "cellentityids", "medit:ref", "cell_tags", "materialids", "material"),
    *("attribute", "mat_id", "objectid", "regions"),
)


@dataclass
class Block:
    """Cells of one shape.

    Attributes:
        shape: A key of `SHAPES`.
        nodes: Rows of the points, shape (m, k). The corners come first, in VTK's order or its
            mirror image.
        groups: For each tag, a number or a name, the rows of `nodes` that have it.
    """

    shape: str
    nodes: np.ndarray
    groups: dict[int | str, np.ndarray] = field(default_factory=dict)


@dataclass
class Contents:
    """A file's points (n, 1 to 3) and all of its cells.

    Attributes:
        names: The number of each named group, by its dimension and name.
        arrays: The cell arrays of which each might be the tags, so that none was taken.
    """

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, str], int] = field(default_factory=dict)
    arrays: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def cut_short(where: str) -> MeshError:
    return MeshError(f"is cut short or damaged {where}; save or copy it again")


def unsupported(kind: object) -> MeshError:
    return MeshError(
        f"holds cells of type {kind}, which cannot be read; mesh with lines, triangles, "
        "quadrilaterals, tetrahedra, pyramids, prisms or hexahedra"
    )


def within_limit(count: int, what: str) -> int:
    if count > MOST_CELLS:
        raise MeshError(f"has {count:,} {what}, above the limit of {MOST_CELLS:,}; coarsen it")
    return count


def doubt_the_end(contents: Contents, *, mid_line: bool) -> None:
    """In a file with no closing mark, only nodes in no cell betray that the end is missing."""
    used = len(np.unique(np.concatenate([[], *(block.nodes.ravel() for block in contents.blocks)])))
    if (unused := len(contents.points) - used) > 0:
        if mid_line and unused > used / 10:
            raise cut_short(f"within a line, and has {unused} nodes in no cell")
        contents.warnings.append(f"it may be cut short, as it ends with {unused} nodes in no cell")


def all_whole(values: np.ndarray) -> bool:
    """Whether all values are whole numbers, small enough for a double to hold them exactly."""
    return bool((np.abs(values) < 2**53).all() and (values % 1 == 0).all())


def extend_group[Tag](groups: dict[Tag, np.ndarray], tag: Tag, members: np.ndarray) -> None:
    """Append `members` to the array `groups[tag]`, which is created if it is missing."""
    groups[tag] = np.concatenate([groups.get(tag, members[:0]), members])


def by_tag(tags: np.ndarray) -> dict[int | str, np.ndarray]:
    """The groups of cells that have one number each."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return dict(zip(map(int, values), np.split(order, starts[1:]), strict=False))


def choose_tags(arrays: Mapping[str, np.ndarray]) -> tuple[str | None, list[str]]:
    """The name of the cell array that holds the tags; or None, and the names of the rivals."""
    candidates = [
        name for name, values in arrays.items() if values.size == len(values) and all_whole(values)
    ]
    usual = [name for known in _TAG_ARRAYS for name in candidates if name.lower() == known]
    return ((usual or candidates)[0], []) if usual or len(candidates) == 1 else (None, candidates)


def tags_of(name: str, values: np.ndarray) -> np.ndarray:
    """A cell array as tags. Gmsh gives a reversed member of a group the negative of its number."""
    tags = values.ravel().astype(np.int64)
    return np.abs(tags) if name.lower() in _TAG_ARRAYS[:2] else tags


def rows_of(numbers: np.ndarray, blocks: list[Block]) -> list[Block]:
    """The blocks, with each node's number replaced by its place among `numbers`."""
    order = np.argsort(numbers, kind="stable")
    known = numbers[order]
    if (twice := known[1:][np.diff(known) == 0]).size:
        raise MeshError(f"defines node {twice[0]} twice; renumber the nodes")
    found = []
    for block in blocks:
        at = np.searchsorted(known, block.nodes)
        if (missing := block.nodes[at == np.searchsorted(known, block.nodes, "right")]).size:
            raise cut_short(f"where a cell refers to node {missing[0]}, which it does not define")
        found.append(Block(block.shape, order[at], block.groups))
    return found


def concatenate(pieces: list[Contents]) -> Contents:
    """Join meshes that each number their own nodes into one. Names of groups are not kept."""
    contents, start = Contents(np.concatenate([piece.points for piece in pieces]), []), 0
    for piece in pieces:
        contents.blocks += [Block(b.shape, b.nodes + start, b.groups) for b in piece.blocks]
        contents.arrays += piece.arrays
        contents.warnings += piece.warnings
        start += len(piece.points)
    return contents


def joined(blocks: list[Block]) -> list[Block]:
    """One block of corners for each shape, with the cells in their order."""
    found = []
    for shape in dict.fromkeys(block.shape for block in blocks):
        nodes, groups, start = [], defaultdict(list), 0
        for block in (block for block in blocks if block.shape == shape):
            nodes.append(block.nodes[:, : SHAPES[shape].corners])
            for tag, rows in block.groups.items():
                groups[tag].append(start + rows)
            start += len(block.nodes)
        members = {tag: np.concatenate(rows) for tag, rows in groups.items()}
        found.append(Block(shape, np.concatenate(nodes).astype(np.int64), members))
    return found
