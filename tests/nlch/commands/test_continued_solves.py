"""`nlch solve --continue`, and what a solve that fails leaves in its folder."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from jobs import answer_here
from problems import FUNCTIONS_OF_DATA, study_of_data

from nlch.commands import solve as command
from nlch.commands.cli import main
from nlch.problem.output.checkpoints import Checkpoints

SOLVE = ["solve", "--no-pictures", "--set=mesh.cells=8", '--set=outputs.names=["energy"]']
OUT = Path("results/solve")


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solve(end, *words):
    return answer_here(*SOLVE, f"--set=time.end={end}", *words)


def contents(folder=OUT):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def rows(folder=OUT):
    return (folder / "outputs.csv").read_text().splitlines()


def frame_times():
    return pv.PVDReader(OUT / "fields.pvd").time_values


@pytest.mark.parametrize(
    ("keys", "ends"),
    [
        ([], [0.004, 0.07, 0.135, 0.3]),
        (["time.scheme=bdf2"], [0.004, 0.07, 0.135, 0.3]),
        (["time.scheme=bdf2", "model.potential=quartic", "solver.path=reference"], [0.0701, 0.3]),
        (["mesh.size=[1]", "time.step=0.001", "model.operator=local"], [0.251, 0.3]),
    ],
    ids=str,
)
def test_equal_steps_go_on_to_the_bits_of_one_whole_solve(keys, ends):
    def times(end):
        return f"--set=outputs.times={[t for t in (0.025, 0.07, 0.28) if t < end]}"

    words = [f"--set={key}" for key in keys]
    whole = solve(0.3, *words, times(0.3), "--out=whole")
    solve(ends[0], *words, times(ends[0]))
    for earlier, end in itertools.pairwise(ends):
        frames = frame_times()
        continued = solve(end, *words, times(end), "--continue")
        assert (continued["resumed"], frame_times()[: len(frames)]) == (earlier, frames)
    assert (continued["outputs"], rows()) == (whole["outputs"], rows(Path("whole")))
    assert np.diff(frame_times()).min() > 1e-6


def test_adaptive_steps_go_on_as_if_the_first_end_were_an_output_time():
    words = ["--set=time.scheme=bdf2", "--set=time.tolerance=1e-3"]
    whole = solve(0.3, *words, "--set=outputs.times=0.1", "--out=whole")
    solve(0.1, *words)
    assert solve(0.3, *words, "--continue")["outputs"]["energy"] == whole["outputs"]["energy"]
    assert rows() == rows(Path("whole"))


@pytest.mark.parametrize("stopped_in", [(Checkpoints, "save"), (command, "_write_files")])
def test_a_continuation_that_is_stopped_can_be_run_again(stopped_in, monkeypatch):
    original = getattr(*stopped_in)

    def stop(*arguments):
        original(*arguments)
        raise KeyboardInterrupt

    whole = solve(0.2, "--out=whole")
    solve(0.1)
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "due", lambda self: True)
        patch.setattr(*stopped_in, stop)
        assert main([*SOLVE, "--set=time.end=0.2", "--continue"]) == 130
    assert (solve(0.2, "--continue")["outputs"], rows()) == (whole["outputs"], rows(Path("whole")))


def test_any_other_change_is_refused_by_its_key_and_nothing_is_lost(capsys):
    solve(0.1, "--seed=3")
    before = contents()
    for words, message in {
        "--seed=3 --set=time.end=0.1": "time.end must be later than its end, 0.1",
        "--seed=3 --set=model.drive=0.1": "model.drive was its default, and is now 0.1",
        "--seed=3 --set=outputs.times=0.05": "outputs.times must stay []",
        "--seed=3 --fidelity=f10": "mesh.cells was 8, and is now 4",
        "--seed=3 --out=other": "no finished solve",
        "": "theta has changed",
    }.items():
        assert main([*SOLVE, "--set=time.end=0.2", "--continue", *words.split()]) == 2
        printed = capsys.readouterr().err
        assert message in printed
    assert (contents(), Path("other").exists()) == (before, False)
    advised = printed.split()[-1]
    assert solve(0.2, "--continue", advised)["outputs"] == solve(0.2, "--seed=3")["outputs"]


@pytest.mark.parametrize("key", [*FUNCTIONS_OF_DATA, "outputs.functions.a"])
def test_a_function_that_reads_other_data_is_refused(key, tmp_path, capsys):
    path, keys = study_of_data(tmp_path, key, "outputs.functions.a=own.py:scaled")
    words = ["solve", str(path), "--no-pictures", *(f"--set={key}" for key in keys)]
    answer_here(*words, "--set=time.end=0.02")
    answer_here(*words, "--set=time.end=0.04", "--continue")
    Path("data.txt").write_text("0.500001")
    assert main([*words, "--set=time.end=0.06", "--continue"]) == 2
    what = key.replace("outputs.functions.", "the output ")
    assert f"{what} gives other values" in capsys.readouterr().err


def test_an_output_that_has_changed_only_between_the_ends_is_refused(capsys):
    text = "def a(field):\n    return {} if 0.025 < field.time < 0.035 else 0\n"
    words = [*SOLVE, "--set=outputs.functions.a=own.py:a"]
    Path("own.py").write_text(text.format(1))
    assert main([*words, "--set=time.end=0.06"]) == 0
    Path("own.py").write_text(text.format(2))
    assert main([*words, "--set=time.end=0.1", "--continue"]) == 2
    assert "the output a gives other values" in capsys.readouterr().err


@pytest.mark.parametrize("path", ["auto", "reference"])
@pytest.mark.parametrize("beyond", ["return np.nan * u", "raise ValueError('off the table')"])
def test_a_late_failure_keeps_the_steps_before_it(beyond, path, capsys):
    """u' = 0.4 u (4 − u²) from u = 1 reaches 1.6, where the free energy ends, near t = 0.52."""
    exact = 2 / np.sqrt(1 + 3 * np.exp(-3.2 * 0.51))
    Path("own.py").write_text(f"""if True:
        import numpy as np
        def well(u):
            if np.abs(u).max() > 1.6:
                {beyond}
            return 0.1 * (u * u - 4) ** 2
        def start(x):
            return 1
    """)
    keys = "model.operator=local model.beta2=0 model.free_energy=own.py:well time.scheme=bdf2"
    keys += f" initial.kind=function initial.function=own.py:start solver.path={path}"
    words = [f"--set={key}" for key in keys.split()]
    solve(0.2, *words)
    for more in (["--continue"], []):
        assert main([*SOLVE, *words, "--set=time.end=10", *more]) == 1
        kept = f"t = 0.51 are kept in {OUT / 'fields.pvd'} and {OUT / 'outputs.csv'}"
        assert kept in capsys.readouterr().err
        assert (frame_times()[-1], len(rows()), (OUT / "solve.json").exists()) == (0.51, 53, False)
        assert pv.read(max(OUT.glob("fields/*")))["u"] == pytest.approx(exact, abs=0.001)
        assert (OUT / "solve.state").exists() == bool(more)
        if more:
            assert solve(0.4, *words, "--continue")["resumed"] == 0.2
            assert json.loads((OUT / "solve.json").read_text())["resumed"] == 0.2


def test_an_output_that_fails_at_the_end_costs_no_field(capsys):
    Path("own.py").write_text("def late(field):\n    return float('nan') if field.time else 0\n")
    assert main([*SOLVE, "--set=time.end=0.1", "--set=outputs.functions.a=own.py:late"]) == 1
    assert "t = 0.1 are kept" in capsys.readouterr().err
    assert len(frame_times()) == 11
