"""The command that repeats a sample is run from another folder, and must give that sample."""

import json
import re
import shlex

import numpy as np
import pytest
from jobs import answer_here

import mfmc
import nlch
from nlch.problem.models.level_models import build_refinement
from nlch.study.load import load_study

SMALL = ["mesh.cells=16", "mesh.size=[1]", "time.end=0.04", 'outputs.names=["energy"]']
LISTED = """
kernel.cutoff = 0.2
[[fidelity]]
name = "fine"
mesh.cells = 16
[[fidelity]]
name = "it's coarse"
mesh.cells = 8
"""
OWN = """
import json

calls = []

def start(x, height):
    return height * x[:, 0]

def noisy(x, seed):
    outputs = {"a": float(x[0]), "b": float(x[1]), "seed": seed}
    calls.append(1)
    if len(calls) == 100:  # After the pilot.
        raise ValueError(f"<{json.dumps(outputs)}>")
    return outputs
"""


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """Works in a folder with the user's files, and returns the path of another."""
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    return tmp_path / "elsewhere"


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (LISTED, ["initial.kind=noise"]),
        (None, ["initial.kind=noise", "time.tolerance=0.01"]),
        (LISTED, ["initial.kind=field", "initial.length=0.2", "initial.modes=2"]),
        (
            None,
            [
                "initial.kind=function",
                "initial.function=own.py:start",
                'initial.parameters.height={law="uniform", low=0.5, high=1}',
            ],
        ),
    ],
    ids=["noise", "adaptive", "field", "function"],
)
def test_every_fidelity_level_and_probe_is_repeated(text, keys, elsewhere, monkeypatch):
    if text:
        (elsewhere.parent / "study.toml").write_text(text)
    path, keys = text and "study.toml", SMALL + keys
    study, refinement = nlch.load_study(path, keys), build_refinement(load_study(path, keys), 1, 1)
    models = [*study.models()[-2:], *refinement.levels[:4], *refinement.probes.values()]
    theta = np.array([law.rvs(random_state=1) for law in study.inputs().values()], float)
    monkeypatch.chdir(elsewhere)
    for model in models:
        words = shlex.split(model.repeat(theta))[1:]
        assert answer_here(*words, "--no-pictures")["outputs"] == model(theta), model.name


def test_a_level_of_a_study_with_python_values_is_repeated():
    overrides = {"mesh.cells": 16, "mesh.size": [1], "time.end": 0.04, "initial.kind": "noise"}
    level, theta = build_refinement(load_study(None, overrides), 1, 1).levels[1], np.array([7.0])
    again = eval(level.repeat(theta), {"nlch": nlch, "path": None, "overrides": overrides})
    assert again.outputs == level(theta)


def test_a_failed_sample_of_a_sobol_stream_is_repeated_with_its_seed(elsewhere, monkeypatch):
    law = '{law = "uniform", low = 0, high = 1}'
    text = f"inputs = {{a = {law}, b = {law}}}\nensemble.pilot = 20\n"
    text += 'fidelity = [{name = "f", function = "own.py:noisy", cost = 1}]'
    (elsewhere.parent / "study.toml").write_text(text)
    with pytest.raises(mfmc.ComputationError) as caught:
        nlch.sensitivity(nlch.load_study("study.toml"), 400, ranks=1, progress=False)
    outputs, command = re.search("<(.*)>.*Repeat it with: nlch (.*)", str(caught.value)).groups()
    monkeypatch.chdir(elsewhere)
    again = answer_here(*shlex.split(command))["outputs"]
    assert again == {name: float(value) for name, value in json.loads(outputs).items()}


def test_a_failed_surrogate_is_repeated_though_its_output_fails_at_the_start_too():
    def touchy(field):
        if len(field.u) < 12 and field.u.mean() > 0.17:
            raise ValueError(f"at t = {field.time:g}")
        return field.u.mean()

    keys = {"initial.kind": "function", "initial.function": lambda x, height: height + 0 * x[:, 0]}
    keys["initial.parameters.height"] = {"law": "uniform", "low": 0, "high": 0.2}
    keys["fidelity"] = [{"name": "fine"}, {"name": "coarse", "mesh.cells": 8}]
    keys |= {"mesh.cells": 16, "mesh.size": [1], "time.end": 0.04, "outputs.functions.a": touchy}
    study = nlch.load_study(overrides=keys)
    [warning] = mfmc.pilot(study.models(), study.inputs(), 30).warnings
    assert "at t = 0.04" in warning
    with pytest.raises(mfmc.ComputationError, match=r"at t = 0\.04"):
        eval(warning.partition("Repeat it with: ")[2], {"nlch": nlch, "study": study})
