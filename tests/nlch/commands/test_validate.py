import json
from pathlib import Path

from jobs import write_study

import mfmc
from nlch.commands.cli import main
from nlch.study.fidelities.validation_cases import prepare_validation
from nlch.study.load import load_study

NINE = [f"f{number}" for number in range(1, 10)]


def test_the_papers_cases_come_from_the_papers_nine_models():
    full = load_study(Path(__file__).parents[3] / "runs" / "validate_full.toml")
    for study, options in (
        prepare_validation(load_study(None), paper=True),
        prepare_validation(full, paper=False),
    ):
        assert [fidelity.name for fidelity in study.fidelities] == NINE
        assert options["cases"] == {
            "three meshes": ["f1", "f4", "f8"],
            "three cutoffs": ["f1", "f2", "f5"],
        }


def test_validate_prints_its_tables_and_says_which_cases_cannot_run(tmp_path, capsys):
    words = ["validate", str(write_study(tmp_path)), "--ranks", "1", "--out", str(tmp_path)]
    words += ["--set", "validation.total=800", "--set", "validation.smallest=1.5"]
    assert main(words) == 0
    text = capsys.readouterr().out
    assert text.count("not run: the pool has no such subset") == 3
    saved = mfmc.load(tmp_path).validation
    first = saved.cases[0].points[0]
    assert f"{first.mse:.1e} ({first.allocation.theoretical_mse:.1e})*" in text
    assert main([*words, "--json"]) == 0
    again = json.loads(capsys.readouterr().out)
    assert (again["evaluated"], again["cases"][0]["points"][0]["mse"]) == (0, first.mse)
