"""From a file's cells to sound simplices: splitting, fusing, faults, and which cells are Ω."""

import numpy as np
import pytest
from grids import bricks, halved, measure, save
from hypothesis import given, settings
from hypothesis import strategies as st

from meshes.body import read_body
from meshes.regions import MeshError
from meshes.simplicial.facets import boundary_facets

pytestmark = pytest.mark.usefixtures("in_process")

UNITS = pytest.mark.parametrize("unit", [1e-9, 1.0, 1e6])


@pytest.fixture
def read(tmp_path):
    def read(points, blocks, tags=None, collar=0, **options):
        return read_body(save(tmp_path / "m.vtu", points, blocks, tags), collar, **options)

    return read


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(-12, 12))
def test_solids_in_any_numbering_split_into_a_conforming_mesh(tmp_path_factory, seed, power):
    """Columns of hexahedra, prisms, collapsed hexahedra and pyramids, with warped inner faces."""
    random = np.random.default_rng(seed)
    points, cells = bricks(4, 2, 2)
    inner = ((points > 0) & (points < [4, 2, 2])).all(axis=1)
    points[inner] += random.uniform(-0.2, 0.2, (inner.sum(), 3))
    whole, prisms, collapsed, starred = cells.reshape(4, -1, 8)
    centres = len(points) + np.arange(len(starred))
    points = np.r_[points, points[starred].mean(axis=1)]
    faces = [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]
    blocks = [("hexahedron", whole)]
    blocks += [("wedge", prisms[:, half]) for half in ([0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7])]
    for half in ([0, 1, 2, 2, 4, 5, 6, 6], [0, 2, 3, 3, 4, 6, 7, 7]):
        blocks.append(("hexahedron", collapsed[:, half]))
    blocks += [("pyramid", np.c_[starred[:, face], centres]) for face in faces]
    order = random.permutation(len(points))
    blocks = [(kind, np.argsort(order)[nodes]) for kind, nodes in blocks]
    path = save(tmp_path_factory.mktemp("solid") / "m.vtu", points[order] * 10.0**power, blocks)
    body = read_body(path, 0, scale=10.0**-power)
    assert measure(body) == pytest.approx(16, rel=1e-12)
    # Each of the 40 outer squares is two triangles, or two more where a prism has halved it.
    assert len(boundary_facets(body.cells)) == 80
    assert body.warnings == ()


def test_a_dart_is_cut_along_its_inner_diagonal(read):
    points = np.array([[0, 0, 0], [2, 1, 0], [0, 2, 0], [1, 1, 0.0]])
    for turn in range(4):
        assert measure(read(points, [("quad", [np.roll(range(4), turn)])])) == pytest.approx(1)


def test_the_summary_says_all_that_was_done(read):
    points = [[0, 5, 0], [2, 5, 0], [2, 5, 1], [0, 5, 1]]
    points += [[1, 5, -0.1], [2, 5, 0.5], [1, 5, 1], [0, 5, 0.5], [9, 9, 9]]
    body = read(points, [("line", [[0, 1]]), ("quad8", [range(8)])], scale=2)
    assert body.summary == (
        "m.vtu: 2 triangles on 4 nodes, area 8, in [0, 4] × [0, 2]; split 1 quadrilaterals; "
        "kept the corners of higher-order cells; dropped 1 boundary cells; "
        "dropped 1 unused nodes; scaled by 2; dropped the constant y"
    )
    assert body.warnings == ()


@UNITS
def test_faults_are_named_in_any_unit(read, unit):
    points, quads = bricks(3, 3)
    points *= unit
    folded, bent = points.copy(), points.copy()
    folded[5, 0], bent[5, 2] = 2.5 * unit, 0.01 * unit
    small = [("triangle", halved(quads)), ("triangle", [[16, 17, 21]])]
    for nodes, blocks, message in [
        (folded, [("triangle", halved(quads))], "inverted cells"),
        (points, [("quad", quads[:, [0, 1, 3, 2]])], "twisted"),
        (points, [("triangle", [[0, 1, 2]]), small[0]], "empty cells"),
        (bent, [("quad", quads)], "surface in space"),
        (points, [("line", [[0, 1], [1, 5]])], "curve in space"),
        (np.r_[points, points / 10 + 1.3 * unit * np.array([1, 1, 0])], small, "overlap"),
        (points * [np.nan, 1, 1], [("quad", quads)], "not finite"),
    ]:
        with pytest.raises(MeshError, match=message):
            read(nodes, blocks)


def test_the_order_of_a_cells_nodes_is_free(read):
    points, quads = bricks(3, 2)
    quads[::2] = quads[::2, ::-1]
    assert measure(read(points, [("quad", quads)])) == pytest.approx(6)


@UNITS
@pytest.mark.parametrize("kind", ["quad", "hexahedron"])
def test_parts_that_touch_are_fused_and_others_are_named(read, unit, kind):
    points, cells = bricks(*[2] * (2 if kind == "quad" else 3))
    blocks = [(kind, np.r_[cells, cells + len(points)])]
    touching, apart, shifted = (
        read(np.r_[points, points + offset] * unit, blocks)
        for offset in ([2 + 1e-7, 0, 0], [2.1, 0, 0], [2, 0.3, 0])
    )
    assert len(touching.points) == 5 * len(points) // 3
    assert ["fused" in warning for warning in touching.warnings] == [True]
    assert ["2 separate parts" in warning for warning in apart.warnings] == [True]
    assert "without sharing their nodes" in shifted.warnings[1]


@UNITS
def test_a_crack_stays_open_and_a_hanging_node_is_warned_of(read, unit):
    points, quads = bricks(2, 2)
    cracked = quads.copy()
    cracked[1, 0] = 9
    body = read(np.r_[points, points[[1]]] * unit, [("quad", cracked)])
    assert len(body.points) == 10
    assert "2 faces" in body.warnings[0]
    hanging = read(points * unit, [("quad", [[0, 3, 5, 2], *quads[2:]])])
    assert "hanging" in hanging.warnings[0]


def test_lines_around_a_part_that_was_not_saved_are_warned_of(read):
    points, quads = bricks(2, 1)
    body = read(points, [("quad", quads[:1]), ("line", [[2, 4], [4, 5], [5, 3]])])
    assert "3 cells of a lower dimension" in body.warnings[0]


@UNITS
@pytest.mark.parametrize("kind", ["quad", "hexahedron"])
def test_a_layer_of_no_thickness_is_left_out_in_any_format(read, unit, kind):
    points, cells = bricks(3, *[1] * (1 if kind == "quad" else 2))
    points[:, 0] -= points[:, 0] > 1
    body = read(points * unit, [(kind, cells)], [[1, 5, 1]], scale=1 / unit)
    assert measure(body) == pytest.approx(2)
    assert "1 of its 3 cells (33.3%), tagged [5], have no thickness" in body.warnings[0]
    assert "fused" in body.warnings[1]


def ringed():
    """A unit cell of tag 1 in a ring of tag 2 that is 1 thick."""
    points, quads = bricks(3, 3)
    return points, [("quad", quads)], [np.where(np.arange(9) == 4, 1, 2)]


@pytest.mark.parametrize(
    ("options", "area", "warning"),
    [
        ({"collar": 1}, 1, "8 of its 9 cells (88.9%), tagged [2], surround the rest"),
        ({"collar": 1, "collar_tag": 2}, 1, None),
        ({"collar": 1, "domain_tag": 1}, 1, "as a collar and left out"),
        ({"collar": 1.1}, 9, "as part of Ω"),
        ({"collar": 1.1, "domain_tag": 1}, 1, "not in mesh.domain_tag"),
        ({"collar": 1, "domain_tag": [1, 2]}, 9, None),
        ({"cutoff": 0.9}, 1, "as a collar and left out"),
        ({"cutoff": 1.1}, 9, "as part of Ω"),
        ({"cutoff": 0.1}, 9, "as part of Ω"),
        ({"cutoff": 0.1, "domain_tag": 1}, 1, "not in mesh.domain_tag"),
        ({"cutoff": 0.1, "domain_tag": 1, "collar_tag": 2}, 1, None),
        ({"cutoff": 0.1, "collar_tag": 2}, 1, None),
        ({"cutoff": 0.9, "domain_tag": [1, "2"]}, 9, None),
    ],
)
def test_tag_2_around_tag_1_is_a_collar_only_if_it_suits_the_cutoff(read, options, area, warning):
    body = read(*ringed(), **options)
    assert measure(body) == pytest.approx(area)
    assert [warning in text for text in body.warnings] == [True] * bool(warning)


def test_materials_side_by_side_are_all_the_domain_unless_some_are_chosen(read):
    points, quads = bricks(4, 1)
    mesh = points, [("quad", quads)], [[1, 2, 2, 7]]
    assert measure(read(*mesh)) == pytest.approx(4)
    chosen = read(*mesh, domain_tag=[2, 7])
    assert measure(chosen) == pytest.approx(3)
    assert "left out 1 cells tagged [1]" in chosen.summary
    assert chosen.warnings == (
        "m.vtu: 1 of its 4 cells (25%), tagged [1], are not in mesh.domain_tag and are left out "
        "of Ω",
    )
    with pytest.raises(MeshError, match=r"no cell has the tag 3 of Ω; the cell tags are \[1, 2, 7"):
        read(*mesh, domain_tag=[2, 3])


def test_with_only_the_collar_stated_the_rest_is_the_domain(read):
    points, quads = bricks(4, 3)
    tags = np.full(12, 9)
    tags[[4, 7]] = 3, 4
    body = read(points, [("quad", quads)], [tags], collar=1, collar_tag=9)
    assert (measure(body), len(body.cells)) == (pytest.approx(2), 24)


@pytest.mark.parametrize("tags", [None, [[1, 1]], [[1, 2]], [[5, 6]]])
def test_a_nonlocal_study_with_no_collar_has_one_made(read, tags):
    points, quads = bricks(2, 1)
    body = read(points, [("quad", quads)], tags, collar=0.5)
    assert (measure(body), body.made_collar, body.warnings) == (pytest.approx(2), 0.5, ())
