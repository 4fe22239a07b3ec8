import csv
import json
import math

import pytest
from jobs import STUDY, answer_here, write_study

import mfmc
import nlch
from nlch.commands.cli import main

SMALL = ["--set=mesh.cells=8", "--set=time.end=0.02", "--set=ensemble.pilot=5", "--ranks=1"]
SMALL += ['--set=fidelity=[{name = "fine", cost = 1}]']


def test_two_ranks_the_api_and_the_report_agree(tmp_path, final_figures):
    path, out = write_study(tmp_path), tmp_path / "out"
    more = 'c = { law = "uniform", low = 0, high = 1 }\n[[dependence]]\ninputs = ["b", "c"]\n'
    more += 'correlation = 0.5\n[sensitivity.groups]\n"=<B> $c$" = ["b", "c"]\n[ensemble]'
    path.write_text(STUDY.replace("[ensemble]", more))
    with final_figures():
        found = answer_here("sensitivity", path, "--budget=700", "--ranks=2", "--out", out)
    stored = json.loads((out / "sensitivity.json").read_text())
    assert stored["outputs"] == found["outputs"]
    here = nlch.sensitivity(nlch.load_study(path), 700, ranks=1, progress=False)
    first, total = here.first["a"], here.total["a"]
    for kind, index in (("first", first), ("total", total)):
        expected = {"value": index.value, "interval": list(index.interval)}
        assert found["outputs"]["value"][kind]["a"] == expected
    assert first.value == pytest.approx(math.expm1(0.16) / math.expm1(0.25), abs=0.03)

    page = (out / "report.html").read_text()
    assert "=&lt;B&gt; $c$" in page
    assert "<B>" not in page
    assert (out / "figures" / "indices1.pdf").exists()
    with (out / "tables" / "indices.csv").open(encoding="utf-8-sig") as file:
        rows = {row["input"]: float(row["total"]) for row in csv.DictReader(file)}
    assert rows == {"'=<B> $c$": here.total["=<B> $c$"].value, "a": total.value}
    assert (mfmc.status(out).kind, mfmc.status(out).state) == ("sensitivity", "finished")


def test_each_nucleus_is_a_group_beside_ones_own(tmp_path):
    words = ["--group=nuclei", "--group", "all shifts = shift*x, shift*y", "--budget=112"]
    found = answer_here("sensitivity", *SMALL, *words, "--out", tmp_path)
    assert found["groups"]["nucleus2"] == ["amplitude2", "shift2x", "shift2y"]
    assert len(found["groups"]["all shifts"]) == 8
    assert found["samples"] == {"fine": 112}
    assert list(found["outputs"]["phase_fraction"]["total"]) == list(found["groups"])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--group=shifts"], "needs its inputs"),
        (["--group=g=amplitude9"], "no random input"),
        (["--group=g=shift*", "--group=g=amplitude*"], "g twice"),
        (["--set=sensitivity.groups=[1]"], "sensitivity.groups must be"),
        (["--set=initial.kind=noise", "--set=sensitivity.groups=nuclei"], "no random nuclei"),
        (['--set=dependence={inputs = ["amplitude*"], correlation = 0.5}'], "in one group"),
        (["--budget=100"], "at least 224 solves"),
    ],
)
def test_a_bad_request_ends_before_any_solve(words, cause, tmp_path, capfd):
    assert main(["sensitivity", *SMALL, *words, f"--out={tmp_path / 'out'}"]) == 2
    assert cause in capfd.readouterr().err
    assert not (tmp_path / "out").exists()
