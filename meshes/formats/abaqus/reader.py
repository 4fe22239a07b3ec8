"""Reads the mesh of an Abaqus or CalculiX input file."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from meshes.formats.abaqus.cards import Card, read_deck
from meshes.formats.abaqus.records import read_elements, read_nodes
from meshes.formats.abaqus.sets import ElementSets, Scope
from meshes.formats.contents import (
    Block,
    Contents,
    check_count,
    check_truncation,
    damaged_file_error,
    group_by_tag,
    renumber_nodes,
)
from meshes.regions import MeshError

_GENERATING_KEYWORDS = {"ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import"}


def read(path: Path) -> Contents:
    """Read an Abaqus input file, with its element sets and instances as the tags."""
    cards, warnings = read_deck(path), list[str]()
    if not any(card.keyword in ("node", "part", "element") for card in cards):
        raise MeshError("has no *NODE, so it is no Abaqus mesh")
    scopes = _assemble(cards, warnings)
    points, blocks, count = [], [], 0
    for scope in scopes.values():
        numbers, own_points = _last_definitions(scope, warnings)
        cells = renumber_nodes(numbers, [block for block, _ in scope.elements])
        blocks += [Block(block.shape, block.nodes + count) for block in cells]
        points.append(_position_instance(own_points, scope.placement))
        count += len(numbers)
    if not blocks:
        raise MeshError("holds no *ELEMENT that fills space; it is cut short, or was not meshed")
    sets = ElementSets(scopes)
    blocks = _merge_and_tag(blocks, sets.tags())
    contents = Contents(np.concatenate(points), blocks, warnings=warnings + sets.warnings())
    if any("AX" in card.name("type") for card in cards if card.keyword == "element"):
        contents.warnings.append("its axisymmetric elements are solved as a plane body")
    last = cards[-1]
    if last.keyword == "element" or not (last.body.strip() or last.keyword.startswith("end")):
        check_truncation(contents, mid_line=not last.body.endswith("\n"))
    return contents


def _assemble(cards: list[Card], warnings: list[str]) -> dict[str, Scope]:
    """Collect the cards into instances by name, with all that is outside any part under "".

    If the file has no instances, its parts take their place.
    """
    parts: dict[str, Scope] = {}
    instances = {"": (current := Scope())}
    opened, placed, placed_size = [], set(), np.zeros(2, dtype=np.int64)
    for card in cards:
        keyword = card.keyword
        if keyword in ("part", "instance", "assembly"):
            opened.append(keyword)
        if keyword == "part":
            current = _define(parts, card, Scope())
        elif keyword == "instance":
            if not (part := parts.get(card.name("part"))):
                raise MeshError(f"has an instance of {card.name('part')}, but no such *PART")
            placed.add(card.name("part"))
            placed_size += part.size
            check_count(int(placed_size.max()), "or more nodes or cells in its instances")
            current = _define(instances, card, part.instance(card))
        elif keyword in ("endpart", "endinstance", "endassembly"):
            current, opened = instances[""], opened[:-1]
        elif keyword == "node":
            current.nodes.append(read_nodes(card))
        elif keyword == "element":
            current.add_elements(*read_elements(card), card.name("elset"))
        elif keyword == "elset":
            current.set_cards.append(card)
        elif keyword in _GENERATING_KEYWORDS or (keyword == "system" and card.body.strip()):
            raise MeshError(
                f"makes or moves its mesh with *{keyword.upper()}, which is not read; "
                "export it with every node and element listed in global coordinates"
            )
    if opened:
        raise damaged_file_error(f"before *END {opened[-1].upper()}")
    if not placed:
        return instances | parts
    if unused := {
        name: p.size[1] for name, p in parts.items() if p.elements and name not in placed
    }:
        omitted = sum(unused.values())
        warnings.append(
            f"its parts {list(unused)[:20]} have no *INSTANCE and are left out, with {omitted} of "
            f"its {omitted + sum(scope.size[1] for scope in instances.values())} elements"
        )
    return instances


def _define(scopes: dict[str, Scope], card: Card, scope: Scope) -> Scope:
    """Enter and return the scope of a *PART or *INSTANCE card, whose name must be new."""
    if (name := card.name("name") or f"{card.keyword.upper()}-{len(scopes) + 1}") in scopes:
        raise MeshError(f"defines the {card.keyword} {name} twice; rename one")
    scopes[name] = scope
    return scope


def _last_definitions(scope: Scope, warnings: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and coordinates of a scope's nodes. As in Abaqus, the last definition holds."""
    numbers = np.concatenate([np.empty(0, int), *(numbers for numbers, _ in scope.nodes)])
    points = np.concatenate([np.empty((0, 3)), *(points for _, points in scope.nodes)])
    _, from_end, node = np.unique(numbers[::-1], return_index=True, return_inverse=True)
    last = (len(numbers) - 1 - from_end)[node[::-1]]
    kept = last == np.arange(len(numbers))
    if (moved := np.unique(numbers[~kept & (points != points[last]).any(axis=1)])).size:
        warnings.append(
            f"it defines {len(moved)} nodes again at other places, such as node {moved[0]}, and "
            "the last place holds; if they belong to different parts, renumber them"
        )
    return numbers[kept], points[kept]


def _merge_and_tag(blocks: list[Block], tags: dict[str, np.ndarray]) -> list[Block]:
    """Merge the blocks of each type, with `tags` whose cells are counted through all blocks."""
    types: dict[tuple[str, int], int] = {}
    alike = defaultdict[int, list[np.ndarray]](list)
    of_block = [types.setdefault((b.shape, b.nodes.shape[1]), len(types)) for b in blocks]
    for index, block in zip(of_block, blocks, strict=True):
        alike[index].append(block.nodes)
    merged = [Block(shape, np.concatenate(alike[index])) for (shape, _), index in types.items()]
    of_cell = np.repeat(of_block, [len(block.nodes) for block in blocks])
    rows = np.empty(len(of_cell), dtype=int)
    for cells in group_by_tag(of_cell).values():
        rows[cells] = np.arange(len(cells))
    for tag, cells in tags.items():
        for key, members in group_by_tag(of_cell[cells]).items():
            merged[int(key)].groups[tag] = rows[cells[members]]
    return merged


def _position_instance(points: np.ndarray, card: Card | None) -> np.ndarray:
    """Move an instance's points as its *INSTANCE card says: a translation, then a rotation.

    The rotation is given by two points on its axis and an angle in degrees.
    """
    if card is None or not (lines := card.lines()):
        return points
    from scipy.spatial.transform import Rotation

    for row in map(card.numbers, lines):
        if len(row) <= 3:
            points = points + np.pad(row, (0, 3 - len(row)))
        elif len(row) == 7 and (length := np.linalg.norm(axis := row[3:6] - row[:3])):
            rotation = Rotation.from_rotvec(axis / length * row[6], degrees=True)
            points = rotation.apply(points - row[:3]) + row[:3]
        else:
            raise damaged_file_error(card.where)
    return points
