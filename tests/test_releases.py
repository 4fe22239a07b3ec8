"""What a release stored must open in every later one. Never regenerate these files."""

import csv
import json
import platform
import shutil

import numpy as np
import pytest
import surface
from jobs import answer
from problems import DATA, run

import mfmc
from nlch.commands.cli import main, parser
from nlch.study.schema.section import keys_of
from nlch.study.schema.study_file import Entry, File


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA / "format1", tmp_path / "format1")


def test_a_store_of_format_1_opens_whole(folder):
    stored, saved = json.loads((folder / "result.json").read_text()), mfmc.load(folder)
    answer = stored["outputs"]["phase_fraction"]
    assert (saved.estimate.mean, saved.estimate.stderr) == (answer["mean"], answer["stderr"])
    assert saved.estimate.samples == stored["samples"]
    assert saved.validation.replicates == 2
    assert main(["status", str(folder), f"--csv={folder / 'samples.csv'}"]) == 0
    with (folder / "samples.csv").open() as file:
        assert len(list(csv.DictReader(file))) == mfmc.status(folder).stored > 100
    assert main(["report", str(folder)]) == 0
    assert (folder / "figures" / "fields.png").exists()


def test_its_study_takes_up_the_stored_samples(folder, capfd):
    assert (
        main(["estimate", str(folder / "study.toml"), f"--out={folder}", "--ranks=1", "--json"])
        == 0
    )
    again = json.loads(capfd.readouterr().out)
    assert again["evaluated"] == 0
    assert again["outputs"]["phase_fraction"]["mean"] == pytest.approx(
        json.loads((DATA / "format1" / "result.json").read_text())["outputs"]["phase_fraction"][
            "mean"
        ],
        abs=1e-12,
    )


RELEASE = DATA / "release_0_1"
SURFACE = json.loads((RELEASE / "surface.json").read_text())


def test_every_released_name_takes_the_same_arguments():
    now = surface.signatures()
    for name, parameters in SURFACE["signatures"].items():
        positional = [p for p in parameters if p[1] != "KEYWORD_ONLY"]
        assert now[name][: len(positional)] == positional, name
        assert [p for p in parameters if p not in now[name]] == [], name
        assert [p for p in now[name] if p not in parameters and "_empty" in p[2]] == [], name


def test_every_released_flag_key_and_json_field_is_there(tmp_path):
    table, study = DATA / "paper_table1.csv", DATA / "format1" / "study.toml"
    assert set(SURFACE["flags"]) <= set(surface.flags(parser()))
    assert set(SURFACE["keys"]) <= {*keys_of(File), *keys_of(Entry, "fidelity.")}
    assert set(SURFACE["json"]) <= set(surface.json_fields(main, study, table, tmp_path))


def released(name, tmp_path):
    """A copy of a released folder, and its result."""
    folder = shutil.copytree(RELEASE / name, tmp_path / name)
    versions = mfmc.load(folder).estimate.provenance.versions
    same = [platform.python_version().startswith("3.12."), np.__version__ == versions["numpy"]]
    if not all(same):
        pytest.skip("a function's fingerprint holds Python's bytecode and NumPy's version")
    return folder, json.loads((folder / "result.json").read_text())


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("name", ["functions", "models"])
def test_a_released_folder_with_own_functions_reopens_with_no_solve(name, ranks, tmp_path):
    folder, stored = released(name, tmp_path)
    again = answer("estimate", folder / "study.toml", "--out", folder, "--ranks", ranks)
    assert again["evaluated"] == 0
    for output, old in stored["outputs"].items():
        for key in ("mean", "stderr"):
            assert again["outputs"][output][key] == pytest.approx(old[key], rel=1e-12)


def test_a_released_script_reopens_its_folder_with_no_solve(tmp_path):
    folder, stored = released("script", tmp_path)
    again = json.loads(run("estimate.py", cwd=folder).stdout)
    assert again == pytest.approx(stored | {"evaluated": 0}, rel=1e-12)
