"""Going on from a checkpoint, and from the final field of another solve."""

import signal
import time

import pytest
from jobs import answer, answer_here, finish, start
from problems import FUNCTIONS_OF_DATA, study_of_data

import mfmc
import nlch
from nlch.commands.cli import main
from nlch.problem.output.checkpoints import Checkpoints

SMALL = {"mesh.cells": 12, "time.end": 0.2, "outputs.times": [0, 0.035, 0.1]}
SMALL |= {"outputs.names": ["energy", "phase_fraction"]}


def stop_after(monkeypatch, saves):
    save, count = Checkpoints.save, []

    def fragile(self, *arguments):
        save(self, *arguments)
        count.append(1)
        if len(count) == saves:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoints, "due", lambda self: True)
    monkeypatch.setattr(Checkpoints, "save", fragile)


@pytest.mark.parametrize("saves", [1, 5, 9])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"time.scheme": "bdf2", "solver.path": "reference"},
        {"time.scheme": "bdf2", "time.tolerance": 1e-3, "model.potential": "logarithmic"},
    ],
    ids=str,
)
def test_a_stopped_solve_goes_on_to_the_same_bits(keys, saves, tmp_path, monkeypatch):
    study = nlch.load_study(overrides=SMALL | keys)
    whole = nlch.solve(study)
    stop_after(monkeypatch, saves)
    with pytest.raises(KeyboardInterrupt):
        nlch.solve(study, checkpoints=tmp_path)
    other = nlch.solve(study, seed=1, checkpoints=tmp_path)
    assert (other.resumed, "passed over" in other.warnings[-1]) == (0, True)
    resumed = nlch.solve(study, checkpoints=tmp_path)
    assert (resumed.outputs, resumed.warnings) == (whole.outputs, whole.warnings)
    assert [f.u.tobytes() for f in resumed.fields] == [f.u.tobytes() for f in whole.fields]
    assert (resumed.resumed > 0, list(tmp_path.iterdir())) == (saves > 1, [])


def test_a_damaged_checkpoint_is_named_and_costs_only_time(tmp_path, monkeypatch):
    study = nlch.load_study(overrides=SMALL)
    stop_after(monkeypatch, 3)
    with pytest.raises(KeyboardInterrupt):
        nlch.solve(study, checkpoints=tmp_path)
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:999])
    again = nlch.solve(study, checkpoints=tmp_path)
    assert (again.outputs, "damaged" in again.warnings[-1]) == (nlch.solve(study).outputs, True)


def test_rows_of_an_output_that_has_changed_are_not_taken_over(tmp_path, monkeypatch):
    (data := tmp_path / "factor.txt").write_text("1")
    keys = {"outputs.functions.a": lambda field: float(data.read_text())}
    study = nlch.load_study(overrides=SMALL | keys)
    stop_after(monkeypatch, 3)
    with pytest.raises(KeyboardInterrupt):
        nlch.solve(study, checkpoints=tmp_path, series=True)
    data.write_text("2")
    again = nlch.solve(study, checkpoints=tmp_path, series=True)
    assert set(again.series["a"]) == {2}
    assert "as the output a now gives other values" in again.warnings[-1]


@pytest.mark.parametrize("key", FUNCTIONS_OF_DATA)
def test_a_checkpoint_is_passed_over_once_a_function_reads_other_data(key, tmp_path, monkeypatch):
    study = nlch.load_study(*study_of_data(tmp_path, key, "time.end=0.1"))
    stop_after(monkeypatch, 3)
    with pytest.raises(KeyboardInterrupt):
        nlch.solve(study, checkpoints=tmp_path)
    (tmp_path / "data.txt").write_text("0.6")
    again = nlch.solve(study, checkpoints=tmp_path)
    assert (again.outputs, again.resumed) == (nlch.solve(study).outputs, 0)
    assert f"passed over, as {key} now gives other values" in again.warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_the_same_command_goes_on_after_a_kill(ranks, tmp_path):
    words = ["solve", "--no-pictures", f"--ranks={ranks}", "--set=solver.path=reference"]
    words += ["--set=mesh.cells=48", "--set=time.step=0.0008"]
    job = start(*words, f"--out={tmp_path}")
    while not list(tmp_path.glob("*.npz")):
        assert job.poll() is None
        time.sleep(0.1)
    job.send_signal(signal.SIGKILL)
    finish(job)
    resumed, whole = (answer(*words, f"--out={tmp_path}") for _ in range(2))
    assert (resumed["resumed"] > 0, whole["resumed"]) == (True, 0)
    assert resumed["outputs"] == pytest.approx(whole["outputs"], abs=1e-12)


@pytest.mark.parametrize("size", [[1], [1, 0.5]])
def test_a_final_field_starts_another_solve(size, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = ["solve", "--no-pictures", "--set=model.operator=local", "--set=mesh.cells=16"]
    words += [f"--set=mesh.size={size}", "--set=outputs.names=energy"]
    whole = answer_here(*words, "--set=time.end=0.2", "--out=whole")
    answer_here(*words, "--set=time.end=0.1", "--out=first")
    words += [
        "--set=time.end=0.1",
        "--set=initial.kind=file",
        "--set=initial.file=first/fields.pvd",
    ]
    assert answer_here(*words)["outputs"] == pytest.approx(whole["outputs"], rel=1e-7)
    assert main([*words, "--out=first"]) == 2
    assert "would overwrite its own" in capsys.readouterr().err

    keys = {"mesh.size": size, "initial.kind": "file", "initial.file": "first/fields.pvd"}
    study = nlch.load_study(overrides=keys | {"model.mobility": {"law": "expon", "loc": 1}})
    before = study.models()[0].version
    (tmp_path / "first/fields/frame0010.vtu").write_text("<VTKFile")
    assert study.models()[0].version != before
    with pytest.raises(mfmc.InputError, match="cut short or damaged"):
        nlch.solve(study)
