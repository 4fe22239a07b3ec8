"""Getting a command onto MPI ranks, and ending it on all of them alike."""

import contextlib
import ctypes
import math
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mfmc import ComputationError, InputError
from mfmc.ranks import launched, world

_PR_SET_PDEATHSIG = 1


def cores() -> int:
    """Those that this process may use, within a container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        count = min(count or 1, math.ceil(quota / period))
    return count or 1


def outer_world(ranks: int | None) -> Any:
    """The ranks that a launcher has started, or None. `ranks` is what `--ranks` asks for."""
    if not launched():
        return None
    comm = world()
    if ranks not in (None, comm.size):
        with together(comm):
            raise InputError(
                f"--ranks {ranks} contradicts the launcher, which started {comm.size}; drop one"
            )
    return comm


@contextlib.contextmanager
def together(comm: Any) -> Iterator[None]:
    """Collective, for a block that is not. An error on any rank ends all, with one message."""
    if comm is None or comm.size == 1:
        yield
        return
    fault = None
    try:
        yield
    except Exception as error:
        text = str(error) if isinstance(error, InputError | ComputationError) else repr(error)
        fault = (isinstance(error, InputError), f"on rank {comm.rank}: " * (comm.rank > 0) + text)
    for bad_input, text in filter(None, comm.allgather(fault)):
        with told_once(comm):
            raise InputError(text) if bad_input else ComputationError(text)


@contextlib.contextmanager
def told_once(comm: Any) -> Iterator[None]:
    """For errors that every rank raises: the others leave in silence, with rank 0's exit code."""
    try:
        yield
    except (InputError, ComputationError, KeyboardInterrupt) as error:
        if comm is None or comm.rank == 0:
            raise
        code = 130 if isinstance(error, KeyboardInterrupt) else 1 + isinstance(error, InputError)
        raise SystemExit(code) from None


def relaunch(words: Sequence[str], ranks: int) -> None:
    """Run `nlch WORDS` on so many ranks. If that fails, exit as it did."""
    # The launcher beside this Python is the one that belongs to its mpi4py.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec", path=path) or shutil.which("mpirun", path=path)
    if not launcher:
        raise InputError("found no mpiexec or mpirun; load your MPI, or use --ranks 1")
    # Open MPI otherwise refuses more ranks than physical cores.
    extra = {"OMPI_MCA_rmaps_base_oversubscribe": "1"}
    extra["PRTE_MCA_rmaps_default_mapping_policy"] = ":oversubscribe"
    if sys.stderr.isatty():
        extra["MFMC_TERMINAL"] = "1"
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    job = subprocess.Popen(
        [launcher, "-n", str(ranks), sys.executable, "-P", "-m", "nlch", *words],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        env=extra | dict(os.environ),
        text=True,
        preexec_fn=_die_with_parent if sys.platform == "linux" else None,
    )
    try:
        output = job.communicate()[0]
    finally:
        job.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            job.wait(5)
        job.kill()
        signal.signal(signal.SIGTERM, previous)
    # Launchers write their own complaints to stdout, which is for the answer alone.
    print(output, end="", file=sys.stderr if job.returncode else sys.stdout)
    if job.returncode in (1, 2, 130) and "BAD TERMINATION" not in output:
        raise SystemExit(job.returncode)
    if job.returncode or not output:
        raise ComputationError(
            f"a rank was killed or crashed (code {job.returncode}); "
            "the same command goes on from what was saved"
        )


def _die_with_parent() -> None:
    """Else `kill -9` of the command would leave its ranks at work, holding the store."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
