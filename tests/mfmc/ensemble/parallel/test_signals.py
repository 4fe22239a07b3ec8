"""No sample that a signal may have spoilt is stored, whatever the model makes of the signal."""

import contextlib
import signal
import sqlite3
import subprocess
import sys

import numpy as np
import pytest
import scipy.stats

import mfmc

FEW = {"samples": 8, "method": "mc", "progress": False}
LAWS = [scipy.stats.uniform(1, 1)]
PLAIN = mfmc.Model("f", lambda t: t[0])


def stored(folder):
    with contextlib.closing(sqlite3.connect(folder / "samples.sqlite")) as store:
        return [np.frombuffer(v)[0] for (v,) in store.execute("SELECT outputs FROM evaluations")]


@contextlib.contextmanager
def handled(number, handler):
    previous = signal.signal(number, handler)
    try:
        yield
        assert signal.getsignal(number) is handler
    finally:
        signal.signal(number, previous)


def swallowing(number, *, fails=False):
    calls = []

    def function(theta):
        calls.append(theta)
        if len(calls) != 4:
            return theta[0]
        with contextlib.suppress(BaseException):
            signal.raise_signal(number)
        return np.nan if fails else 0.0

    return mfmc.Model("f", function, version="1")


@pytest.mark.parametrize("fails", [False, True])
@pytest.mark.parametrize(
    ("number", "handler", "error"),
    [
        (signal.SIGINT, signal.default_int_handler, KeyboardInterrupt),
        (signal.SIGTERM, lambda *_: sys.exit(143), SystemExit),
    ],
)
def test_a_swallowed_signal_stops_the_run(tmp_path, number, handler, error, fails):
    model = swallowing(number, fails=fails)
    with handled(number, handler), pytest.raises(error):
        mfmc.estimate([model], LAWS, **FEW, out=tmp_path)
    assert min(stored(tmp_path)) >= 1
    resumed = mfmc.estimate([model], LAWS, **FEW, out=tmp_path)
    assert resumed.mean == mfmc.estimate([PLAIN], LAWS, **FEW).mean


def test_a_sample_is_made_again_if_the_program_survives_the_signal():
    with handled(signal.SIGTERM, lambda *_: None):
        result = mfmc.estimate([swallowing(signal.SIGTERM)], LAWS, **FEW)
    assert result.mean == mfmc.estimate([PLAIN], LAWS, **FEW).mean


def test_prepare_cannot_swallow_it_either():
    def prepare():
        with contextlib.suppress(BaseException):
            signal.raise_signal(signal.SIGINT)

    with handled(signal.SIGINT, signal.default_int_handler), pytest.raises(KeyboardInterrupt):
        mfmc.estimate([mfmc.Model("f", lambda t: t[0], prepare=prepare)], LAWS, **FEW)


SCRIPT = """
import os, signal, sys, time, scipy.stats, mfmc
signal.signal(signal.SIGINT, signal.default_int_handler)
calls = []
def by_shell(t):  # The script leads a process group of its own, to which the shell sends Ctrl-C.
    calls.append(t)
    return 0.0 if os.system("kill -INT 0" if len(calls) == 4 else "true") else t[0]
def on_rank_1(t):
    time.sleep(0.02)
    if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK")) == "0":
        return t[0]
    signal.raise_signal(signal.SIGINT)
    return 0.0
model = mfmc.Model("f", globals()[sys.argv[1]], version="1")
try:
    mfmc.estimate([model], [scipy.stats.uniform(1, 1)], samples=16, method="mc", out="out")
except KeyboardInterrupt:
    print("stopped")
"""


@pytest.mark.parametrize(
    ("launcher", "model"), [([], "by_shell"), (["mpiexec", "-n", "2"], "on_rank_1")]
)
def test_an_interrupt_that_python_does_not_raise_stops_the_run(tmp_path, launcher, model):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [*launcher, sys.executable, "script.py", model],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
        start_new_session=True,
        check=True,
    )
    assert "stopped" in done.stdout
    assert min(stored(tmp_path / "out")) >= 1
