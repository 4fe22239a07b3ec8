"""The command under what a notebook, a launcher or a batch job has left in the environment."""

import json
import os
import subprocess
import sys

import pytest
from jobs import MPIRUN, answer, answer_here, finish, start, write_study

SMALL = ("--set", "mesh.cells=8", "--set", "time.end=0.1", "--no-pictures")
LEFT_OVER = {"PMI_FD": 9, "PMI_RANK": 1, "PMI_SIZE": 4, "PMIX_NAMESPACE": "old", "PMIX_RANK": 1}


def test_petscs_own_options_and_left_over_variables_leave_a_solves_json_alone(tmp_path):
    options = "-log_view -snes_converged_reason"
    job = start("solve", *SMALL, "--out", tmp_path, "--json", PETSC_OPTIONS=options, **LEFT_OVER)
    code, out, err = finish(job)
    assert (code, out.count("\n"), "PETSc Performance Summary" in err) == (0, 1, True), err
    assert err.count("CONVERGED_FNORM_ABS") >= 10
    assert json.loads(out)["path"] == "tuned"
    assert str(answer_here("solve", *SMALL, "--out", tmp_path)["outputs"]) in out.replace('"', "'")


def test_options_that_stop_petsc_from_starting_are_named(tmp_path):
    job = start(
        "solve", *SMALL, "--out", tmp_path, PETSC_OPTIONS=f"-options_file {tmp_path}/absent"
    )
    code, out, err = finish(job)
    assert (code != 0, out, "PETSC_OPTIONS" in err) == (True, "", True), err


def test_ranks_start_on_this_node_within_a_slurm_step(tmp_path):
    (tmp_path / "srun").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "srun").chmod(0o755)
    slurm = {"JOB_ID": 7, "JOBID": 7, "NNODES": 1, "NODELIST": "localhost", "TASKS_PER_NODE": 1}
    slurm |= {"STEP_ID": 0, "STEP_NUM_TASKS": 1, "CPUS_PER_TASK": 2}
    variables = {f"SLURM_{name}": value for name, value in slurm.items()} | LEFT_OVER
    variables |= {"HYDRA_BOOTSTRAP": "slurm", "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    result = answer("pilot", write_study(tmp_path), "--ranks", 2, "--out", tmp_path, **variables)
    assert result["provenance"]["ranks"] == 2


def test_a_launcher_is_detected_among_the_variables_of_another():
    code = "import os; from mfmc.ensemble.parallel.world import world; "
    code += "assert (world().size, os.environ['PMIX_NAMESPACE']) == (2, 'old')"
    env = os.environ | {"PMIX_NAMESPACE": "old", "PMIX_RANK": "0", "OMPI_COMM_WORLD_SIZE": "4"}
    subprocess.run(
        [MPIRUN, "-n", "2", sys.executable, "-c", code], env=env, check=True, timeout=120
    )


@pytest.mark.parametrize("encoding", ["ascii", "latin-1"])
def test_letters_that_the_terminal_lacks_are_spelled(tmp_path, encoding):
    (tmp_path / "t.csv").write_text("model,correlation,cost,std\nfine,1,1,1\nΩ,0.99,0.01,1\n")
    job = start("plan", tmp_path / "t.csv", "--budget", 100, PYTHONIOENCODING=encoding)
    code, out, err = finish(job)
    assert (code, "alpha" in out, "Omega" in out) == (0, True, True), err
