"""The ensemble commands under a real mpirun, real signals and a real limit on the disk."""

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

RUNS = Path(__file__).parents[3] / "runs"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def unbroken(study):
    return answer_here("estimate", study, "--ranks", 1, "--out", study.parent / "unbroken")


def test_the_answer_has_the_documented_fields(unbroken):
    output = unbroken["outputs"]["value"]
    assert abs(output["mean"] - math.exp(0.125)) < 4 * output["stderr"]
    solves = [n for model, n in unbroken["samples"].items() if model != "fitted"]
    assert unbroken["evaluated"] == 40 + sum(solves) + sum(unbroken["training"].values())
    assert unbroken["seconds"]["sampling"] > 0


@pytest.mark.parametrize(
    ("ranks", "outer"), [(2, True), pytest.param(5, False, marks=pytest.mark.slow)]
)
def test_all_ranks_solve_and_their_number_changes_no_bit(study, unbroken, tmp_path, ranks, outer):
    words, before = ((), (MPIRUN, "-n", str(ranks))) if outer else (("--ranks", ranks), ())
    log = tmp_path / "log"
    result = answer("estimate", study, *words, "--out", tmp_path, before=before, LOG=log)
    assert result["outputs"] == unbroken["outputs"]
    assert set(log.read_text().split()) == set(map(str, range(ranks)))


@pytest.mark.parametrize(
    ("how", "ranks"),
    [
        (signal.SIGKILL, 2),
        (signal.SIGTERM, 1),
        pytest.param(signal.SIGINT, 2, marks=pytest.mark.slow),
    ],
)
def test_a_killed_run_resumes_and_ends_as_an_unbroken_one(study, unbroken, tmp_path, how, ranks):
    def heed_interrupts():  # A test run in the background starts with them ignored.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    words = ("estimate", study, "--out", tmp_path)
    job = start(*words, "--ranks", ranks, PAUSE=0.05, preexec_fn=heed_interrupts)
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


def test_a_long_solve_on_rank_0_neither_starves_the_others_nor_delays_saving(study, tmp_path):
    words = ("estimate", study, "--method", "mc", "--samples", 50, "--out", tmp_path)
    job = start(*words, "--ranks", 2, STUCK=0)
    try:
        wait_for(job, tmp_path, lambda status: status.stored == 49)
    finally:
        job.kill()
        finish(job)


@pytest.mark.parametrize(
    ("words", "fault", "code", "message"),
    [
        ((), {"FAILING": 1}, 1, "Repeat it with: nlch solve"),
        ((), {"FAILING": 0, "STUCK": 1}, 1, "RuntimeError: diverged"),
        ((), {"CRASHING": 1}, 1, "a rank was killed or crashed"),
        ((), {"BROKEN_IMPORT": 1}, 2, "on rank 1: fidelity fine"),
        (("--tolerance", 1e-30), {}, 2, "raise the tolerance"),
    ],
)
def test_a_fault_on_any_rank_ends_the_job_with_one_message(
    study, tmp_path, words, fault, code, message
):
    job = start("estimate", study, *words, "--ranks", 2, "--out", tmp_path, "--json", **fault)
    found, out, err = finish(job)
    assert (found, out, err.count(message)) == (code, "", 1), err


def test_the_phase_field_problem_gives_the_same_bits_on_two_ranks(tmp_path):
    words = ["estimate", "--set", "mesh.cells=16", "--set", "time.end=0.05"]
    words += ["--method", "mc", "--samples", 12]
    answer_here(*words, "--ranks", 1, "--out", tmp_path / "1")
    answer(*words, "--ranks", 2, "--out", tmp_path / "2")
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


def test_the_library_gives_every_rank_the_result_or_the_error():
    script = """if True:
        import numpy, scipy.stats, mfmc
        from mpi4py import MPI
        def prepare():
            assert MPI.COMM_WORLD.rank == 0, "no licence"
        arguments = {"inputs": [scipy.stats.norm()], "samples": 99, "method": "mc"}
        # A collective `prepare` only has to outwait it.
        mfmc.ensemble.parallel.ranks._HEAD_START = 0.1
        model = mfmc.Model("f", numpy.sum, prepare=MPI.COMM_WORLD.barrier)
        mean = mfmc.estimate([model], **arguments).mean
        try:
            mfmc.estimate([mfmc.Model("f", numpy.sum, prepare=prepare)], **arguments)
        except mfmc.ComputationError as error:
            outcomes = MPI.COMM_WORLD.allgather((mean, str(error)))
        assert outcomes[0] == outcomes[1] and "on rank 1" in outcomes[0][1], outcomes
    """
    subprocess.run([MPIRUN, "-n", "2", sys.executable, "-c", script], check=True, timeout=120)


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


def test_the_slurm_script_runs_its_arguments_on_the_allocation(study, unbroken, tmp_path):
    (tmp_path / ".venv").symlink_to(Path(sys.executable).parents[1])
    allocation = ["env", "SLURM_NTASKS=2", f"SLURM_SUBMIT_DIR={tmp_path}", RUNS / "slurm.sh"]
    words = ["estimate", study, "--json"]
    done = subprocess.run([*allocation, *words], capture_output=True, check=True, timeout=120)
    result = json.loads(done.stdout)
    assert (result["outputs"], result["provenance"]["ranks"]) == (unbroken["outputs"], 2)
