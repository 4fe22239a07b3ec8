"""The whole error of a study, on a problem whose equation has an exact answer."""

import json
import math
import shlex
import sqlite3

import numpy as np
import pytest
from jobs import answer, answer_here, write_study
from problems import ROOT

import mfmc
import nlch
from nlch.commands.cli import main, parser
from nlch.problem.models.level_models import build_refinement
from nlch.study.fidelities.refinement import level_of
from nlch.study.load import load_study

# A faint wave grows at the rate (β₁ + β₂k²)(c_F − ε²k²), exactly while it is within the bounds.
WAVE = """
import numpy as np
def start(x, size):
    return size * np.cos(2 * np.pi * x[:, 0])
def size(field):
    return 2 * (field.mass @ (field.u * np.cos(2 * np.pi * field.x[:, 0])))
"""
STUDY = """
mesh = { size = 1, cells = 32 }
model = { operator = "local", epsilon2 = 0.004 }
time = { step = 0.01, end = 0.4 }
outputs = { names = [], functions.size = "wave_own.py:size" }
ensemble.pilot = 20
fidelity = [{ name = "fine", cost = 1 }, { name = "rough", cost = 0.1, time.step = 0.2 }]
[initial]
kind = "function"
function = "wave_own.py:start"
parameters.size = { law = "uniform", low = 0.05, high = 0.15 }
"""
GROWTH = math.exp(0.4 * (1 + 0.05 * 4 * math.pi**2) * (1 - 0.004 * 4 * math.pi**2))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wave")
    (folder / "wave_own.py").write_text(WAVE)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def estimate(study, overrides=None, **options):
    return nlch.estimate(nlch.load_study(study, overrides), ranks=1, progress=False, **options)


@pytest.fixture(scope="module")
def default_run(study):
    """The result of the default method, and its folder."""
    return estimate(study, budget=280, out=study.parent / "default"), study.parent / "default"


def test_the_default_gives_the_equations_mean_first_within_a_quarter_of_the_budget(default_run):
    result, out = default_run
    output = result.outputs["size"]
    assert output.limit.interval[0] < 0.1 * GROWTH < output.limit.interval[1] < output.interval[0]
    assert result.limit_cost <= 70 < result.cost <= 210
    assert sum(output.limit.fine_error.values()) == pytest.approx(output.limit.mean - output.mean)
    assert output.limit.fine_error["step"] < -abs(output.limit.fine_error["mesh"])
    assert "whole error" in str(result).splitlines()[0]
    assert "sampling error alone" not in str(result)
    page = nlch.write_report(out).read_text()
    assert all(word in page for word in ("The whole error", "error_budget.csv", "levels1.pdf"))


@pytest.mark.slow
def test_an_accuracy_is_met_on_any_ranks_and_resumes(study, tmp_path):
    words = ["estimate", study, "--accuracy=1e-3", f"--out={tmp_path}"]
    first = answer(*words, "--ranks=2")
    limit = first["outputs"]["size"]["limit"]
    assert abs(limit["mean"] - 0.1 * GROWTH) < 2.5 * limit["error"] <= 2.5e-3
    assert limit["error"] == pytest.approx(math.hypot(limit["sampling"], limit["discretisation"]))
    again = estimate(study, {"ensemble.accuracy": 1e-3}, out=tmp_path)
    assert (again.evaluated, again.outputs["size"].limit.mean) == (0, limit["mean"])
    assert estimate(study, accuracy=1e-3).outputs == again.outputs


def test_an_accuracy_beyond_the_budget_says_so(study):
    result = estimate(study, accuracy=1e-8, budget=100)
    assert result.cost + result.limit_cost <= 100
    assert any("short of the accuracy 1e-08, as the budget" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("overrides", "options", "why"),
    [
        ({}, {"method": "mfmc"}, "only the method auto"),
        ({"ensemble.limit": False}, {}, "ensemble.limit is false"),
        ({}, {}, "too small"),
    ],
)
def test_without_the_check_one_line_says_so(study, overrides, options, why):
    result = estimate(study, overrides, budget=20, **options)
    (line,) = [line for line in str(result).splitlines() if "the sampling error alone" in line]
    assert (why in line, result.outputs["size"].limit, result.limit_cost) == (True, None, 0)


def test_what_cannot_be_refined_is_refused_an_accuracy(tmp_path):
    with pytest.raises(mfmc.InputError, match="cannot be refined; ask for a tolerance"):
        estimate(write_study(tmp_path), accuracy=1e-3)


def test_a_plan_of_release_0_1_is_made_anew_with_a_limit(study, default_run, tmp_path):
    estimate(study, {"ensemble.limit": False}, budget=280, out=tmp_path)
    with sqlite3.connect(tmp_path / "samples.sqlite") as db:
        db.execute("UPDATE runs SET plan = json_remove(plan, '$.reserved')")
    db.close()
    again, fresh = estimate(study, budget=280, out=tmp_path), default_run[0]
    assert (again.outputs, again.no_limit) == (fresh.outputs, "")
    assert 0 < again.evaluated < fresh.evaluated


def test_levels_have_a_whole_collar_and_a_command_that_repeats_them():
    study = load_study(None, ["kernel.cutoff=0.2", "mesh.cells=32"])
    found = build_refinement(study, 1e-3, 1)
    level = level_of(study.fidelities[0].problem, 1)
    assert (level.mesh.graded, level.collar_width, level.mesh.cells) == (False, 0.25, 64)
    command = found.levels[found.home + 1].repeat(np.zeros(12))
    args = parser().parse_args(shlex.split(command)[1:])
    again = load_study(None, args.set).fidelities[0].problem
    assert (again.mesh, again.time, again.collar_width) == (
        level.mesh,
        level.time,
        level.collar_width,
    )
    assert "would not fit in memory" in found.no_finer_reason


def test_converge_finds_each_order_and_the_exact_limit(study, tmp_path):
    words = ["converge", study, "--theta=0.1", f"--out={tmp_path}"]
    found = answer_here(*words, '--set=outputs.names="domains"')["outputs"]
    size = found["size"]
    assert [size[kind]["order"] for kind in ("mesh", "step")] == pytest.approx([2, 1], abs=0.15)
    assert abs(size["all"]["limit"] - 0.1 * GROWTH) < 2 * size["all"]["uncertainty"] < 1e-3
    assert size["all"]["error"] == pytest.approx(
        size["mesh"]["error"] + size["step"]["error"], rel=0.1
    )
    assert "no order shows" in found["domains"]["mesh"]["verdict"]
    assert json.loads((tmp_path / "converge.json").read_text())["outputs"] == found
    assert (tmp_path / "levels2.png").exists()


@pytest.mark.slow
def test_converge_shows_the_collar_and_refines_a_mesh_file(tmp_path, capsys):
    shared = ["converge", "--finer=0", "--set=time.end=0.04", f"--out={tmp_path}"]
    assert main([*shared, "--set=mesh.cells=32", "--set=kernel.cutoff=0.2"]) == 0
    assert "ungraded, cutoff 0.25" in capsys.readouterr().out
    for finer in (0, 1):
        on_file = answer_here(*shared, f"--finer={finer}", ROOT / "runs" / "disc.toml")
        found = on_file["outputs"]["phase_fraction"]
        assert list(found) == ["mesh", "step", "all"]
        assert len(set(found["mesh"]["values"])) == 1 + finer
        assert "flat facets" in on_file["warnings"][-1]


@pytest.mark.slow
def test_levels_too_coarse_to_show_an_order_are_left_behind(study):
    coarse = {"mesh.cells": 16, "time.step": 0.02}
    limit = estimate(study, coarse, accuracy=1e-3).outputs["size"].limit
    assert (limit.doubt, len(limit.levels) > 3) == ("", True)
    assert abs(limit.mean - 0.1 * GROWTH) < 2.5 * limit.error <= 2.5e-3
