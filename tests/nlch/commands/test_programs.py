"""Programs and failed samples in studies, as the commands show them."""

import json
import shlex
import sys

import pytest
from jobs import MPIRUN, answer, answer_here, finish, start, wait_for
from problems import ROOT

import mfmc
import nlch
from nlch.commands.cli import main

LAWS = """
inputs.a = { law = "uniform", low = 0, high = 1 }
inputs.b = { law = "uniform", low = 0, high = 1 }
"""
SIM = """{ x[NR] = $1 }
END {
    if (ENVIRON["PAUSE"]) system("sleep " ENVIRON["PAUSE"])
    if (x[which] > 0.8) { print "<b>diverged" > "/dev/stderr"; exit 1 }
    printf "%.17g\\n", x[1] ^ power + x[2] / 4
}
"""
PAIR = f"""{LAWS}
[ensemble]
budget = 40
pilot = 20
method = "mfmc"
on_failure = "Continue"
bounds = {{ output = "value", low = 0, high = 1.25 }}

[[fidelity]]
name = "fine"
command = ["awk", "-v", "which=1", "-v", "power=2", "-f", "sim.awk"]
cost = 1

[[fidelity]]
name = "coarse"
command = ["awk", "-v", "which=2", "-v", "power=1.8", "-f", "sim.awk"]
cost = 0.1
"""
SMALL = "mesh.cells = 12\ntime.step = 0.05\ntime.end = 0.1\nensemble.pilot = 10\n"


def write(folder, text):
    (folder / "sim.awk").write_text(SIM)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", None)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_killed_run_of_a_program_resumes_to_the_same_numbers(tmp_path, ranks):
    study, out = write(tmp_path, PAIR), tmp_path / "out"
    whole = nlch.estimate(nlch.load_study(study), ranks=1, progress=False)
    job = start("estimate", study, "--out", out, "--ranks", ranks, PAUSE=0.02)
    wait_for(job, out, lambda status: status.stage == "sampling" and status.stored > 50)
    job.kill()
    finish(job)
    resumed = nlch.estimate(nlch.load_study(study), out=out, ranks=1, progress=False)
    assert 0 < resumed.evaluated < whole.evaluated - 50
    assert resumed.outputs == whole.outputs
    assert resumed.failures.means == whole.failures.means
    assert [s.theta for s in resumed.failures.samples] == [s.theta for s in whole.failures.samples]


def test_failures_show_in_the_terminal_the_json_and_the_report(tmp_path, capfd):
    study, out = write(tmp_path, PAIR), tmp_path / "out"
    assert main(["estimate", str(study), f"--out={out}", "--ranks=1"]) == 0
    shown = capfd.readouterr().out
    for part in ("conditional", "a from 0.8", "theta", "whatever the failed", "stand-ins"):
        assert part in shown
    failures = json.loads((out / "result.json").read_text())["failures"]
    assert failures["means"]["value"]["low"] < 1 / 3 + 1 / 8 < failures["means"]["value"]["high"]
    page = (out / "report.html").read_text()
    assert "Mean of value, given success" in page
    assert "&lt;b&gt;diverged" in page
    assert (out / "figures" / "failures.png").exists()
    assert main([*shlex.split(failures["samples"][0]["command"])[1:], f"--out={out}"]) == 1
    assert (
        'fine failed: it ended with exit code 1; its stderr ends with "<b>'
        in capfd.readouterr().err
    )
    table = answer_here("pilot", study, "--out", out, "--ranks=1")["table"]
    assert answer_here("plan", table, "--budget=100")["chosen"]["cost"] == pytest.approx(100, abs=2)


@pytest.mark.parametrize("foreign_first", [True, False])
def test_a_program_and_our_solver_serve_each_other(tmp_path, foreign_first):
    program = """[[fidelity]]
name = "theirs"
command = ["awk", "NR % 3 == 1 { s += $1 } END { print 1 - s / 12 }"]
"""
    pair = [program, '[[fidelity]]\nname = "ours"\n'][:: 1 if foreign_first else -1]
    study = nlch.load_study(write(tmp_path, f"{SMALL}{pair[0]}cost = 1\n{pair[1]}cost = 0.1\n"))
    assert "the command awk" in str(study)
    result = nlch.estimate(study, 20, ranks=1, progress=False, out=tmp_path / "out")
    [(name, output)] = result.outputs.items()
    assert result.pilot[name][1].correlation > 0.9
    solved = nlch.solve(study, [1, 0, 0] * 4, fidelity="theirs")
    assert solved.outputs == {"value": pytest.approx(2 / 3, abs=1e-6)}
    if not foreign_first:
        assert name == "phase_fraction"
        return
    assert output.mean == pytest.approx(1 - 0.95 / 3, abs=4 * output.stderr)
    assert (output.limit, result.no_limit) == (None, "another program cannot be refined")
    assert "another program cannot be refined" in nlch.write_report(tmp_path / "out").read_text()
    with pytest.raises(mfmc.InputError, match="another program cannot be refined"):
        nlch.estimate(study, accuracy=0.01, ranks=1)


def test_the_phase_fraction_is_bounded_and_no_limit_is_claimed_after_failures(tmp_path):
    (tmp_path / "own.py").write_text(
        "def touchy(field):\n    return 1 / int(field.time == 0 or field.u.min() > -0.99)"
    )
    keys = 'outputs.functions.touchy = "own.py:touchy"\nensemble.on_failure = "continue"\n'
    keys += "time.end = 0.001\nmesh.cells = 12\nensemble.pilot = 10\n"
    study = nlch.load_study(write(tmp_path, f'{keys}[[fidelity]]\nname = "fine"\ncost = 1'))
    result = nlch.estimate(study, 40, ranks=1, progress=False)
    [(name, bracket)] = result.failures.means.items()
    assert name == "phase_fraction"
    assert 0 < bracket.low < result.interval[0] < result.interval[1] < bracket.high < 1
    assert "on_failure" in result.no_limit
    with pytest.raises(mfmc.InputError, match="on_failure"):
        nlch.estimate(study, accuracy=0.01, ranks=1)


@pytest.mark.slow
@pytest.mark.parametrize("outer", [False, True])
def test_an_mpi_program_is_a_job_of_its_own_within_our_ranks(tmp_path, outer):
    (tmp_path / "sim.py").write_text(
        "import sys\nfrom mpi4py import MPI\nsize = MPI.COMM_WORLD.allreduce(1)\n"
        "if MPI.COMM_WORLD.rank == 0:\n    open(sys.argv[1], 'w').write(str(size))"
    )
    command = json.dumps([MPIRUN, "-n", 3, sys.executable, "sim.py", "{output}"])
    study = write(tmp_path, f'{LAWS}[[fidelity]]\nname = "mpi"\ncommand = {command}\ntimeout = 60')
    words = ["pilot", study, "--samples=3", "--out", tmp_path / "out"]
    answer(*words, before=[MPIRUN, "-n", "2"]) if outer else answer(*words, "--ranks=2")
    answer_here("status", tmp_path / "out", "--csv", tmp_path / "all.csv")
    rows = (tmp_path / "all.csv").read_text().splitlines()[1:]
    assert [row.rpartition(",")[2] for row in rows] == ["3.0"] * 3


def test_the_example_gives_the_exact_solution():
    study = nlch.load_study(ROOT / "runs" / "program.toml")
    assert nlch.solve(study, [1, 1]).outputs["position"] == pytest.approx(-0.7334045, abs=1e-6)


def test_a_program_gets_the_seed_that_is_given(tmp_path):
    study = write(tmp_path, f'{LAWS}[[fidelity]]\nname = "s"\ncommand = ["echo", "{{seed}}"]')
    assert nlch.solve(nlch.load_study(study), [0, 0], seed=77).outputs == {"value": 77}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('command = "./sim {input}"', "command must be a list"),
        ('command = ["./none"]', "fidelity f: there is no program"),
        ('command = ["cat"]\nfunction = "f.py:f"', "only one of command and function"),
        ('command = ["cat"]\nmesh.cells = 8', "takes no overrides"),
        ('function = "f.py:f"\ntimeout = 5', "timeout belongs to a command"),
        ('command = ["cat"]\ntimout = 5', "the nearest valid one is timeout"),
        ('command = ["cat"]\n[ensemble]\non_failure = "skip"', "'stop' or 'continue'"),
        ('command = ["cat"]\n[ensemble]\nbounds = {output = "v"}', "must give v a low"),
    ],
)
def test_bad_keys_are_named(tmp_path, keys, message):
    with pytest.raises(mfmc.InputError, match=message):
        nlch.load_study(write(tmp_path, f'{LAWS}[[fidelity]]\nname = "f"\n{keys}')).models()
