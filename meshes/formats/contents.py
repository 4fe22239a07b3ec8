"""The points, cells and tags that every mesh reader returns, and the helpers that they share."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from meshes.regions import MeshError
from meshes.simplicial.shapes import SHAPES

MAX_CELLS = 10_000_000
"""The most cells, or nodes, of a mesh."""

MAX_VALUES = 200_000_000
"""The most numbers in one array, and the most points of a uniform grid."""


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
    """What a mesh file holds, in a form that is the same for all formats.

    Attributes:
        points: Coordinates, shape (n, 1 to 3).
        blocks: All cells, of any dimension.
        names: The number of each named group, by its dimension and name.
        tag_candidates: The names of the cell arrays, if several might hold the tags and so none was
            taken.
        warnings: Messages on where the file may have been misunderstood.
    """

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, str], int] = field(default_factory=dict)
    tag_candidates: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def damaged_file_error(where: str) -> MeshError:
    """The `MeshError` for a file that is truncated or damaged at the place `where`."""
    return MeshError(f"is cut short or damaged {where}; save or copy it again")


def unsupported_cell_error(kind: object) -> MeshError:
    """The `MeshError` for a file with cells of a type that cannot be read."""
    return MeshError(
        f"holds cells of type {kind}, which cannot be read; mesh with lines, triangles, "
        "quadrilaterals, tetrahedra, pyramids, prisms or hexahedra, or split its cells with "
        "ParaView's Tetrahedralize filter"
    )


def check_count(count: int, what: str, limit: int = MAX_CELLS) -> int:
    """Return `count`, or raise `MeshError` if it is above the limit.

    `what` names in the message what was counted.
    """
    if count > limit:
        raise MeshError(f"has {count:,} {what}, above the limit of {limit:,}; coarsen it")
    return count


def check_truncation(contents: Contents, *, mid_line: bool) -> None:
    """Warn if a file with no closing mark seems truncated, as it has nodes that are in no cell.

    Raises `MeshError` instead if the file ends within a line and many nodes are unused.
    """
    used = len(np.unique(np.concatenate([[], *(block.nodes.ravel() for block in contents.blocks)])))
    if (unused := len(contents.points) - used) > 0:
        if mid_line and unused > used / 10:
            raise damaged_file_error(f"within a line, and has {unused} nodes in no cell")
        contents.warnings.append(f"it may be cut short, as it ends with {unused} nodes in no cell")


def all_whole(values: np.ndarray) -> bool:
    """Whether all values are whole numbers, small enough for a double to hold them exactly."""
    return bool((np.abs(values) < 2**53).all() and (values % 1 == 0).all())


def extend_group[Tag](groups: dict[Tag, np.ndarray], tag: Tag, members: np.ndarray) -> None:
    """Append `members` to the array `groups[tag]`, which is created if it is missing."""
    groups[tag] = np.concatenate([groups.get(tag, members[:0]), members])


def group_by_tag(tags: np.ndarray) -> dict[int | str, np.ndarray]:
    """Group cells by their integer tags: for each distinct tag, the indices of its cells."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return dict(zip(map(int, values), np.split(order, starts[1:]), strict=False))


def renumber_nodes(numbers: np.ndarray, blocks: list[Block]) -> list[Block]:
    """Copy the blocks, with each of the file's node numbers replaced by its index in `numbers`.

    Raises `MeshError` if a node is defined twice, or used but not defined.
    """
    order = np.argsort(numbers, kind="stable")
    known = numbers[order]
    if (twice := known[1:][np.diff(known) == 0]).size:
        raise MeshError(f"defines node {twice[0]} twice; renumber the nodes")
    found = []
    for block in blocks:
        at = np.searchsorted(known, block.nodes)
        if (missing := block.nodes[at == np.searchsorted(known, block.nodes, "right")]).size:
            raise damaged_file_error(
                f"where a cell refers to node {missing[0]}, which it does not define"
            )
        found.append(Block(block.shape, order[at], block.groups))
    return found


def concatenate(pieces: list[Contents]) -> Contents:
    """Join meshes that each number their own nodes into one. Names of groups are not kept."""
    contents, start = Contents(np.concatenate([piece.points for piece in pieces]), []), 0
    for piece in pieces:
        contents.blocks += [Block(b.shape, b.nodes + start, b.groups) for b in piece.blocks]
        contents.tag_candidates += piece.tag_candidates
        contents.warnings += piece.warnings
        start += len(piece.points)
    return contents


def merge_by_shape(blocks: list[Block]) -> list[Block]:
    """Merge the blocks of each shape into one, keeping the cells' order and only their corners."""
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
