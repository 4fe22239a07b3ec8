"""The report, and the examples of runs/ under `solve` and `estimate`."""

import csv
import html
import json
import re
import shutil

import numpy as np
import pytest
from problems import ROOT

import mfmc
from meshes.voxels.masks import Mask
from nlch.commands.cli import main
from nlch.problem.output.raster import Raster, unpack
from nlch.report.fields import field_maps
from nlch.report.table import Number, Table

NAMES = ["=1+1", "<b>x", r"$\bad_{&%$"]
STUDY = f"""
title = "<script>alert(1)</script>"
mesh.cells = 16
time.end = 0.1
outputs.functions.'<i>$\\x$' = "out.py:centre"
ensemble.pilot = 12
validation = {{total = 3000, replicates = 3, budgets = 3}}
fidelity = [
    {{name = '{NAMES[0]}', cost = 8}},
    {{name = '{NAMES[1]}', cost = 2, time.step = 0.02}},
    {{name = '{NAMES[2]}', cost = 0.5, time.step = 0.05, mesh.cells = 12}},
]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("report")
    (home / "study.toml").write_text(STUDY)
    (home / "out.py").write_text("def centre(field):\n    return field.u[len(field.u) // 2]")
    shared = [str(home / "study.toml"), "--ranks=1", f"--out={home / 'out'}"]
    assert main(["validate", *shared]) == 0
    assert (home / "out" / "report.html").exists()
    assert main(["estimate", *shared, "--budget=600"]) == 0
    return home / "out"


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_page_opens_with_the_answer_and_stands_alone(folder):
    page, result = (folder / "report.html").read_text(), mfmc.load(folder).estimate
    mean, error = map(float, re.search(r'class="value">(\S+) ± ([^<]+)<', page).groups())
    assert mean == pytest.approx(result.mean, abs=result.stderr / 10)
    assert error == pytest.approx(result.stderr, rel=0.06)
    assert re.findall(r"<h2[^>]*>([^<]*)", page)[:8] == [
        *("Means", "Pilot", "Plan", "Convergence", "Distribution", "Fields", "Warnings"),
        "To repeat this run",
    ]
    assert {link[0] for link in re.findall(r'(?:src|href)="(#|data:|[^"]*)', page)} <= {"#", "d"}
    for name in re.findall(r"figures/(\w+)\.pdf", page):
        assert (folder / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (folder / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert float(rows(folder / "tables" / "means.csv")[0]["mean"]) == result.mean


def test_users_text_stays_text(folder):
    page = (folder / "report.html").read_text()
    assert not re.search(r"<(b|i|script)>", page)
    assert all(name in html.unescape(page) for name in NAMES)
    models = [row["model"] for row in rows(folder / "tables" / "pilot.csv")]
    assert models[:3] == ["'=1+1", *NAMES[1:]]
    latex = (folder / "tables" / "pilot.tex").read_text()
    assert r"\textless{}b\textgreater{}x" in latex
    assert r"\$\textbackslash{}bad\_\{\&\%\$" in latex


@pytest.mark.slow
def test_the_report_is_rebuilt_from_the_store_alone(folder, tmp_path):
    (store,) = folder.glob("*.sqlite")
    shutil.copy(store, tmp_path)
    assert main(["report", str(tmp_path)]) == 0
    assert (tmp_path / "report.html").read_text() == (folder / "report.html").read_text()


def test_a_folder_without_a_run_is_refused(tmp_path):
    assert main(["report", str(tmp_path)]) == 2
    assert not list(tmp_path.iterdir())


def test_the_mean_field_agrees_with_the_samples(folder):
    (mean, plus, minus), _, count = field_maps(mfmc.attachments(folder))
    values = mfmc.load(folder).estimate.outputs["phase_fraction"].fine_values
    assert count == len(values)
    average = np.trapezoid(np.trapezoid(mean)) / 16**2
    assert (1 + average) / 2 == pytest.approx(np.mean(values), abs=1e-3)
    np.testing.assert_allclose(plus + minus, 1)
    assert (plus[0, 0], minus[4, 8]) == (1, 1)


@pytest.mark.parametrize("size", [1e-4, 1, 40])
def test_a_stored_field_keeps_its_range_and_its_holes(size):
    inside = np.ones((16, 12), bool)
    inside[7:9, :6] = False
    body = Mask(inside, np.array([[0, 0], [4.0, 3]])).body("", (), 0)
    u, _ = unpack(Raster(body.points, body.cells).pack(size * body.points[:, 0] / 4))
    assert np.nanmax(u) == pytest.approx(size)
    assert np.isnan(u[8, :6]).all()
    assert np.isfinite(u[:7]).all()


def test_the_answer_comes_first_and_each_model_is_described(tmp_path, capfd):
    words = ["--set=mesh.cells=16", "--set=time.step=0.25", "--set=ensemble.pilot=6", "--ranks=1"]
    assert main(["estimate", *words, "--budget=0.3", "--method=mlmc", f"--out={tmp_path}"]) == 0
    result = mfmc.load(tmp_path).estimate
    for text in (capfd.readouterr().out, (tmp_path / "report.html").read_text().split("</h1>")[1]):
        text = " ".join(re.sub("<[^>]*>", " ", text).split())
        assert text.startswith("The mean of phase_fraction is 0.")
        parts = [
            "sampling error alone",
            "obstacle potential",
            "multilevel Monte",
            "core-seconds of",
        ]
        places = [text.index(part) for part in [*parts, "ask for an accuracy"]]
        assert places == sorted(places)
        assert all(result.provenance.models[name] in text for name in result.provenance.models)


def test_numbers_are_typeset_and_exported_in_full(tmp_path):
    Table("t", "", ["a", "b"], [["[x]", Number(1.2345e-5, "1.2e-05")], ["-y", -3]]).save(tmp_path)
    assert r"{[}x{]} & $1.2\times10^{-5}$ \\" in (tmp_path / "t.tex").read_text()
    assert rows(tmp_path / "t.csv") == [{"a": "[x]", "b": "1.2345e-05"}, {"a": "'-y", "b": "-3"}]


EXAMPLES = sorted({path.stem for path in (ROOT / "runs").glob("*.toml")} - {"validate_full"})
SHRUNK = {
    "any_model": [],
    "box3d": ["mesh.cells=8", "time.end=0.02"],
    "conserving": ["mesh.cells=16", "time.step=0.2"],
    "disc": ["time.end=0.01"],
    "line": ["time.end=0.05"],
    "part": ["time.end=0.02"],
    "own_functions": ["mesh.cells=16", "time.step=0.1"],
    "si_units": ["mesh.cells=12", "time.end=0.02"],
    "own_material": ["mesh.cells=16", "time.end=0.05"],
    "pfhub": [
        "mesh.cells=20",
        "time.step=5",
        'initial.parameters.amplitude={law="expon",scale=0.01}',
    ],
}
SHRUNK["pfhub_periodic"] = SHRUNK["pfhub"]


@pytest.mark.parametrize("example", EXAMPLES)
def test_every_example_is_solved_and_estimated(example, tmp_path, capfd, monkeypatch):
    if example not in ("box3d", "line", "disc", "any_model"):  # These draw what the rest do not.
        monkeypatch.setattr("nlch.write_report", lambda folder: folder)
    keys = [*SHRUNK.get(example, ["mesh.cells=16", "time.end=0.04"]), "ensemble.pilot=4"]
    words = [str(ROOT / "runs" / f"{example}.toml"), *(f"--set={key}" for key in keys)]
    words += ["--json", f"--out={tmp_path}"]
    assert main(["solve", *words, "--no-pictures"]) == 0
    solved = json.loads(capfd.readouterr().out)["outputs"]
    assert main(["estimate", *words, "--ranks=1", "--method=mc", "--samples=8"]) == 0
    estimated = json.loads(capfd.readouterr().out)["outputs"]
    assert list(estimated) == list(solved)
    name = next(iter(solved))
    spread = estimated[name]["stderr"] * 8**0.5
    assert 0 < abs(estimated[name]["mean"] - solved[name]) < 6 * spread
