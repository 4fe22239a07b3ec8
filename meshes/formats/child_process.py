"""Runs a reader in a child process, as VTK and HDF5 can crash or hang on a damaged file.

The child also keeps their builds of HDF5 apart from the one that DOLFINx loads.
"""

import ctypes
import os
import pickle
import resource
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from meshes.regions import MeshError

# With these variables, a library that is linked to MPI would take the child for a rank of the job.
_LAUNCHER_PREFIXES = (
    *("PMI_", "PMIX_", "OMPI_", "MV2_COMM_WORLD_", "MPI_LOCAL"),
    *("HYDRA_", "HYDI_", "PALS_", "SLURM_"),
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# The child imports this very copy of `meshes`, whether or not it is installed.
_PROGRAM = (
    "import sys; sys.path.insert(0, sys.argv[1]); import meshes; del sys.path[0]; "
    f"from {__name__} import serve; serve(int(sys.argv[2]), int(sys.argv[3]))"
)
_PR_SET_PDEATHSIG = 1  # An option of Linux's prctl(2).


def run_in_child(function: Callable[[], object], cpu_seconds: int) -> bytes:
    """Call a picklable function in a new process, and return the outcome for `unpack`.

    Raises `MeshError` if the process crashes, or is still at work after `cpu_seconds`.
    """
    arguments = map(str, (Path(__file__).parents[2], os.getpid(), cpu_seconds))
    kept = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_PREFIXES)}
    # Ctrl-C does not reach a session of its own. It interrupts `run`, which kills the child.
    child = subprocess.run(
        [sys.executable, "-P", "-c", _PROGRAM, *arguments],
        input=pickle.dumps(function),
        capture_output=True,
        env=kept | _ONE_THREAD,
        start_new_session=True,
    )
    if child.returncode == 0 and child.stdout:
        return child.stdout
    advice = "so it is probably damaged; save or copy it again"
    if child.returncode == -signal.SIGXCPU:
        raise MeshError(f"was not read within {cpu_seconds} s, {advice}")
    if child.returncode == -signal.SIGKILL:
        raise MeshError("was not read, as its reader was killed, perhaps for lack of memory")
    if child.returncode < 0:
        raise MeshError(f"crashed its reader ({signal.strsignal(-child.returncode)}), {advice}")
    last_line = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    raise MeshError(f"was not read, as its reader failed ({last_line[:200]})")


def unpack(outcome: bytes) -> object:
    """The value that the function of `run_in_child` returned; raises its `MeshError` instead."""
    if isinstance(value := pickle.loads(outcome), MeshError):
        raise value
    return value


def serve(parent: int, cpu_seconds: int) -> None:
    """The child's main function: reads a function from stdin, and writes its outcome to stdout."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        return
    signal.signal(signal.SIGXCPU, signal.SIG_DFL)
    _lower_limit(resource.RLIMIT_CPU, cpu_seconds)
    _lower_limit(resource.RLIMIT_CORE, 0)
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # What a library prints must not mix with the answer.
        try:
            value = pickle.load(sys.stdin.buffer)()
        except MeshError as error:
            value = error
        pickle.dump(value, answer, pickle.HIGHEST_PROTOCOL)
    os._exit(0)  # A library that has met a damaged file may yet crash as it is unloaded.


def _lower_limit(kind: int, value: int) -> None:
    """Lower this process's soft limit on a resource to `value`, unless it is lower already."""
    soft, hard = resource.getrlimit(kind)
    if soft == resource.RLIM_INFINITY or value < soft:
        resource.setrlimit(kind, (value, hard))
