from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import THETA, nuclei

from mfmc import InputError
from nlch.problem.initial.from_file import InitialFile
from nlch.problem.initial.initial_values import initial_values
from nlch.study.load import load_study
from nlch.study.schema.random_inputs import input_values

BOX = np.array([[0.0, 0.0], [1.0, 1.0]])
POINTS = np.random.default_rng(0).uniform(0, 1, (400, 2))


def read_grid(path):
    problem = (
        load_study(None, {"initial.kind": "file", "initial.file": str(path)}).fidelities[0].problem
    )
    return InitialFile(problem, path.parent, np.array([[0.0, 0], [1, 1]])).data.values


def evaluate(overrides, theta, points=POINTS, folder=Path()):
    study = load_study(None, overrides)
    problem = study.fidelities[0].problem
    given = input_values(problem) | dict(zip(study.inputs, theta, strict=True))
    return initial_values(problem, folder, BOX)(points, given)


def test_the_default_is_the_papers_formula():
    np.testing.assert_allclose(evaluate([], THETA), nuclei(POINTS), atol=1e-14)


def test_noise_follows_its_seed_mean_and_spread():
    noise = ["initial.kind=noise", "initial.mean=0.3", "initial.spread=0.2", "mesh.cells=20"]
    nodes = np.stack(np.meshgrid(*[np.linspace(0, 1, 21)] * 2), axis=-1).reshape(-1, 2)
    first, again, other = (evaluate(noise, [seed], nodes) for seed in (1, 1, 2))
    assert (first == again).all()
    assert abs(np.corrcoef(first, other)[0, 1]) < 0.2
    assert (first.min(), first.max()) == pytest.approx((0.1, 0.5), abs=0.01)


@given(st.integers(2, 9), st.integers(2, 9))
def test_an_array_spans_the_domain_with_x_first_and_mirrors_outside(tmp_path_factory, nx, ny):
    folder = tmp_path_factory.mktemp("array")
    np.save(folder / "u.npy", np.linspace(0, 0.5, nx)[:, None] - np.linspace(0, 0.25, ny))
    keys = ["initial.kind=file", "initial.file=u.npy"]
    for points in (POINTS, -POINTS):
        np.testing.assert_allclose(
            evaluate(keys, [], points, folder), POINTS @ [0.5, -0.25], atol=1e-14
        )


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1\n0,0.25\n",
        "\ufeff0.5, -1\r\n\r\n0, 0.25\r\n,\r\n",
        "0,5;-1\n0;0,25",
        "0,5\t−1\n0\t0,25",
        "# u\n0,5 -1\n0 0,25",
        '"0.5","-1"\n"0","0.25"',
    ],
)
def test_text_arrays_are_read_as_saved(tmp_path, text):
    (tmp_path / "u.csv").write_text(text)
    assert read_grid(tmp_path / "u.csv").tolist() == [[0.5, -1], [0, 0.25]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("1,2,3\n4,5", "array of numbers"),
        ("#DIV/0!,0.1\n0.2,0.3\n0.4,0.5", "#DIV/0!"),
        ("0.1,0.2,0.5\n0.3,0.4,", "array of numbers"),
        ("0.1,0.2\n,\n0.3,0.4", "array of numbers"),
        ("0.1\n0.2", "2 axes"),
        ("0,5\n0,25", "decimal marks"),
        ("0.1 nan\n0 0", "finite"),
    ],
)
def test_faulty_arrays_are_explained(tmp_path, text, message):
    (tmp_path / "u.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_grid(tmp_path / "u.csv")
