import json
import subprocess
import sys
from pathlib import Path

import pytest

from nlch.commands.cli import main

TABLE = str(Path(__file__).parents[2] / "data" / "paper_table1.csv")


def test_json_has_the_documented_fields(capsys):
    assert main(["plan", TABLE, "--budget", "215443", "--subset", "F1, f3,f9", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert len(result["subsets"]) == 131
    assert result["subsets"][27]["models"] == ["f1", "f9"]
    assert result["subsets"][27]["variance_ratio"] == pytest.approx(0.10491, abs=2e-4)
    assert result["subsets"][27]["min_budget"] == pytest.approx(784.2, rel=2e-3)
    assert result["chosen"]["samples"] == [94, 523, 35913]


def test_the_text_lists_every_subset_and_names_the_rule_below_b_min(capsys):
    assert main(["plan", TABLE]) == 0
    assert capsys.readouterr().out.splitlines()[-1].split()[:3] == ["131", "f1,", "f2"]
    assert main(["plan", TABLE, "--budget", "1000", "--subset", "f1,f3,f9"]) == 0
    assert "below B_min" in capsys.readouterr().out


def test_a_budget_too_small_exits_with_2(capsys):
    assert main(["plan", TABLE, "--budget", "60"]) == 2
    assert "the least that works is 63.089" in capsys.readouterr().err


def test_planning_loads_nothing_slow():
    script = f"""if True:
        import sys
        from nlch.commands.cli import main
        assert main(["plan", {TABLE!r}, "--budget", "1000"]) == 0
        slow = {{"scipy", "mpi4py", "pydantic", "matplotlib", "dolfinx", "pyvista", "numba"}}
        assert slow.isdisjoint(sys.modules), slow.intersection(sys.modules)
    """
    subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.DEVNULL)
