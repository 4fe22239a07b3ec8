"""Reads the mesh of an Abaqus or CalculiX input file."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from meshes.formats.abaqus.cards import Card, read_deck
from meshes.formats.contents import (
    Block,
    Contents,
    check_count,
    check_truncation,
    concatenate,
    damaged_file_error,
    extend_group,
    renumber_nodes,
    unsupported_cell_error,
)
from meshes.formats.numbers import as_integers
from meshes.regions import MeshError

# The families of elements by their dimension. The digits that follow count the nodes.
_FAMILIES = {
    3: r"(?:DCC|DC|AC|EMC|EC|FC|Q?C|Q|COH|GK)3D|SC|CSS",
    2: r"CPEG|CPE|CPS|(?:DCC|DC|AC|EMC|COH)2D|(?:DCC|DC|AC|CG|C|COH)AX|(?:SF)?M3D|R3D|STRI|D?S",
    1: r"T[23]D|R2D|RB[23]D|DCC?1D|AC1D",
}
_SHAPES = {
    3: {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
    | dict.fromkeys((8, 20, 27), "hexahedron"),
    2: {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    1: {2: "line", 3: "line"},
}
# Element types that fill no space, and keywords that generate nodes or elements.
_NON_SOLID_ELEMENTS = r"SPRING|DASHPOT|MASS|ROTARYI|CONN|GAP|DGAP|DCOUP|JOINT|HEATCAP"
_GENERATING_KEYWORDS = {"ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import"}


@dataclass
class _Part:
    """The mesh of an Abaqus part, or of one instance of it, in the file's own numbering.

    Attributes:
        nodes: The node numbers and coordinates of each *NODE card.
        blocks: The cells and element numbers of each *ELEMENT card.
        sets: The element numbers of each element set, by name.
        placement: The *INSTANCE card that moves and rotates the part, if any.
    """

    nodes: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    blocks: list[tuple[Block, np.ndarray]] = field(default_factory=list)
    sets: dict[str, np.ndarray] = field(default_factory=dict)
    placement: Card | None = None

    def add_to_set(self, name: str, numbers: np.ndarray) -> None:
        """Add element numbers to the element set of this name."""
        extend_group(self.sets, name, numbers)


def data_files(path: Path) -> list[Path]:
    """The other files that an Abaqus input file includes, directly or indirectly."""
    return read_deck(path)[1]


def read(path: Path) -> Contents:
    """Read an Abaqus input file, with its element sets and instances as the tags."""
    cards, _ = read_deck(path)
    contents = concatenate([_read_instance(name, part) for name, part in _assemble(cards).items()])
    if not contents.blocks:
        raise damaged_file_error("before any *ELEMENT")
    if any("AX" in card.name("type") for card in cards if card.keyword == "element"):
        contents.warnings.append("its axisymmetric elements are solved as a plane body")
    last = cards[-1]
    if last.keyword == "element" or not (last.body.strip() or last.keyword.startswith("end")):
        check_truncation(contents, mid_line=not last.body.endswith("\n"))
    return contents


def _read_instance(instance: str, part: _Part) -> Contents:
    """The mesh of one instance, in its place, with the tags INSTANCE, SET and INSTANCE.SET."""
    numbers = np.concatenate([np.empty(0, int), *(numbers for numbers, _ in part.nodes)])
    points = np.concatenate([np.empty((0, 3)), *(points for _, points in part.nodes)])
    blocks = renumber_nodes(numbers, [block for block, _ in part.blocks])
    for block, (_, elements) in zip(blocks, part.blocks, strict=True):
        block.groups = {instance: np.arange(len(elements))} if instance else {}
        for name, members in part.sets.items():
            if (rows := np.flatnonzero(np.isin(elements, members))).size:
                block.groups |= {name: rows, f"{instance}.{name}".lstrip("."): rows}
    return Contents(_position_instance(points, part.placement), blocks)


def _assemble(cards: list[Card]) -> dict[str, _Part]:
    """Collect the cards into instances by name, with all that is outside any part under "".

    If the file has no instances, its parts take their place.
    """
    parts: dict[str, _Part] = {}
    instances = {"": (current := _Part())}
    opened = []
    for card in cards:
        keyword = card.keyword
        if keyword in ("part", "instance", "assembly"):
            opened.append(keyword)
        if keyword == "part":
            current = parts[card.name("name")] = _Part()
        elif keyword == "instance":
            if not (part := parts.get(card.name("part"))):
                raise MeshError(f"has an instance of {card.name('part')}, but no such *PART")
            current = _Part([*part.nodes], [*part.blocks], {**part.sets}, card)
            instances[card.name("name")] = current
        elif keyword in ("endpart", "endinstance", "endassembly"):
            current, opened = instances[""], opened[:-1]
        elif keyword == "node":
            current.nodes.append(_read_nodes(card))
        elif keyword == "element":
            current.blocks.append(_read_elements(card))
            if name := card.name("elset"):
                current.add_to_set(name, current.blocks[-1][1])
        elif keyword == "elset":
            _read_element_set(card, instances.get(card.name("instance") or "?", current), instances)
        elif keyword in _GENERATING_KEYWORDS or (keyword == "system" and card.body.strip()):
            raise MeshError(
                f"makes or moves its mesh with *{keyword.upper()}, which is not read; "
                "export it with every node and element listed in global coordinates"
            )
    if opened:
        raise damaged_file_error(f"before *END {opened[-1].upper()}")
    return instances if len(instances) > 1 else instances | parts


def _read_nodes(card: Card) -> tuple[np.ndarray, np.ndarray]:
    """Read the node numbers and the coordinates (n, 3) of a *NODE card."""
    if card.name("system") not in ("", "R"):
        raise MeshError("has nodes in cylindrical or spherical coordinates; export Cartesian ones")
    lines = card.lines()
    table = np.zeros((check_count(len(lines), "nodes"), 4))
    # A coordinate that is blank or left out is zero, and a normal may follow.
    widths = np.array([line.count(",") + 1 for line in lines], dtype=int)
    text = re.sub(r",[ \t]*(?=,)", ",0", "\n".join(lines))
    values = card.numbers(text)
    if len(values) != widths.sum():
        raise damaged_file_error(f"{card.where}, where commas must part the numbers")
    for column in range(4):
        table[widths > column, column] = values[
            (widths.cumsum() - widths)[widths > column] + column
        ]
    return as_integers(table[:, 0], card.where), table[:, 1:]


def _element_type(name: str) -> tuple[str, int]:
    """The cell shape and the number of nodes of an Abaqus element type, such as "C3D8R"."""
    if beam := re.match(r"(?:B|PIPE)[23]([123])|[SM]AX([12])", name):
        return "line", 3 if "2" in beam.groups() else 2
    for dim, family in _FAMILIES.items():
        if (found := re.match(rf"(?:{family})(\d+)", name.replace("STRI65", "STRI6"))) and (
            shape := _SHAPES[dim].get(int(found[1]))
        ):
            return shape, int(found[1])
    raise unsupported_cell_error(name or "none")


def _read_elements(card: Card) -> tuple[Block, np.ndarray]:
    """Read the cells and the element numbers of an *ELEMENT card."""
    if re.match(_NON_SOLID_ELEMENTS, card.name("type")):
        # Springs, point masses and the like fill no space, and are dropped. Their nodes often
        # belong to other instances.
        return Block("vertex", np.empty((0, 1), int)), np.empty(0, int)
    shape, nodes = _element_type(card.name("type"))
    values = as_integers(card.numbers(card.body), card.where)
    if shape == "line" and card.lines():  # A beam may add a node for its orientation.
        width = max(nodes, card.lines()[0].count(",")) + 1
    else:
        width = nodes + 1
    if len(values) % width:
        raise damaged_file_error(
            f"{card.where}, where each {card.name('type')} needs {nodes} nodes"
        )
    rows = values.reshape(-1, width)
    columns = [1, 3, 2] if (shape, nodes) == ("line", 3) else list(range(1, nodes + 1))
    return Block(shape, rows[:, columns]), rows[:, 0]


def _read_element_set(card: Card, part: _Part, instances: dict[str, _Part]) -> None:
    """Add the members of an *ELSET card to the set of that name, in `part` or in their instance.

    The card lists ranges (GENERATE), or element numbers, other sets and INSTANCE.MEMBER.
    """
    name = card.name("elset")
    if "generate" in card.options:
        for line in card.lines():
            first, last, step, *_ = *map(int, line.split(",")), 1
            for _, elements in part.blocks:
                inside = (first <= elements) & (elements <= last)
                part.add_to_set(name, elements[inside & ((elements - first) % max(step, 1) == 0)])
        return
    words = [word.strip(' \t"') for word in re.split(r"[,\n]", card.body.upper())]
    part.add_to_set(name, np.array([word for word in words if word.isdecimal()], dtype=int))
    for word in (word for word in words if word and not word.isdecimal()):
        instance, _, inner = word.partition(".")
        if word in part.sets:
            part.add_to_set(name, part.sets[word])
        elif (owner := instances.get(instance)) and (inner in owner.sets or inner.isdecimal()):
            owner.add_to_set(
                name, np.array([int(inner)]) if inner.isdecimal() else owner.sets[inner]
            )
        else:  # A set of the assembly is kept with each instance that it reaches into.
            for owner in (owner for owner in instances.values() if word in owner.sets):
                owner.add_to_set(name, owner.sets[word])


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
