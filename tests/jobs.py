"""Running `nlch` as its users do, on a study of Python functions that a test can disturb."""

import contextlib
import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import mfmc
from nlch.commands.cli import main

MPIRUN = str(Path(sys.executable).with_name("mpirun"))
NLCH = [sys.executable, "-m", "nlch"]

# The environment is no part of a model's fingerprint, so a disturbed run can be resumed.
MODELS = """
import math, os, signal, time

def rank():
    return os.environ.get("PMI_RANK", "0")

if os.environ.get("BROKEN_IMPORT") == rank():
    raise ImportError("no such library here")

def fine(x):
    print("chatter on stdout")
    if log := os.environ.get("LOG"):
        with open(log, "a") as file:
            file.write(rank() + "\\n")
    time.sleep(3600 if os.environ.get("STUCK") == rank() else float(os.environ.get("PAUSE", 0)))
    if os.environ.get("FAILING") == rank():
        raise RuntimeError("diverged")
    if os.environ.get("CRASHING") == rank():
        os.kill(os.getpid(), signal.SIGKILL)
    return math.exp(x[0] + x[1] / 2)

def coarse(x):
    return 1 + x[0] + x[1] / 2 + x[0] ** 2 / 2
"""
STUDY = """
[inputs]
a = { law = "normal", mean = 0, std = 0.4 }
b = { law = "normal", mean = 0, std = 0.6 }

[ensemble]
budget = 200
pilot = 20

[[fidelity]]
name = "fine"
function = "models.py:fine"
cost = 1

[[fidelity]]
name = "=1+1"
function = "models.py:coarse"
cost = 0.05
"""


def write_study(folder):
    (folder / "models.py").write_text(MODELS)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def start(*words, before=(), preexec_fn=None, **environment):
    return subprocess.Popen(
        [*before, *NLCH, *map(str, words)],
        env=os.environ | {key: str(value) for key, value in environment.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=preexec_fn,
    )


def finish(job):
    """The exit code, stdout and stderr. A job that hangs fails the test."""
    try:
        out, err = job.communicate(timeout=120)
    finally:
        job.kill()
    assert "Traceback" not in err
    return job.returncode, out, err


def answer(*words, **options):
    code, out, err = finish(start(*words, "--json", **options))
    assert code == 0, err
    return json.loads(out)


def answer_here(*words):
    """The same in this process, which saves seconds."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([*map(str, words), "--json"]) == 0
    return json.loads(out.getvalue())


def wait_for(job, folder, ready):
    """The status of a live job, once `ready` holds for it."""
    for _ in range(2400):
        assert job.poll() is None, job.communicate()
        try:
            if ready(status := mfmc.status(folder)):
                return status
        except mfmc.InputError:
            pass  # The store is not there yet.
        time.sleep(0.05)
    job.kill()
    raise AssertionError("the job made no progress")
