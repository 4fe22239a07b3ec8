"""The report's page and files, as the commands write them."""

import csv
import html
import re
import shutil

import numpy as np
import pytest

import mfmc
from nlch.commands.cli import main
from nlch.report.fields import field_maps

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
def folder(tmp_path_factory, final_figures):
    """An output folder with a validation, an estimate, and the report on both."""
    home = tmp_path_factory.mktemp("report")
    (home / "study.toml").write_text(STUDY)
    (home / "out.py").write_text("def centre(field):\n    return field.u[len(field.u) // 2]")
    shared = [str(home / "study.toml"), "--ranks=1", f"--out={home / 'out'}"]
    assert main(["validate", *shared]) == 0
    assert (home / "out" / "report.html").exists()
    with final_figures():  # This report has the validation's figures too.
        assert main(["estimate", *shared, "--budget=600"]) == 0
    return home / "out"


def csv_rows(path):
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
    assert float(csv_rows(folder / "tables" / "means.csv")[0]["mean"]) == result.mean


def test_users_text_stays_text(folder):
    page = (folder / "report.html").read_text()
    assert not re.search(r"<(b|i|script)>", page)
    assert all(name in html.unescape(page) for name in NAMES)
    models = [row["model"] for row in csv_rows(folder / "tables" / "pilot.csv")]
    assert models[:3] == ["'=1+1", *NAMES[1:]]
    latex = (folder / "tables" / "pilot.tex").read_text()
    assert r"\textless{}b\textgreater{}x" in latex
    assert r"\$\textbackslash{}bad\_\{\&\%\$" in latex


@pytest.mark.slow
def test_the_report_is_rebuilt_from_the_store_alone(folder, tmp_path, final_figures):
    (store,) = folder.glob("*.sqlite")
    shutil.copy(store, tmp_path)
    with final_figures():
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
