"""A study on a user's own mesh and picture solves, and says what it read."""

import json

import numpy as np
import pytest
from grids import bricks, save
from PIL import Image

import nlch
from nlch.commands.cli import main
from nlch.problem.input_summary import file_summaries
from nlch.study.load import load_study

STUDY = """
mesh = { file = "part.vtu", scale = 0.125 }
model = { operator = "local", beta1 = 0, beta2 = { law = "uniform", low = 1, high = 2 } }
time = { step = 1e-6, end = 1e-6 }
initial = { kind = "file", file = "grey.png", threshold = 100 }
"""


@pytest.fixture
def study(tmp_path):
    """Two materials that are not fused, in a picture whose top quarter is light."""
    points, quads = bricks(4, 8)
    points = np.r_[points, points + 4 * np.eye(3)[0]]
    save(
        tmp_path / "part.vtu", points, [("quad", quads), ("quad", quads + 45)], [[1] * 32, [2] * 32]
    )
    greys = np.repeat(np.array([[200], [30], [40], [50]], np.uint8), 4, axis=1)
    Image.fromarray(greys).save(tmp_path / "grey.png")
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_a_solve_says_what_it_read(study, capfd):
    assert main(["solve", str(study), f"--out={study.parent}", "--json", "--no-pictures"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert result["outputs"]["phase_fraction"] == pytest.approx(0.25)
    assert result["read"] == file_summaries(load_study(study).fidelities[0].problem, study.parent)
    assert "128 triangles on 81 nodes, area 1," in result["read"]["mesh"]
    assert "4 × 4 pixels, from 30 to 200" in result["read"]["initial"]
    assert "9 duplicate nodes" in result["warnings"][0]


def test_an_estimate_carries_the_warnings_of_its_files(study):
    result = nlch.estimate(nlch.load_study(study), samples=4, method="mc", ranks=1, progress=False)
    assert result.mean == pytest.approx(0.25)
    assert sum("9 duplicate nodes" in warning for warning in result.warnings) == 1
