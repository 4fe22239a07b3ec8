"""Users' files: their neighbours, their edits, and what they are offered."""

import os
import shlex
import shutil
import sys

import pytest
from jobs import answer_here
from problems import DATA

import fem
import mfmc
import nlch
from nlch.study.usercode.functions import function_digest

INPUTS = 'inputs.a = {law = "uniform", low = 0, high = 1}\n'
FEW = {"samples": 4, "method": "mc", "ranks": 1, "progress": False}


def write(folder, **files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text)
    fidelity = 'fidelity = [{name = "f", function = "model.py:f"}]'
    (folder / "study.toml").write_text(INPUTS + fidelity)
    return nlch.load_study(folder / "study.toml")


@pytest.mark.parametrize(
    "model",
    [
        "from settings import K\nf = lambda x: K",
        "def f(x):\n import settings\n return settings.K",
        "import importlib\nNAME = 'settings'\nf = lambda x: importlib.import_module(NAME).K",
    ],
)
def test_models_in_use_together_keep_their_own_neighbours(tmp_path, model):
    first, second = (
        write(
            tmp_path / str(k), model=model, settings="from deep import K", deep=f"K = {k}"
        ).models()[0]
        for k in (1, 2)
    )
    assert [m(0)["value"] for m in (first, second, first, second)] == [1, 2, 1, 2]


@pytest.mark.parametrize(
    "model", ["from near import K\nf = lambda x: K", "def f(x):\n import near\n return near.K"]
)
def test_an_edit_to_a_helper_counts_within_one_process(tmp_path, monkeypatch, model):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    study, found = write(tmp_path, model=model, near="from deeper import K"), []
    for k in (1, 2, 2, 1):
        (tmp_path / "deeper.py").write_text(f"K = {k}")
        result = nlch.estimate(study, **FEW, out=tmp_path / "out")
        found.append((result.mean, result.evaluated))
    assert found == [(1, 4), (2, 4), (2, 0), (1, 0)]


def test_a_neighbour_with_an_installed_name_is_refused_only_if_it_is_imported(tmp_path):
    assert write(tmp_path, model="f = lambda x: 1", json="1 / 0").models()[0](0) == {"value": 1}
    with pytest.raises(mfmc.InputError, match=r"json\.py has the name of an installed module"):
        write(tmp_path, model="import aide\nf = abs", aide="import json").models()


def test_a_file_that_moves_to_its_folder_runs_there_and_moves_nobody_else(tmp_path):
    model = "import os\nos.chdir(os.path.dirname(__file__))\nf = lambda x: len(open('k').read())"
    start = os.getcwd()
    (tmp_path / "k").write_text("abc")
    assert nlch.estimate(write(tmp_path, model=model), **FEW).mean == 3
    assert os.getcwd() == start


def test_a_spawned_pool_finds_the_file_and_its_neighbours(tmp_path):
    model = """if True:
        import multiprocessing, weights
        def part(a):
            return weights.W * a
        def f(x):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                return pool.apply_async(part, [x[0]]).get(100)
    """
    assert nlch.solve(write(tmp_path, model=model, weights="W = 3"), [2]).outputs == {"value": 6}


def test_the_repeat_command_gives_a_failed_sample_its_seed(tmp_path, monkeypatch):
    model = """if True:
        import os
        def f(x, seed, folder):
            assert folder.is_dir() and "FAIL" not in os.environ, f"<{seed}>"
            return seed
    """
    study = write(tmp_path, model=model)
    monkeypatch.setenv("FAIL", "1")
    with pytest.raises(mfmc.ComputationError) as caught:
        nlch.estimate(study, **FEW)
    monkeypatch.delenv("FAIL")
    reason, command = str(caught.value).split("Repeat it with: nlch")
    again = answer_here(*shlex.split(command), "--out", tmp_path)
    assert f"<{again['outputs']['value']:.0f}>" in reason
    assert len({nlch.solve(study, seed=seed).outputs["value"] for seed in (1, 1, 2)}) == 2


def test_our_own_code_is_a_library(monkeypatch):
    named = ("own.py:roundness", DATA / "release_0_1/functions", "key")
    before = function_digest(*named)
    monkeypatch.setitem(fem.OUTPUTS, "another", fem.OUTPUTS["energy"])
    assert function_digest(*named) == before
    monkeypatch.setitem(fem.OUTPUTS, "interface", lambda field: 1.0)
    assert function_digest(*named) != before


def test_an_edit_is_seen_in_a_released_folder_whose_versions_are_lost(tmp_path):
    folder = shutil.copytree(DATA / "release_0_1/functions", tmp_path / "functions")
    own, old = folder / "own.py", mfmc.load(folder).estimate.outputs["roundness"]
    own.write_text(own.read_text().replace("return OUTPUTS", "return 1.001 * OUTPUTS"))
    new = nlch.estimate(nlch.load_study(folder / "study.toml"), out=folder, ranks=1)
    assert new.outputs["roundness"].mean == pytest.approx(1.001 * old.mean, rel=1e-5)
