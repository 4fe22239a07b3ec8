"""The shapes that the cells of a mesh file may have."""

from typing import NamedTuple


class Shape(NamedTuple):
    """A kind of cell: its dimension, corners, usual number of simplices, and plural."""

    dim: int
    corners: int
    simplices: int
    plural: str


SHAPES = {
    "vertex": Shape(0, 1, 1, "points"),
    "line": Shape(1, 2, 1, "lines"),
    "triangle": Shape(2, 3, 1, "triangles"),
    "quad": Shape(2, 4, 2, "quadrilaterals"),
    "tetra": Shape(3, 4, 1, "tetrahedra"),
    "pyramid": Shape(3, 5, 2, "pyramids"),
    "wedge": Shape(3, 6, 3, "prisms"),
    "hexahedron": Shape(3, 8, 6, "hexahedra"),
}
