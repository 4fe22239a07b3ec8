"""Abaqus's parts, instances, sets and includes give the cells that Abaqus would take."""

import time

import numpy as np
import pytest
from grids import bricks, measure
from hypothesis import given, settings
from hypothesis import strategies as st

from meshes.body import read_body
from meshes.formats.readers import data_files, read_contents
from meshes.regions import MeshError

DECK = """*Heading
*Part, name=Tile
*Node
 1, 0., 0.
 2, 2.D0
** A second card of nodes, from another file.
*Node, input=nodes.inp
*Element, type=CPE4RH,
  elset=Skin
 7, 1, 2,
 30, 40
*End Part
*Part, name=Unused
*Node
 1, 5., 5.
*End Part
*Assembly, name=Whole
*Instance, name=A, part=Tile
*End Instance
*Instance, name=B, part=Tile
 2., 0., 0.
 2., 0., 0., 2., 0., 1., -90.
*End Instance
*Elset, elset=Turned, instance=B, generate
 1, 7, 3
*Elset, elset=Both
 Turned, A.Skin
*End Assembly
"""


def test_abaqus_instances_are_moved_turned_and_named(tmp_path):
    (path := tmp_path / "m.inp").write_text(DECK)
    with pytest.raises(MeshError, match=r"includes nodes\.inp, which is missing"):
        read_body(path, 0)
    (tmp_path / "nodes.inp").write_text("30, 2., 1.\n40, , 1.")
    assert data_files(path) == [tmp_path / "nodes.inp"]
    assert "area 4, in [0, 3] × [-2, 1]" in read_body(path, 0).summary
    for tag in ("turned", "B", "b.skin"):
        assert "area 2, in [2, 3] × [-2, " in read_body(path, 0, domain_tag=tag).summary
    for tag in ("both", "skin"):
        assert measure(read_body(path, 0, domain_tag=tag)) == pytest.approx(4)


def strip(count):
    """The *NODE card and the *ELEMENT cards of a strip, whose element k has the area 2^(k−1)."""
    points, quads = bricks(count, 1)
    lines = (
        f"{n}, {2 ** min(x, 20) - 1 + max(x - 20, 0)}, {y}\n"
        for n, (x, y, _) in enumerate(points, 1)
    )
    rows = (", ".join(map(str, [k, *quad + 1])) for k, quad in enumerate(quads, 1))
    cards = [f"*ELEMENT, TYPE=CPE4, ELSET=E{k}\n{row}\n" for k, row in enumerate(rows, 1)]
    return "*NODE\n" + "".join(lines), cards


@pytest.fixture
def read(tmp_path):
    def read(deck, tag=None):
        (tmp_path / "m.inp").write_text(deck)
        return read_body(tmp_path / "m.inp", 0, **{"domain_tag": tag} if tag else {})

    return read


SETS = [
    "*ELSET, ELSET=ODD, GENERATE\n1, 99, 2\n",
    "*ELSET, ELSET=LOW\n1, 2,\n",
    '*ELSET, ELSET="All but 4"\nLow, odd\n',
    "*ELSET, ELSET=ENDS\nE1\n",
    "*ELSET, ELSET=ENDS\n5\n",
]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.permutations([strip(5)[0], *strip(5)[1], *SETS]))
def test_sets_are_the_same_in_any_order_of_the_cards(tmp_path_factory, cards):
    (path := tmp_path_factory.mktemp("deck") / "m.inp").write_text("".join(cards))
    for tag, area in {"odd": 1 + 4 + 16, "all but 4": 31 - 8, "ends": 1 + 16}.items():
        assert measure(read_body(path, 0, domain_tag=tag)) == pytest.approx(area)
    assert read_body(path, 0).warnings == ()


def test_a_listed_set_gives_the_members_that_it_has_so_far(read):
    nodes, cards = strip(2)
    sets = "*ELSET, ELSET=A\n1\n*ELSET, ELSET=B\nA, B\n*ELSET, ELSET=A\n2\n"
    areas = [measure(read(nodes + "".join(cards) + sets, tag)) for tag in "AB"]
    assert areas == pytest.approx([3, 1])


def test_parts_and_the_assembly_each_have_their_own_sets(read):
    nodes, cards = strip(3)
    deck = f"*Part, name=P\n{nodes}{''.join(cards)}*Elset, elset=S\n1\n*End Part\n*Assembly\n"
    deck += "*Instance, name=I, part=P\n*Elset, elset=S\n2\n*End Instance\n"
    deck += "*Instance, name=J, part=P\n0, 5\n*End Instance\n*Elset, elset=S, instance=J\n3\n"
    deck += "*Elset, elset=T\nS, Assembly.I.1\n*Elset, elset=U, instance=J\nS\n*End Assembly\n"
    areas = {"I.S": 3, "J.S": 1, "S": 4, "T": 5, "I.T": 1, "U": 1, "E2": 4}
    assert {tag: measure(read(deck, tag)) for tag in areas} == pytest.approx(areas)


def test_unknown_members_are_named_but_springs_are_known(read):
    nodes, cards = strip(2)
    deck = nodes + "".join(cards) + "*ELEMENT, TYPE=SPRINGA, ELSET=SPRINGS\n7, 1, 2\n"
    assert read(deck + "*ELSET, ELSET=A\nSPRINGS, 7, 1\n").warnings == ()
    (warning,) = read(deck + "*ELSET, ELSET=A\nE1, E9\n*ELSET, ELSET=B\n1, 8\n").warnings
    assert warning.endswith("E9 in A, element 8 in B")


def test_the_last_definition_of_a_node_holds_and_is_warned_of_if_it_moves(read):
    nodes, cards = strip(1)
    assert read(nodes + nodes + cards[0]).warnings == ()
    body = read(nodes + cards[0] + "*NODE\n3, 4, 0\n4, 4, 1\n")
    assert measure(body) == pytest.approx(4)
    assert "2 nodes again" in body.warnings[0]


def test_a_part_with_no_instance_is_warned_of(read):
    nodes, cards = strip(1)
    parts = "".join(f"*Part, name={name}\n{nodes}{cards[0]}*End Part\n" for name in "PQ")
    (warning,) = read(parts + "*Instance, name=I, part=P\n*End Instance\n").warnings
    assert "['Q'] have no *INSTANCE and are left out, with 1 of its 2 elements" in warning


def test_cohesive_elements_are_kept_only_if_they_have_a_thickness(read):
    nodes, cards = strip(3)
    deck = nodes + cards[0] + "*ELEMENT, TYPE=COH2D4P\n2, 3, 4, 6, 5, 101, 102\n" + cards[2]
    assert measure(read(deck)) == pytest.approx(7)
    body = read(deck.replace("3.0,", "1.0,"))
    assert (measure(body), len(body.points)) == (pytest.approx(7), 6)
    assert "1 of its 3 cells (33.3%), with no tag, have no thickness" in body.warnings[0]


def test_time_grows_in_proportion_to_the_cards(tmp_path):
    def seconds(count):
        nodes, cards = strip(count)
        sets = (f"*ELSET, ELSET=S{k}, GENERATE\n{k}, {k + 1}\n" for k in range(count))
        (tmp_path / "m.inp").write_text("".join([nodes, *cards, *sets]))
        start = time.process_time()
        assert len(read_contents(tmp_path / "m.inp").blocks[0].groups) == 2 * count
        return time.process_time() - start

    assert seconds(1600) < 24 * np.median([seconds(200) for _ in range(3)])


def test_a_short_deck_cannot_ask_for_a_huge_mesh(read, tmp_path):
    nodes, cards = strip(1)
    for level in range(40):
        (tmp_path / f"{level}.inp").write_text(3 * f"*include, input={level + 1}.inp\n")
    (tmp_path / "40.inp").write_text(cards[0])
    with pytest.raises(MeshError, match="includes the same files too many times"):
        read(nodes + "*include, input=0.inp\n")
    copies = "".join(f"*Instance, name=I{k}, part=P\n*End Instance\n" for k in range(3000))
    with pytest.raises(MeshError, match="in its instances, above the limit"):
        read(f"*Part, name=P\n{strip(2000)[0]}{cards[0]}*End Part\n{copies}")
