"""Tables of points: their headings, and the gaps that they leave in Ω."""

import ast
import re

import numpy as np
import pytest
from PIL import Image

from mfmc import InputError
from nlch.problem.initial.initial_values import initial_values
from nlch.study.load import load_study

GRID = np.mgrid[:25, :25].reshape(2, -1).T / 24
TRIANGLE = GRID[GRID.sum(axis=1) < 1.001]
SCATTERED = np.random.default_rng(0).random((400, 2))


def plane(x):
    return x @ [0.5, -0.25]


def read(tmp_path, rows, header="x y u", keys=()):
    np.savetxt(tmp_path / "u.txt", rows, "%s", header=header, comments="", encoding="utf-8")
    keys = {
        "initial.kind": "file",
        "initial.file": "u.txt",
        "model.operator": "local",
        **dict(keys),
    }
    problem = load_study(None, keys).fidelities[0].problem
    return initial_values(problem, tmp_path, np.array([[0.0, 0], [1, 1]]))


@pytest.mark.parametrize(
    "header",
    [
        "# y x order parameter",
        "y x phase field",
        "Y in µm X in µm u",
        "% Model: a.mph\n% Length unit: m\n% y    x    c (mol/m^3) @ t=0, T=300",
    ],
)
def test_a_heading_may_have_several_words(tmp_path, header):
    initial = read(tmp_path, np.c_[GRID[:, ::-1], plane(GRID)], header)
    assert initial(SCATTERED, {}) == pytest.approx(plane(SCATTERED))


def test_the_row_names_of_r_are_passed_over(tmp_path):
    rows = [[f'"{3 * k}"', *x, plane(x)] for k, x in enumerate(GRID)]
    assert read(tmp_path, rows, '"x" "y" "u"')(SCATTERED, {}) == pytest.approx(plane(SCATTERED))


@pytest.mark.parametrize("count", [4, 6, 8])
def test_a_few_points_without_a_header_are_not_taken_for_a_grid(tmp_path, count):
    with pytest.raises(InputError, match=f"a table of {count} points or a grid"):
        read(tmp_path, np.c_[SCATTERED, plane(SCATTERED)][:count], "")


@pytest.mark.parametrize(
    ("x", "gap"),
    [
        (TRIANGLE, (1, 1)),
        (GRID[np.hypot(*(GRID - 0.5).T) > 0.249], (0.5, 0.5)),
        (GRID[abs(GRID[:, 0] - 0.5) > 0.29], (0.5, 0)),
        (GRID**3, None),
        (GRID[1:] ** 3, None),
        (SCATTERED, None),
    ],
)
def test_a_gap_is_warned_of_and_graded_or_random_points_are_not(tmp_path, x, gap):
    warnings = read(tmp_path, np.c_[x, plane(x)]).warnings
    centres = [ast.literal_eval(re.search(r"\(.*\)", text)[0]) for text in warnings]
    assert centres == [pytest.approx(gap, abs=0.02)] * bool(gap)


@pytest.mark.parametrize("turns", [0, 2])
def test_only_a_gap_within_the_domain_counts(tmp_path, turns):
    Image.fromarray(np.rot90(255 * np.tri(24, dtype=np.uint8), turns)).save(tmp_path / "omega.png")
    keys = {"mesh.file": "omega.png", "mesh.scale": 1 / 24}
    initial = read(tmp_path, np.c_[TRIANGLE, plane(TRIANGLE)], keys=keys)
    assert ["do not cover" in text for text in initial.warnings] == [True] * bool(turns)


def test_a_column_is_chosen_by_name_and_a_velocity_is_not_taken(tmp_path):
    rows, header = np.c_[GRID, 0 * GRID[:, 0], plane(GRID)], "% x y u (m/s) phi (1)"
    with pytest.raises(InputError, match=r"a velocity; choose the phase field with initial.array"):
        read(tmp_path, rows, header)
    with pytest.raises(InputError, match=r"no column c for initial.array; it has x, y, u, phi"):
        read(tmp_path, rows, header, {"initial.array": "c"})
    chosen = read(tmp_path, rows, header, {"initial.array": "phi"})
    assert chosen(SCATTERED, {}) == pytest.approx(plane(SCATTERED))


def test_paraviews_invalid_points_are_no_zeros(tmp_path):
    valid = np.abs(GRID - 0.5).max(axis=1) > 0.3
    rows = np.c_[plane(GRID) * valid, valid, GRID]
    found = read(tmp_path, rows, "c vtkValidPointMask Points:0 Points:1")
    assert found(SCATTERED, {}) == pytest.approx(plane(SCATTERED))
    assert "do not cover" in " ".join(found.warnings)
