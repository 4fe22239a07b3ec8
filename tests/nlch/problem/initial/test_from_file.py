"""Images, masks and tables of points as initial values."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from problems import THETA, nuclei

from mfmc import InputError
from nlch.problem.initial.initial_values import initial_values
from nlch.study.load import load_study
from nlch.study.schema.random_inputs import input_values, random_inputs

# Top left, top right, bottom left and bottom right of the unit square.
QUARTERS = np.array([[0.25, 0.75], [0.75, 0.75], [0.25, 0.25], [0.75, 0.25]])
TOP_LEFT = np.kron([[1, 0], [0, 0]], np.ones((8, 8))).astype(np.uint8)
POINTS = np.random.default_rng(0).uniform(0, 1, (50, 2))


def read(path, size=(1, 1), **keys):
    keys = {f"initial.{key}": value for key, value in keys.items()}
    study = load_study(None, {"initial.kind": "file", "initial.file": path} | keys)
    box = np.array([np.zeros(len(size)), size], dtype=float)
    return initial_values(study.fidelities[0].problem, path.parent, box)


@pytest.mark.parametrize(
    ("name", "mode"),
    [("u.png", mode) for mode in ("1", "L", "P", "RGB", "RGBA", "I;16")]
    + [("u.TIF", "L"), ("u.tiff", "I;16"), ("u.jpg", "L"), ("u.jpeg", "RGB"), ("u.bmp", "RGB")],
)
def test_an_image_lies_the_way_up_that_a_viewer_shows(tmp_path, name, mode):
    Image.fromarray(255 * TOP_LEFT).convert(mode).save(tmp_path / name)
    initial = read(tmp_path / name)
    assert initial(QUARTERS, {}) == pytest.approx([1, -1, -1, -1], abs=0.02)
    assert initial.summary.startswith(f"{name}: 16 × 16 pixels, from 0 to 255; ")
    assert initial.warnings == ()


@pytest.mark.parametrize("name", ["u.jpg", "u.tif", "u.png"])
def test_a_cameras_note_of_rotation_is_followed(tmp_path, name):
    exif = Image.Exif()
    exif[0x0112] = 6  # To be shown turned clockwise by a quarter.
    Image.fromarray(255 * TOP_LEFT).save(tmp_path / name, exif=exif)
    assert read(tmp_path / name)(QUARTERS, {}) == pytest.approx([-1, 1, -1, -1], abs=0.02)


def test_pixels_fill_the_box_and_pages_rise_along_z(tmp_path):
    pages = [Image.fromarray(np.array([[0, 0], [grey, 0]], np.uint8)) for grey in (0, 51, 255, 0)]
    pages[0].save(path := tmp_path / "u.tif", save_all=True, append_images=pages[1:])
    initial = read(path, (2, 2, 4))
    x = np.array([[0.5, 0.5, 1.5], [0.5, 0.5, 2.5], [-0.5, 0, 2.5], [1, 0.5, 2.5], [0.5, 1.5, 2.5]])
    assert initial(x, {}) == pytest.approx([-0.6, 1, 1, 0, -1])
    with pytest.raises(InputError, match=r"4 pages of 2 × 2 pixels.*needs one page"):
        read(path)
    for length in range(20, path.stat().st_size - 20, 37):
        (tmp_path / "cut.tif").write_bytes(path.read_bytes()[:length])
        with pytest.raises(InputError, match="cannot be read as an image"):
            read(tmp_path / "cut.tif", (2, 2, 4))


@pytest.mark.parametrize(
    ("keys", "u", "warning"),
    [
        ({}, np.array([60, 100, 140, 180]) / 127.5 - 1, "greys span only 60 to 180"),
        ({"range": [80, 160]}, [-1, -0.5, 0.5, 1], None),
        ({"range": [180, 60]}, [1, 1 / 3, -1 / 3, -1], None),
        ({"range": [0, 1]}, [1, 1, 1, 1], "almost one u"),
        ({"threshold": 100}, [-1, -1, 1, 1], None),
        ({"threshold": 60, "range": [255, 0]}, [1, -1, -1, -1], None),
        ({"threshold": 0.5}, [1, 1, 1, 1], "one phase only"),
    ],
)
def test_range_and_threshold_map_greys_to_the_phases(tmp_path, keys, u, warning):
    Image.fromarray(np.array([[60, 100], [140, 180]], np.uint8)).save(tmp_path / "u.png")
    initial = read(tmp_path / "u.png", **keys)
    assert initial(QUARTERS, {}) == pytest.approx(u)
    assert [warning in text for text in initial.warnings] == [True] * bool(warning)


def test_what_an_image_loses_is_warned_of(tmp_path):
    colours = np.where(TOP_LEFT[..., None], [255, 0, 0, 255], [0, 130, 0, 255]).astype(np.uint8)
    colours[-1] = 0
    Image.fromarray(colours).save(tmp_path / "u.png")
    said = " ".join(read(tmp_path / "u.png", (2, 1)).warnings)
    assert [word in said for word in ("transparent", "equally bright", "stretched 2")] == [True] * 3


@pytest.mark.parametrize("kind", [bool, np.uint8, float, str])
def test_a_mask_is_two_phases_unless_the_range_says_otherwise(tmp_path, kind):
    mask, path = TOP_LEFT[::-1].T, tmp_path / ("u.csv" if kind is str else "u.npy")
    np.savetxt(path, mask, "%d", ",") if kind is str else np.save(path, mask.astype(kind))
    initial, literal = read(path), read(path, range=[-1, 1])
    assert initial(QUARTERS, {}) == pytest.approx([1, -1, -1, -1])
    assert len(initial.warnings) == (kind is not bool)
    assert (literal(QUARTERS, {}).tolist(), literal.warnings) == ([1, 0, 0, 0], ())


def plane(x):
    return x @ [0.5, -0.25]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.sampled_from(["", "x,y,u", "# x y u", "A title\nX (nm);Y (nm);phi"]),
    st.booleans(),
    st.integers(-12, 12),
)
def test_a_table_gives_its_values_in_any_order_and_unit(tmp_path_factory, header, grid, power):
    lines = np.meshgrid([0, 0.1, 0.5, 1], [0, 0.7, 1]) if grid else np.meshgrid([0, 1], [0, 1])
    x = np.r_[np.reshape(lines, (2, -1)).T, POINTS[: 0 if grid else 30]]
    rows = np.random.default_rng(1).permutation(np.c_[x * 10.0**power, plane(x)])
    path = tmp_path_factory.mktemp("table") / "u.csv"
    delimiter = next((mark for mark in ",;" if mark in header), " ")
    np.savetxt(path, rows, delimiter=delimiter, header=header, comments="")
    initial = read(path, [10.0**power] * 2)
    for points in (POINTS, -POINTS):
        assert initial(points * 10.0**power, {}) == pytest.approx(plane(POINTS), abs=1e-9)
    assert f"a table of {len(x)} points" in initial.summary


def test_columns_are_found_by_name_and_in_other_dimensions_by_count(tmp_path):
    path = tmp_path / "u.csv"
    path.write_text("w,u,Points:1,Points:0\nnone,0,0,0\n9,0.5,0,1\n9,-0.25,1,0\n9,0.25,1,1")
    assert read(path)(POINTS, {}) == pytest.approx(plane(POINTS))
    path.write_text("0 -1\n0.5 0.5\n2 0.5")
    assert read(path, [2])(np.array([[0.25], [1.0]]), {}) == pytest.approx([-0.25, 0.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,u\n0,0,1\n0,0.1,1\n0.1,0,1\n0.1,0.1,1", "do not cover Ω"),
        ("x,y,u\n0,0,1\n0,1,1\n1,0,1\n1,1,1\n1,1,-1", "several values at"),
        ("x,y,a,b\n0,0,1,1\n0,1,1,1", "named x, y and u"),
        ("0,1,2,3,4\n" + "0.5,0,0,0,0\n" * 4, "labels"),
    ],
)
def test_faulty_tables_are_explained(tmp_path, text, message):
    (tmp_path / "u.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "u.csv")


@pytest.mark.parametrize(
    ("shape", "size", "warning"),
    [
        ((41, 21), (2, 1), None),
        ((40, 20), (2, 1), None),
        ((9, 9), (2, 1), None),
        ((21, 41), (2, 1), "transposed"),
        ((5, 9, 17), (4, 2, 1), "transposed"),
        ((99, 3), (1, 1), "table of points"),
    ],
)
def test_an_array_that_does_not_suit_the_box_is_warned_of(tmp_path, shape, size, warning):
    np.save(tmp_path / "u.npy", np.random.default_rng(0).uniform(-1, 1, shape))
    found = read(tmp_path / "u.npy", size).warnings
    assert [warning in text for text in found] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial.range": [0, 1]}, 'needs initial.kind = "file"'),
        ({"initial.kind": "file", "initial.file": "u.png", "initial.range": [1, 1]}, "different"),
        ({"mesh.scale": 2}, "needs mesh.file"),
        ({"mesh.domain_tag": [1.5]}, "mesh.domain_tag must be a whole number, a name"),
    ],
)
def test_faulty_keys_are_explained(keys, message):
    with pytest.raises(InputError, match=message):
        load_study(None, keys)


def test_stating_the_usual_tags_leaves_a_studys_identity_as_it_was():
    study = load_study(None, {"mesh.file": "m.msh", "mesh.domain_tag": 1, "mesh.collar_tag": 2})
    assert study.fidelities[0].problem.model_dump(exclude_defaults=True) == {
        "mesh": {"file": "m.msh"}
    }


def test_default_nuclei_lie_halfway_up_a_solid_and_are_warned_of_far_from_it():
    problem = load_study(None, {"mesh.file": "m.msh"}).fidelities[0].problem
    given = input_values(problem) | dict(zip(random_inputs(problem), THETA, strict=True))
    near, far = (
        initial_values(problem, Path(), np.array([[0, 0, 0], [side, side, 0.4]]))
        for side in (1, 50)
    )
    assert near(np.c_[POINTS, np.full(50, 0.2)], given) == pytest.approx(nuclei(POINTS))
    assert near.warnings == ()
    assert "initial.centres" in far.warnings[0]
