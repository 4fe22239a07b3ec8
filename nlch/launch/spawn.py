"""Starting MPI ranks with `mpiexec` for one job, and bringing back its result or its error."""

import codecs
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mfmc import ComputationError, InputError, processes
from mfmc.ensemble.evaluation.progress import TERMINAL_VARIABLE, stderr_is_interactive
from mfmc.ensemble.parallel.launchers import environment_without_launcher
from nlch.environment import environment_overrides
from nlch.launch import serialization

_WORKER_MODULE = "nlch.launch.worker"
_GRACE_SECONDS = 0.7  # For rank 0 to save its samples after Ctrl-C. The supervisor's is longer.

# Open MPI otherwise refuses more ranks than physical cores.
_OVERSUBSCRIBE = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def spawn[T](job: Callable[[Any], T], ranks: int) -> T:
    """Start `ranks` MPI ranks, call `job(comm)` on each, and return rank 0's result.

    An error of the job is raised here. All that the ranks print goes to this process's stderr.
    """
    with tempfile.TemporaryDirectory(prefix="nlch-") as name:
        folder = Path(name)
        serialization.write_job(job, folder / serialization.JOB_FILE)
        worker = processes.python_command(_WORKER_MODULE, name)
        code = _run_launcher([_find_launcher(), "-n", str(ranks), *worker])
        if not (folder / serialization.OUTCOME_FILE).exists():
            raise ComputationError(
                f"a rank was killed or crashed (code {code}); "
                "the same command goes on from what was saved"
            )
        result, error = pickle.loads((folder / serialization.OUTCOME_FILE).read_bytes())
    if error:
        raise error
    return result


def _find_launcher() -> str:
    """The path of `mpiexec` or `mpirun`. One beside this Python belongs to its mpi4py, and wins."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec", path=path) or shutil.which("mpirun", path=path)
    if not launcher:
        raise InputError("found no mpiexec or mpirun; load your MPI, or use one rank")
    return launcher


def _rank_environment() -> dict[str, str]:
    """The environment variables of the launcher and its ranks."""
    # The ranks share a temporary folder, so they start on this node.
    inherited = environment_without_launcher(on_this_node=True)
    overrides = environment_overrides() | {"PYTHONIOENCODING": "utf-8"}
    return (
        _OVERSUBSCRIBE
        | inherited
        | overrides
        | ({TERMINAL_VARIABLE: "1"} if stderr_is_interactive() else {})
    )


def _run_launcher(command: list[str]) -> int:
    """Run the launcher, copy its output to stderr, and return its return code.

    Ctrl-C, SIGTERM or any other exception ends the ranks before it is passed on.
    """
    reading, writing = os.pipe()
    with (
        processes.signal_handler(signal.SIGTERM, lambda number, _: sys.exit(128 + number)),
        open(reading, "rb", buffering=0) as pipe,
    ):
        with open(writing, "wb") as output:
            launcher = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=_rank_environment(),
                preexec_fn=processes.die_with_parent if sys.platform == "linux" else None,
            )
        try:
            # Through sys.stderr, which a notebook shows in the cell.
            for text in codecs.iterdecode(iter(lambda: pipe.read(4096), b""), "utf-8", "replace"):
                print(text, end="", file=sys.stderr, flush=True)
            return launcher.wait()
        except BaseException:
            _end_ranks(launcher)
            raise


def _end_ranks(launcher: subprocess.Popen[bytes]) -> None:
    """Send SIGINT to the ranks, and after the grace period kill the launcher and all below it."""

    def interrupt_ranks(descendants: list[processes.Process]) -> None:
        # Not through the launcher, which may have had Ctrl-C already, and kills at a second one.
        ranks = [p for p in descendants if _WORKER_MODULE in processes.command_line(p)]
        processes.send_signal(ranks, signal.SIGINT)

    try:
        processes.end_descendants(
            launcher.pid, lambda: launcher.poll() is not None, _GRACE_SECONDS, interrupt_ranks
        )
    finally:
        processes.kill_child(launcher)
