"""What a release stored must open in every later one. Never regenerate these files."""

import csv
import json
import shutil

import pytest
from problems import DATA

import mfmc
from nlch.cli import main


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
