"""The two promises: a release's public names keep working, and what it stored still opens.

The files in `data/` were written by the releases themselves. Never regenerate them.
"""

import csv
import dataclasses
import json
import platform
import shutil

import numpy as np
import pytest
import surface
from problems import DATA, run

import mfmc
import nlch
from nlch.commands.cli import main, parser
from nlch.problem.output.raster import unpack
from nlch.study.schema.section import keys_of
from nlch.study.schema.study_file import Entry, File

RELEASES = ["release_0_1", "release_0_2"]


def released_surface(release):
    return json.loads((DATA / release / "surface.json").read_text())


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_takes_the_same_arguments(release):
    now = surface.signatures()
    for name, parameters in released_surface(release)["signatures"].items():
        positional = [p for p in parameters if p[1] != "KEYWORD_ONLY"]
        assert now[name][: len(positional)] == positional, name
        assert [p for p in parameters if p not in now[name]] == [], name
        assert [p for p in now[name] if p not in parameters and "_empty" in p[2]] == [], name


@pytest.mark.usefixtures("no_reports")
def test_every_released_flag_key_and_json_field_is_there(tmp_path):
    now = {
        "flags": surface.flags(parser()),
        "keys": [*keys_of(File), *keys_of(Entry, "fidelity.")],
        "json": surface.json_fields(main, DATA, tmp_path),
    }
    for release in RELEASES:
        for kind, names in now.items():
            assert set(released_surface(release)[kind]) - set(names) == set(), (release, kind)


def copy_of(name, tmp_path):
    """A copy of a released folder, and the JSON result that lies in it."""
    folder = shutil.copytree(DATA / name, tmp_path / "released")
    (file,) = folder.glob("*.json")
    return folder, json.loads(file.read_text())


def assert_holds(now, stored, *, rel):
    """Every field of the stored JSON is in `now`, with its value. `now` may have more."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(now[key], value, rel=rel)
    elif isinstance(stored, list):
        for own, value in zip(now, stored, strict=True):
            assert_holds(own, value, rel=rel)
    elif isinstance(stored, float):
        assert now == pytest.approx(stored, rel=rel, abs=0)
    else:
        assert now == stored


def outputs_of(result):
    return dataclasses.asdict(result)["outputs"]


@pytest.mark.parametrize(
    ("name", "samples", "figure"),
    [
        ("format1", 210, "fields.png"),
        ("release_0_2/limit", 218, "levels1.png"),
        ("release_0_2/sobol", 404, "indices1.png"),
        ("release_0_2/program", 56, "failures.png"),
    ],
)
def test_a_released_folder_opens_whole(name, samples, figure, tmp_path):
    folder, stored = copy_of(name, tmp_path)
    saved = mfmc.load(folder)
    del stored["format"], stored["files"]
    assert_holds(dataclasses.asdict(saved.estimate or saved.sensitivity), stored, rel=0)
    assert main(["status", str(folder), f"--csv={folder / 'samples.csv'}"]) == 0
    with (folder / "samples.csv").open() as file:
        assert len(list(csv.DictReader(file))) == mfmc.status(folder).stored == samples
    assert main(["report", str(folder)]) == 0
    assert (folder / "figures" / figure).exists()


def test_a_validation_of_release_0_1_opens():
    assert mfmc.load(DATA / "format1").validation.replicates == 2


def test_stored_fields_of_format_2_keep_their_scale():
    fields = [unpack(packed)[0] for packed in mfmc.attachments(DATA / "release_0_2" / "limit")]
    wave = np.cos(2 * np.pi * np.linspace(0, 1, 33))
    assert fields
    for u in fields:
        assert 0.08 < u.max() < 0.11
        assert u == pytest.approx(u.max() * wave, abs=0.002)


def require_the_same_bytecode(folder):
    saved = mfmc.load(folder)
    versions = (saved.estimate or saved.sensitivity).provenance.versions
    if not platform.python_version().startswith("3.12.") or np.__version__ != versions["numpy"]:
        pytest.skip("a function's fingerprint holds Python's bytecode and NumPy's version")


@pytest.mark.parametrize(
    ("name", "call"),
    [("limit", nlch.estimate), ("sobol", nlch.sensitivity), ("program", nlch.estimate)],
)
def test_a_run_of_release_0_2_repeats_with_no_solve(name, call, tmp_path):
    folder, stored = copy_of(f"release_0_2/{name}", tmp_path)
    require_the_same_bytecode(folder)
    again = call(nlch.load_study(folder / "study.toml"), out=folder, ranks=1)
    assert again.evaluated == 0
    assert_holds(outputs_of(again), stored["outputs"], rel=1e-9)


@pytest.mark.parametrize("name", ["obstacle", "adaptive"])
def test_a_checkpoint_of_release_0_2_goes_on_to_the_unbroken_solve(name, tmp_path):
    folder, unbroken = copy_of("release_0_2/checkpoints", tmp_path)
    study = nlch.load_study(folder / f"{name}.toml")
    solution = nlch.solve(study, frames=4, series=True, checkpoints=folder)
    assert solution.resumed > 0.03
    now = {"outputs": solution.outputs, "series": solution.series, "u": solution.fields[-1].u}
    assert_holds(now, unbroken[name], rel=1e-7)


@pytest.mark.parametrize(
    ("name", "ranks"),
    [("format1", 1), *((f"release_0_1/{n}", r) for n in ("functions", "models") for r in (1, 2))],
)
def test_a_study_of_release_0_1_takes_up_its_samples(name, ranks, tmp_path):
    folder, stored = copy_of(name, tmp_path)
    if name != "format1":
        require_the_same_bytecode(folder)
    again = nlch.estimate(nlch.load_study(folder / "study.toml"), out=folder, ranks=ranks)
    assert again.evaluated == 0
    for output, old in stored["outputs"].items():
        assert_holds(outputs_of(again)[output], {k: old[k] for k in ("mean", "stderr")}, rel=1e-12)


def test_a_script_of_release_0_1_takes_up_its_samples(tmp_path):
    folder, stored = copy_of("release_0_1/script", tmp_path)
    require_the_same_bytecode(folder)
    again = json.loads(run("estimate.py", cwd=folder).stdout)
    # The plan is made anew, and only its trial samples are missing.
    assert again == pytest.approx(stored | {"evaluated": 32}, rel=1e-12)
