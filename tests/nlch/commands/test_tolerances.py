"""Tolerances and curves, as studies and the command line give them."""

import json

import pytest

import mfmc
import nlch
from nlch.commands.cli import main

MODELS = """
import numpy as np
def fine(x):
    return {"Size": 1e6 * x[0], "u": np.exp(-x[0] * np.arange(12) / 4), "e@0.5": x[0] ** 2}
"""
STUDY = """
inputs.k = {law = "uniform", low = 1, high = 2}
fidelity = [{name = "fine", function = "own.py:fine", cost = 1}]
ensemble.method = "mc"
ensemble.tolerance = {Size = "2%", u = 0.01, "e@0.5" = 0.1}
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "own.py").write_text(MODELS)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_a_study_gives_a_tolerance_for_each_output_and_an_argument_replaces_it(study):
    outputs = nlch.estimate(nlch.load_study(study), ranks=1, progress=False).outputs
    assert outputs["Size"].tolerance == pytest.approx(0.02 * outputs["Size"].mean)
    assert [outputs[name].tolerance for name in ("u1", "u12", "e@0.5")] == [0.01, 0.01, 0.1]
    assert all(output.stderr <= output.tolerance for output in outputs.values())
    outputs = nlch.estimate(nlch.load_study(study), tolerance={"u3": "2%"}, ranks=1).outputs
    assert [name for name, output in outputs.items() if output.tolerance] == ["u3"]
    with pytest.raises(mfmc.InputError, match=r"ensemble\.tolerance of u must be .* not '-1%'"):
        nlch.load_study(study, ["ensemble.tolerance.u=-1%"])


def test_the_command_takes_them_prints_a_curve_briefly_and_draws_it(study, tmp_path, capfd):
    words = ["estimate", str(study), "--ranks=1", f"--out={tmp_path / 'out'}"]
    assert main([*words, "--tolerance", "u=5%", "--tolerance", "Size=2e4"]) == 0
    printed = capfd.readouterr().out
    assert "5 of 12 components" in printed
    assert "u2 " not in printed
    stored = json.loads((tmp_path / "out" / "result.json").read_text())
    assert stored["tolerance"] == {"u": "5%", "Size": 2e4}
    assert len(stored["outputs"]) == 14
    assert (tmp_path / "out" / "figures" / "curve1.png").exists()
    assert main([*words, "--tolerance", "size=much"]) == 2
    assert "the tolerance of size must be" in capfd.readouterr().err
