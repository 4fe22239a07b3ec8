"""The ensemble commands under a real mpirun, real signals and a real limit on the disk."""

import contextlib
import csv
import json
import math
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from jobs import MPIRUN, answer, answer_here, finish, start, wait_for, write_study

import mfmc
from nlch.commands.cli import main

# Drawing a report takes longer than these runs. Commands in other processes still do it.
pytestmark = pytest.mark.usefixtures("no_reports_in_module")

RUNS = Path(__file__).parents[3] / "runs"

# Rank 0 would otherwise wait 5 s for a rank that the test has made hang.
SHORT_WAIT = """
if os.environ.get("STUCK") == "1" and "PMI_RANK" in os.environ:
    from mfmc.ensemble.parallel import ranks
    ranks._STOP_TIMEOUT_SECONDS /= 10
"""


@contextlib.contextmanager
def time_limit(seconds):
    """Fail the test if ranks that this process has spawned hang."""
    previous = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("the job hangs"))
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, previous)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("study"))
    with study.with_name("models.py").open("a") as models:
        models.write(SHORT_WAIT)
    return study


@pytest.fixture(scope="module")
def unbroken(study):
    return answer_here("estimate", study, "--ranks", 1, "--out", study.parent / "unbroken")


def test_the_answer_has_the_documented_fields(unbroken):
    output = unbroken["outputs"]["value"]
    assert abs(output["mean"] - math.exp(0.125)) < 4 * output["stderr"]
    solves = [n for model, n in unbroken["samples"].items() if model != "fitted"]
    assert unbroken["evaluated"] == 40 + sum(solves) + sum(unbroken["training"].values())
    assert unbroken["seconds"]["sampling"] > 0


def test_all_ranks_of_the_slurm_script_solve_and_change_no_bit(study, unbroken, tmp_path):
    (tmp_path / ".venv").symlink_to(Path(sys.executable).parents[1])
    log = tmp_path / "log"
    allocation = ["env", "SLURM_NTASKS=2", f"SLURM_SUBMIT_DIR={tmp_path}", f"LOG={log}"]
    command = [*allocation, RUNS / "slurm.sh", "estimate", study, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    result = json.loads(done.stdout)
    assert (result["outputs"], result["provenance"]["ranks"]) == (unbroken["outputs"], 2)
    assert set(log.read_text().split()) == {"0", "1"}


@pytest.mark.slow
def test_all_spawned_ranks_solve_and_their_number_changes_no_bit(study, unbroken, tmp_path):
    log = tmp_path / "log"
    result = answer("estimate", study, "--ranks", 5, "--out", tmp_path, LOG=log)
    assert result["outputs"] == unbroken["outputs"]
    assert set(log.read_text().split()) == set("01234")


@pytest.mark.parametrize(
    ("how", "ranks"),
    [
        (signal.SIGKILL, 2),
        (signal.SIGTERM, 1),
        pytest.param(signal.SIGINT, 2, marks=pytest.mark.slow),
    ],
)
def test_a_killed_run_resumes_and_ends_as_an_unbroken_one(study, unbroken, tmp_path, how, ranks):
    def default_sigint():  # A test run in the background starts with SIGINT ignored.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    words = ("estimate", study, "--out", tmp_path)
    job = start(*words, "--ranks", ranks, PAUSE=0.05, preexec_fn=default_sigint)
    seen = wait_for(job, tmp_path, lambda s: s.stage == "sampling" and s.samples["fine"]["done"])
    job.send_signal(how)
    code, out, _ = finish(job)
    assert (seen.state, code != 0, out) == ("running", True, "")
    resumed = answer_here(*words, "--ranks", 1)
    assert resumed["outputs"] == unbroken["outputs"]
    assert 0 < resumed["evaluated"] <= unbroken["evaluated"] - seen.stored


@pytest.mark.slow
def test_a_full_disk_ends_the_run_and_loses_nothing_saved(study, unbroken, tmp_path):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (64_000, 64_000))

    words = ("estimate", study, "--ranks", 1, "--out", tmp_path)
    code, out, err = finish(start(*words, preexec_fn=fill_disk))
    assert (code, out, "make room" in err) == (1, "", True)
    resumed = answer_here(*words)
    assert resumed["outputs"] == unbroken["outputs"]
    assert resumed["evaluated"] < unbroken["evaluated"]


@pytest.mark.parametrize(
    ("words", "fault", "code", "message"),
    [
        ((), {"FAILING": 1}, 1, "Repeat it with: nlch solve"),
        ((), {"FAILING": 0, "STUCK": 1}, 1, "RuntimeError: diverged"),
        ((), {"CRASHING": 1}, 1, "died of signal 9"),
        ((), {"BROKEN_IMPORT": 1}, 2, "on rank 1: fidelity fine"),
        (("--tolerance", 1e-30), {}, 2, "raise the tolerance"),
    ],
)
def test_a_fault_on_any_rank_ends_the_job_with_one_message(
    study, tmp_path, monkeypatch, capfd, words, fault, code, message
):
    for name, rank in fault.items():
        monkeypatch.setenv(name, str(rank))
    words = ["estimate", study, *words, "--ranks", 2, "--out", tmp_path, "--json"]
    with time_limit(120):
        found = main(list(map(str, words)))
    out, err = capfd.readouterr()
    assert (found, out, err.count(message), "Traceback" in err) == (code, "", 1, False), err


def test_the_phase_field_problem_gives_the_same_bits_on_two_ranks(tmp_path, capfd):
    words = ["estimate", "--set", "mesh.cells=16", "--set", "time.end=0.05"]
    words += ["--method", "mc", "--samples", 12]
    answer_here(*words, "--ranks", 1, "--out", tmp_path / "1")
    with time_limit(120):
        answer_here(*words, "--ranks", 2, "--out", tmp_path / "2")
    assert "Traceback" not in capfd.readouterr().err
    one, two = (mfmc.load(tmp_path / n).estimate.outputs["phase_fraction"] for n in "12")
    assert (one.fine_values, one.interval) == (two.fine_values, two.interval)
    assert len(list(mfmc.attachments(tmp_path / "2"))) == 12


@pytest.mark.parametrize(
    "variables",
    [{"OMPI_COMM_WORLD_SIZE": 4, "PMIX_RANK": 0, "PMIX_NAMESPACE": 1}, {"SLURM_STEP_NUM_TASKS": 4}],
)
def test_the_launcher_of_another_mpi_is_recognised(study, tmp_path, variables):
    out = tmp_path / "out"
    code, _, err = finish(start("estimate", study, "--out", out, **variables))
    assert (code, "different MPI" in err, out.exists()) == (2, True, False)


LIBRARY_SCRIPT = """
import json, time, numpy, scipy.stats, mfmc
from mfmc.ensemble.parallel import ranks
from mpi4py import MPI

RANK, found = MPI.COMM_WORLD.rank, {}

def estimate(model, samples, **more):
    return mfmc.estimate([model], [scipy.stats.norm()], samples=samples, method="mc", **more)

def licensed_on_rank_0():
    assert RANK == 0, "no licence"

def slow_on_rank_0(theta):
    deadline = time.monotonic() + 60
    while RANK == 0 and found.get("stored", 0) < 49 and time.monotonic() < deadline:
        time.sleep(0.05)
        found["stored"] = mfmc.status("out").stored
    return theta[0]

ranks._HEAD_START_SECONDS /= 300  # A collective `prepare` has to wait that long for rank 1.
found["mean"] = estimate(mfmc.Model("f", numpy.sum, prepare=MPI.COMM_WORLD.barrier), 99).mean
try:
    estimate(mfmc.Model("f", numpy.sum, prepare=licensed_on_rank_0), 99)
except mfmc.ComputationError as error:
    found["error"] = str(error)
estimate(mfmc.Model("f", slow_on_rank_0, version="1"), 50, out="out")
with open(f"rank{RANK}.json", "w") as file:
    json.dump(found, file)
"""


@pytest.fixture(scope="module")
def library_on_two_ranks(tmp_path_factory):
    """What each rank found in `LIBRARY_SCRIPT`."""
    folder = tmp_path_factory.mktemp("library")
    command = [MPIRUN, "-n", "2", sys.executable, "-c", LIBRARY_SCRIPT]
    subprocess.run(command, cwd=folder, check=True, timeout=120)
    return [json.loads((folder / f"rank{rank}.json").read_text()) for rank in (0, 1)]


def test_the_library_gives_every_rank_the_result_or_the_error(library_on_two_ranks):
    first, second = library_on_two_ranks
    assert (first["mean"], first["error"]) == (second["mean"], second["error"])
    assert "on rank 1" in first["error"]


def test_a_long_solve_on_rank_0_neither_starves_the_others_nor_delays_saving(library_on_two_ranks):
    assert library_on_two_ranks[0]["stored"] == 49  # Of 50, while rank 0 was in its first.


def test_plan_reads_the_pilots_table_and_agrees_with_estimate(study, tmp_path):
    shared = (study, "--ranks", 1, "--out", tmp_path)
    chosen = answer_here("plan", answer_here("pilot", *shared)["table"], "--budget", 200)["chosen"]
    result = answer_here("estimate", *shared, "--method", "MFMC")
    assert result["samples"] == dict(zip(["fine", "=1+1"], chosen["samples"], strict=True))
    assert chosen["models"] == ["fine", "=1+1"]
    assert result["evaluated"] == sum(chosen["samples"])
    status = answer_here("status", tmp_path, "--csv", tmp_path / "samples.csv")
    with (tmp_path / "samples.csv").open() as file:
        assert len(list(csv.DictReader(file))) == status["stored"] == 40 + result["evaluated"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--method", "mfcm"), "no method 'mfcm'"),
        (("--set", "ensemble.method=mfcm"), "try mfmc"),
        (("--set", "ensemble.tolerance=1"), "only one of ensemble.budget and ensemble.tolerance"),
        (("--set", "ensemble.quantiles=[5]"), "ensemble.quantiles must be < 1"),
        (("--budget", "0.5"), "the least that works is 1"),
        (("--samples", "5"), "needs the method mc"),
    ],
)
def test_bad_input_exits_with_2_and_stores_nothing(study, tmp_path, capsys, words, message):
    assert main(["estimate", str(study), "--ranks", "1", "--out", str(tmp_path / "o"), *words]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "o").exists()


def test_the_example_without_dolfinx_finds_its_known_mean(tmp_path, capsys):
    words = ["estimate", str(RUNS / "any_model.toml"), "--budget", "0.5", "--ranks", "1"]
    assert main([*words, "--out", str(tmp_path)]) == 0
    assert "95% interval" in capsys.readouterr().out
    position = mfmc.load(tmp_path).estimate.outputs["position"]
    exact = math.exp(-0.3) * (math.sin(6) - math.sin(3)) / 3
    # Its costs are measured, so the plan varies from run to run; hence the wide margin.
    assert abs(position.mean - exact) < 3 * (position.interval[1] - position.interval[0])
    assert position.exceedances[0].threshold == 0.5
