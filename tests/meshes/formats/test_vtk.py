"""VTK's kinds of cell are read or named, and the sizes that a file claims are checked."""

import pytest
from grids import measure

from meshes.body import read_body
from meshes.regions import MeshError

pytestmark = pytest.mark.usefixtures("in_process")

HEAD = "# vtk DataFile Version 3.0\nbox\nASCII\nDATASET "
# Two unit squares side by side, and a point above them.
POINTS = "POINTS 7 float\n0 0 0 1 0 0 2 0 0 0 1 0 1 1 0 2 1 0 0 0 3\n"


def unstructured(*cells):
    """A legacy file of cells, each given by its type and its nodes."""
    rows = "".join(f"{len(nodes)} {' '.join(map(str, nodes))}\n" for _, *nodes in cells)
    types = " ".join(str(cell[0]) for cell in cells)
    size = f"{len(cells)} {sum(map(len, cells))}"
    return (
        f"{HEAD}UNSTRUCTURED_GRID\n{POINTS}CELLS {size}\n{rows}CELL_TYPES {len(cells)}\n{types}\n"
    )


def image(whole, piece=None, data=""):
    extents = [f'Extent="{f"0 {cells} " * 3}"' for cells in (whole, piece or whole)]
    grid = f'<ImageData Whole{extents[0]} Spacing="1 1 1"><Piece {extents[1]}>{data}</Piece>'
    return f'<VTKFile type="ImageData" version="0.1">{grid}</ImageData></VTKFile>'


@pytest.mark.parametrize(
    ("text", "size"),
    [
        (HEAD + "STRUCTURED_POINTS\nDIMENSIONS 3 2 2\nORIGIN 0 0 0\nSPACING 1 2 3\n", 12),
        (HEAD + "STRUCTURED_POINTS\nDIMENSIONS 3 1 2\nORIGIN 0 0 0\nSPACING 1 2 3\n", 6),
        (f"{HEAD}POLYDATA\n{POINTS}TRIANGLE_STRIPS 1 7\n6 0 3 1 4 2 5\nLINES 1 4\n3 0 1 2\n", 2),
        (unstructured((6, 0, 3, 1, 4, 1, 2), (2, 0, 1, 2), (0,), (4, 0, 1, 2)), 1.5),
        (unstructured((4, 0, 1, 2)), 2),
        (unstructured((8, 0, 1, 3, 4), (7, 1, 2, 5, 4)), 2),
        (unstructured((69, 0, 2, 5, 1, 4, 3)), 1),
        (unstructured((14, 0, 2, 5, 3, 6), (7, 0, 1, 2, 5, 4, 3)), 2),
    ],
    ids=["voxels", "pixels", "polydata", "strip", "polyline", "quads", "lagrange", "boundary"],
)
def test_every_kind_of_cell_gives_its_measure(tmp_path, text, size):
    (tmp_path / "m.vtk").write_text(text)
    assert measure(read_body(tmp_path / "m.vtk", 0)) == pytest.approx(size)


def test_the_parts_of_a_strip_keep_its_tag_and_ghosts_are_left_out(tmp_path):
    text = unstructured((6, 0, 3, 1, 4), (5, 1, 2, 5), (5, 1, 5, 4)) + "CELL_DATA 3\nFIELD f 2\n"
    (tmp_path / "m.vtk").write_text(
        text + "m 1 3 int\n7 8 7\nvtkGhostType 1 3 unsigned_char\n16 0 1"
    )
    body = read_body(tmp_path / "m.vtk", 0, domain_tag=7)
    assert measure(body) == pytest.approx(1)
    assert "1 of its 3 cells are marked as hidden" in body.warnings[0]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.vtk", unstructured((7, 0, 1, 2, 5, 4, 3)), "polygon.* Tetrahedralize"),
        ("m.vtk", unstructured((5, 0, 1, 3)).replace("1 4\n", "1 999999999\n"), "announces more"),
        ("m.vtk", HEAD + "STRUCTURED_POINTS\nDIMENSIONS 9999 9999 9999\n", "points, above the"),
        ("m.vtk", HEAD + "TABLE\nROW_DATA 0\n", "no grid"),
        ("m.vti", image(130), "13,182,000 cells when split into simplices"),
        ("m.vti", image(5000), "points, above the limit"),
        ("m.vti", image(9, data='<DataArray NumberOfComponents="9999999"/>'), "values in an array"),
        ("m.vti", image(4, 2), "only 8 of its grid's 64 cells"),
    ],
    ids=lambda value: value[:12],
)
def test_what_cannot_be_read_is_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(MeshError, match=message):
        read_body(tmp_path / name, 0)
