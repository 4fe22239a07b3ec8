"""Reads the data lines of Abaqus's *NODE and *ELEMENT cards."""

import re

import numpy as np

from meshes.formats.abaqus.cards import Card
from meshes.formats.contents import Block, check_count, damaged_file_error, unsupported_cell_error
from meshes.formats.numbers import as_integers
from meshes.regions import MeshError

# The families of elements by their dimension. The digits that follow count the nodes.
_FAMILIES = {
    3: r"(?:DCC|DC|AC|EMC|EC|FC|Q?C|Q|COH|GK)3D|SC|CSS",
    2: r"CPEG|CPE|CPS|(?:DCC|DC|AC|EMC|COH)2D|(?:DCC|DC|AC|CG|C|COH)AX|(?:SF)?M3D|R3D|STRI|D?S"
    r"|WARP2D|GKP[ES]|GKAX",
    1: r"T[23]D|R2D|RB[23]D|DCC?1D|AC1D|RAX",
}
_SHAPES = {
    3: {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
    | dict.fromkeys((8, 20, 27), "hexahedron"),
    2: {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    1: {2: "line", 3: "line"},
}
# Element types that fill no space.
_NON_SOLID_ELEMENTS = r"SPRING|DASHPOT|MASS|ROTARYI|CONN|GAP|DGAP|DCOUP|JOINT|HEATCAP|P[CD]3D"


def read_nodes(card: Card) -> tuple[np.ndarray, np.ndarray]:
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
    if beam := re.match(r"(?:B|PIPE)[23]([123])|(?:D?S|M)AX([12])|FRAME", name):
        return "line", 3 if "2" in beam.groups() else 2
    for dim, family in _FAMILIES.items():
        if (found := re.match(rf"(?:{family})(\d+)", name.replace("STRI65", "STRI6"))) and (
            shape := _SHAPES[dim].get(int(found[1]))
        ):
            return shape, int(found[1])
    raise unsupported_cell_error(name or "none")


def read_elements(card: Card) -> tuple[Block | None, np.ndarray]:
    """Read the cells and the element numbers of an *ELEMENT card.

    Springs, point masses and the like fill no space, and have no cells. Nor have lines between the
    nodes of instances, which are written as INSTANCE.NODE.
    """
    kind, joins_instances = card.name("type"), re.search(r"[^\d\s,]\S*\.\d", card.body)
    shape, nodes = ("", 0) if re.match(_NON_SOLID_ELEMENTS, kind) else _element_type(kind)
    if not shape or (shape == "line" and joins_instances):
        return None, np.array(re.findall(r"(?m)^[ \t]*(\d+)", card.body), dtype=np.int64)
    if joins_instances:
        raise MeshError(
            f"has {kind} elements on the nodes of instances, which are not read; have Abaqus/CAE "
            "write it without parts and assemblies"
        )
    values, width = as_integers(card.numbers(card.body), card.where), nodes + 1
    if shape == "line" and card.lines():  # A beam may add a node for its orientation.
        width = max(nodes, card.lines()[0].count(",")) + 1
    elif re.match(r"CO[HD].*\dP", kind):  # Pore pressure has a third layer of nodes.
        width += nodes // 2
    if len(values) % width:
        raise damaged_file_error(f"{card.where}, where each {kind} needs {nodes} nodes")
    rows = values.reshape(-1, width)
    columns = [1, 3, 2] if (shape, nodes) == ("line", 3) else list(range(1, nodes + 1))
    return Block(shape, rows[:, columns]), rows[:, 0]
