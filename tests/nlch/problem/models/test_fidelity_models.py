"""A study's fidelities as models of the ensemble."""

import shlex

import numpy as np
import pytest
from problems import DATA, ROOT, THETA

import fem
import mfmc
from fem.multigrid.obstacle.predictor import ObstaclePredictor
from nlch.commands.cli import parser
from nlch.problem.models.fidelity_models import build_models
from nlch.problem.output import raster
from nlch.study.load import load_study
from nlch.study.theta import choose_theta
from nlch.study.usercode import functions

SMALL = ["mesh.cells=16", "time.end=0.1"]


def prepared(*overrides):
    model = build_models(load_study(None, overrides))[0][0]
    model.prepare()
    return model


def test_a_failure_of_the_tuned_path_is_retried_on_the_reference_path(monkeypatch):
    model = prepared(*SMALL)
    expected = model.function(np.array(THETA))
    monkeypatch.setattr(ObstaclePredictor, "__call__", lambda self, old, load, x: x.fill(np.nan))
    retried = model.function(np.array(THETA))
    assert retried.values == pytest.approx(expected.values, abs=1e-8)
    assert (expected.note, "reference path" in retried.note) == ("", True)


def test_a_failure_of_both_paths_raises():
    model = prepared(*SMALL, "solver.petsc_options=-snes_max_it 0 -snes_atol 1e-30")
    with pytest.raises(fem.ConvergenceError):
        model.function(np.array(THETA))


def test_the_repeat_command_names_the_same_solve():
    study = load_study(ROOT / "runs" / "paper.toml", ["solver.petsc_options=-a 'b; c'"])
    theta = np.random.default_rng(0).normal(size=12)
    args = parser().parse_args(shlex.split(build_models(study)[0][2].repeat(theta))[1:])
    assert load_study(args.study, args.set) == study
    assert args.fidelity == "f3"
    assert (choose_theta(study, args.theta, None) == theta).all()


def test_the_version_follows_all_that_determines_the_outputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def version(*overrides):
        functions._load.cache_clear()
        return build_models(load_study(None, overrides))[0][0].version

    assert version() == version("mesh.cells=128", "ensemble.seed=4", "title=x")
    versions = [version(), version("model.beta2=0.051"), version("solver.tolerance=1e-9")]
    for number in (1, 2):
        (tmp_path / "k.py").write_text(f"POWER = {number}\ndef k(s):\n    return 1 - s**POWER")
        versions.append(version("kernel.function=k.py:k", "model.xi=0"))
        np.save("u.npy", np.full((2, 2), 0.1 * number))
        law = 'model.beta1={law="uniform", low=1, high=2}'
        versions.append(version("initial.kind=file", "initial.file=u.npy", law))
        (tmp_path / "square_hdf.xdmf").write_bytes((DATA / "meshes/square_hdf.xdmf").read_bytes())
        (tmp_path / "square_hdf.h5").write_bytes(bytes([number]))
        versions.append(version("mesh.file=square_hdf.xdmf"))
    monkeypatch.setenv("PETSC_OPTIONS", "-snes_atol 1")
    versions.append(version())
    assert len(set(versions)) == len(versions)


def test_a_study_with_nothing_random_is_refused():
    with pytest.raises(mfmc.InputError, match="no input of the study is random"):
        build_models(load_study(None, ["initial.amplitude=1", "initial.shift=0"]))


def test_the_attached_field_is_the_final_one():
    outcome = prepared(*SMALL, "mesh.size=[1, 0.5]").function(np.array(THETA))
    u, box = raster.unpack(outcome.attachment)
    assert (u.shape, box.tolist()) == ((17, 9), [[0, 0], [1, 0.5]])
    mean = np.trapezoid(np.trapezoid(u)) / (16 * 8)
    assert (1 + mean) / 2 == pytest.approx(outcome.values["phase_fraction"], abs=2e-3)


def test_the_attached_field_is_blank_outside_a_curved_domain():
    model = build_models(load_study(ROOT / "runs" / "disc.toml", ["time.end=0.01"]))[0][0]
    model.prepare()
    u, _ = raster.unpack(model.function(np.array(THETA)).attachment)
    radius = np.hypot(*np.meshgrid(*(np.linspace(-0.5, 0.5, n) for n in u.shape), indexing="ij"))
    assert np.isfinite(u[radius < 0.5]).all()
    assert np.isnan(u[radius > 0.55]).all()
