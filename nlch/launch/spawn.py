"""Starting ranks for one job, and bringing back its result or its error."""

import codecs
import contextlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import psutil

from mfmc import ComputationError, InputError
from mfmc.ensemble.evaluation.progress import WATCHED, watched
from mfmc.ensemble.parallel.launchers import without_launcher
from nlch.environment import own_settings
from nlch.launch import serialization
from nlch.launch.processes import descendants, die_with_parent, kill
from nlch.resources import cores

__all__ = ["cores", "spawn"]

_WORKER = "nlch.launch.worker"
_GRACE = 0.7  # Seconds for rank 0 to save its samples after Ctrl-C.

# Open MPI otherwise refuses more ranks than physical cores.
_OVERSUBSCRIBE = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def spawn[T](job: Callable[[Any], T], ranks: int) -> T:
    """Call `job(comm)` on so many new ranks. Returns rank 0's result, or raises its error.

    All that the ranks print goes to this process's stderr.
    """
    with tempfile.TemporaryDirectory(prefix="nlch-") as name:
        folder = Path(name)
        serialization.pack(job, folder / serialization.JOB)
        command = [_launcher(), "-n", str(ranks), sys.executable, "-P", "-m", _WORKER, name]
        code = _run(command)
        if not (folder / serialization.OUTCOME).exists():
            raise ComputationError(
                f"a rank was killed or crashed (code {code}); "
                "the same command goes on from what was saved"
            )
        result, error = pickle.loads((folder / serialization.OUTCOME).read_bytes())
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


def _environment() -> dict[str, str]:
    # The ranks share a temporary folder, so they start on this node.
    kept = without_launcher(on_this_node=True)
    own = own_settings() | {"PYTHONIOENCODING": "utf-8"}
    return _OVERSUBSCRIBE | kept | own | ({WATCHED: "1"} if watched() else {})


def _run(command: list[str]) -> int:
    reading, writing = os.pipe()
    with _sigterm_as_exit(), open(reading, "rb", buffering=0) as pipe:
        with open(writing, "wb") as output:
            launcher = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=_environment(),
                preexec_fn=die_with_parent if sys.platform == "linux" else None,
            )
        try:
            # Through sys.stderr, which a notebook shows in the cell.
            for text in codecs.iterdecode(iter(lambda: pipe.read(4096), b""), "utf-8", "replace"):
                print(text, end="", file=sys.stderr, flush=True)
            return launcher.wait()
        except BaseException:
            _stop(launcher)
            raise


def _stop(launcher: subprocess.Popen[bytes]) -> None:
    """Interrupt the ranks, and kill what is left after a moment."""
    deadline, started = time.monotonic() + _GRACE, descendants(launcher.pid)
    try:
        # Not through the launcher, which may have had Ctrl-C already, and kills at a second one.
        for process in started:
            with contextlib.suppress(psutil.Error):
                if _WORKER in process.cmdline():
                    process.send_signal(signal.SIGINT)
        with contextlib.suppress(subprocess.TimeoutExpired):
            launcher.wait(deadline - time.monotonic())
    finally:
        kill(started + descendants(launcher.pid) if launcher.returncode is None else started)
        launcher.kill()
        launcher.wait()


@contextlib.contextmanager
def _sigterm_as_exit() -> Iterator[None]:
    """So that the ranks are ended in good order."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, previous or signal.SIG_DFL)
        yield
