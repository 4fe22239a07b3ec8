"""Starting ranks for one job, and bringing back its result or its error."""

import codecs
import contextlib
import ctypes
import math
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mfmc import ComputationError, InputError
from mfmc.ensemble.progress import WATCHED, watched
from nlch.launch import parcel
from nlch.threads import ONE_THREAD

_PR_SET_PDEATHSIG = 1


def cores() -> int:
    """Those that this process may use, within a container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        count = min(count or 1, math.ceil(quota / period))
    return count or 1


def spawn[T](job: Callable[[Any], T], ranks: int) -> T:
    """Call `job(comm)` on so many new ranks. Returns rank 0's result, or raises its error.

    All that the ranks print goes to this process's stderr.
    """
    with tempfile.TemporaryDirectory(prefix="nlch-") as name:
        folder = Path(name)
        parcel.pack(job, folder / parcel.JOB)
        command = [_launcher(), "-n", str(ranks), sys.executable, "-P", "-m", "nlch.launch.worker"]
        code = _run([*command, name])
        if not (folder / parcel.OUTCOME).exists():
            raise ComputationError(
                f"a rank was killed or crashed (code {code}); "
                "the same command goes on from what was saved"
            )
        result, error = pickle.loads((folder / parcel.OUTCOME).read_bytes())
    if error:
        raise error
    return result


def _launcher() -> str:
    # The launcher beside this Python is the one that belongs to its mpi4py.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec", path=path) or shutil.which("mpirun", path=path)
    if not launcher:
        raise InputError("found no mpiexec or mpirun; load your MPI, or use one rank")
    return launcher


def _run(command: list[str]) -> int:
    # Open MPI otherwise refuses more ranks than physical cores.
    extra = {"OMPI_MCA_rmaps_base_oversubscribe": "1"}
    extra["PRTE_MCA_rmaps_default_mapping_policy"] = ":oversubscribe"
    if watched():
        extra[WATCHED] = "1"
    reading, writing = os.pipe()
    with _sigterm_as_exit(), open(reading, "rb", buffering=0) as pipe:
        with open(writing, "wb") as output:
            launcher = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=extra | dict(os.environ) | ONE_THREAD | {"PYTHONIOENCODING": "utf-8"},
                preexec_fn=_die_with_parent if sys.platform == "linux" else None,
            )
        try:
            # Through sys.stderr, which a notebook shows in the cell.
            for text in codecs.iterdecode(iter(lambda: pipe.read(4096), b""), "utf-8", "replace"):
                print(text, end="", file=sys.stderr, flush=True)
            return launcher.wait()
        finally:
            launcher.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                launcher.wait(5)
            launcher.kill()


@contextlib.contextmanager
def _sigterm_as_exit() -> Iterator[None]:
    """So that the ranks are ended in good order."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, previous or signal.SIG_DFL)
        yield


def _die_with_parent() -> None:
    """Else `kill -9` of the command would leave its ranks at work, holding the store."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
