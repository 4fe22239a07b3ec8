"""Ctrl-C, with real signals, in Python code and in compiled code that Python cannot interrupt."""

import ctypes
import os
import signal
import sys
import time

import psutil
import pytest
from jobs import MPIRUN, finish, start

import mfmc
import nlch
from nlch.launch.interrupts import reliable_interrupts

# Each rank finishes two samples, and then never comes back unless it is interrupted or killed.
MODEL = """
import os, pathlib, subprocess, time
import mfmc

def f(theta):
    here, how = pathlib.Path(os.environ["HERE"]), os.environ["HOW"]
    rank = os.environ.get("PMI_RANK", "0")
    with open(here / f"calls{rank}", "a") as file:
        file.write(".")
    if (here / f"calls{rank}").stat().st_size <= 2:
        time.sleep(0.11)  # Long enough for batches of one.
        return theta[0]
    while mfmc.status(here / "out").stored < 2:
        time.sleep(0.05)
    if how == "program":
        subprocess.Popen(["sleep", "300"], start_new_session=True)
    while how == "swallowing":
        try:
            (here / f"stuck{rank}").touch()
            time.sleep(3600)
        except KeyboardInterrupt:
            pass
    (here / f"stuck{rank}").touch()
    if how == "caller":
        os.kill(int(os.environ["CALLER"]), 2)
    return sum(range(10**15)) if how == "C" else time.sleep(3600)
"""
STUDY = """
inputs.a = { law = "uniform", low = 0, high = 1 }
fidelity = [{ name = "fine", function = "model.py:f" }]
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.fixture(autouse=True)
def _default_sigint_handler():
    """A test run in the background starts with SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def wait_until(ready):
    for _ in range(2400):
        if ready():
            return
        time.sleep(0.05)
    raise AssertionError("waited in vain")


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def stuck_job(study, how, words, before):
    """A running `nlch estimate` whose rank 0 hangs as `how` says, and the processes below it."""
    folder = study.parent
    words = ("estimate", study, "--method", "mc", "--samples", 99, "--out", folder / "out", *words)
    job = start(*words, before=before, preexec_fn=os.setsid, HERE=folder, HOW=how, TMPDIR=folder)
    wait_until(lambda: (folder / "stuck0").exists() or job.poll() is not None)
    return job, psutil.Process(job.pid).children(recursive=True)


@pytest.mark.parametrize(
    ("how", "words", "before"),
    [
        ("program", ("--ranks", 1), ()),
        ("C", ("--ranks", 1), ()),
        ("C", ("--ranks", 2), ()),
        ("C", (), (MPIRUN, "-n", "2")),
        pytest.param("swallowing", ("--ranks", 1), (), marks=pytest.mark.slow),
        pytest.param("program", ("--ranks", 2), (), marks=pytest.mark.slow),
        pytest.param("program", (), (MPIRUN, "-n", "2"), marks=pytest.mark.slow),
    ],
)
def test_ctrl_c_gives_130_keeps_the_samples_and_leaves_no_process(study, how, words, before):
    job, started = stuck_job(study, how, words, before)
    os.killpg(job.pid, signal.SIGINT)  # As a terminal does.
    code, _, err = finish(job)
    assert (code, err.count("nlch: interrupted")) == (130, 1), err
    wait_until(lambda: not any(map(alive, started)))
    status = mfmc.status(study.parent / "out")
    assert (status.stored >= 2, status.failures) == (True, [])


def start_with_numpy(folder, code):
    """Start a command that runs this code in place of NumPy's import, and so reaches it at once."""
    (folder / "numpy.py").write_text(code)
    path = os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])
    return start("init", folder / "study.toml", PYTHONPATH=path)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_other_signals_end_the_command_as_they_would_any_program(tmp_path, number):
    stuck = tmp_path / "stuck"
    job = start_with_numpy(tmp_path, f"open({str(stuck)!r}, 'w').close()\nsum(range(10**15))")
    wait_until(lambda: stuck.exists() or job.poll() is not None)
    started = psutil.Process(job.pid).children(recursive=True)
    job.send_signal(number)
    assert started
    assert finish(job)[0] == -number
    wait_until(lambda: not any(map(alive, started)))


def test_ctrl_c_during_an_import_gives_no_traceback(tmp_path):
    code = (
        "import signal\ntry:\n    signal.raise_signal(2)\n"
        "except KeyboardInterrupt:\n    raise ImportError('as an extension would')\n"
    )
    assert finish(start_with_numpy(tmp_path, code)) == (130, "", "nlch: interrupted\n")


def test_the_library_raises_keyboard_interrupt_and_ends_its_ranks(study, monkeypatch):
    for name, value in {"HERE": study.parent, "HOW": "caller", "CALLER": os.getpid()}.items():
        monkeypatch.setenv(name, str(value))
    # Only one rank may send the signal, as a second would land in pytest.
    model = study.with_name("model.py")
    model.write_text(MODEL.replace('how == "caller"', 'rank == "0"'))
    out, before = study.parent / "out", set(psutil.Process().children(recursive=True))
    with pytest.raises(KeyboardInterrupt):
        nlch.estimate(nlch.load_study(study), samples=99, method="mc", ranks=2, out=out)
    assert set(psutil.Process().children(recursive=True)) <= before
    assert mfmc.status(out).stored >= 2


def wrapped():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise RuntimeError("error code 101") from None


def dropped_by_a_callback():
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
    wait_until(lambda: False)


@pytest.mark.parametrize("work", [wrapped, dropped_by_a_callback])
def test_an_interrupt_that_a_library_mislays_is_raised_all_the_same(work):
    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt) as caught, reliable_interrupts():
        work()
    assert (work is wrapped) != any(entry.name == "wait_until" for entry in caught.traceback)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert sys.unraisablehook is hook
