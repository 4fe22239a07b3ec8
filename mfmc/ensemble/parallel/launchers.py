"""Detecting an MPI launcher, such as `mpirun` or `srun`, from the environment variables.

A shell or a notebook that a launcher once started hands that launcher's variables to every command.
MPI would believe these stale variables, and abort or wait for ranks that do not exist. So variables
of PMI and PMIx, the protocols between a launcher and its ranks, count only if their server exists.
"""

import contextlib
import functools
import os
import re
import stat
from dataclasses import dataclass

LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_", "MV2_COMM_WORLD_", "MPI_LOCAL")
"""The prefixes of the variables by which a launcher tells a process its rank and its job."""

RANK_PREFIXES = (
    *LAUNCHER_PREFIXES,
    *("HYDI_", "SLURM_STEP_NUM_TASKS", "OMPI_MCA_ess", "OMPI_MCA_orte", "OMPI_MCA_pmix"),
)
"""The prefixes of all variables that would mislead an MPI program which a rank starts."""

# Settings that make a launcher start its ranks on this node. In a batch job it would otherwise ask
# the batch system for them, and within a Slurm step wait for ever for that step's cores.
_LOCAL_LAUNCH = {
    "HYDRA_LAUNCHER": "fork",
    "HYDRA_RMK": "user",
    "I_MPI_HYDRA_BOOTSTRAP": "fork",
    **{f"{mpi}_MCA_{part}": "^slurm" for mpi in ("OMPI", "PRTE") for part in ("plm", "ras")},
}
# Variables that could make it start them on other nodes.
_REMOTE_LAUNCH = ("HYDRA_BOOTSTRAP", "HYDRA_LAUNCHER", "HYDRA_HOST_FILE", "I_MPI_HYDRA_BOOTSTRAP")


@dataclass(frozen=True)
class Launcher:
    """What the environment tells of the launcher that started this process.

    Attributes:
        variable: The environment variable that revealed the launcher.
        size: A lower bound on the number of ranks that it started.
        prefixes: The prefixes of the variables that belong to it.
    """

    variable: str
    size: int
    prefixes: tuple[str, ...] = LAUNCHER_PREFIXES


def detect_launcher() -> Launcher | None:
    """The launcher that started this process, or None. The only task of an `srun` has none."""
    pmix = _has_pmix_server()
    if not (pmix and _integer_variable("OMPI_COMM_WORLD_SIZE")) and _has_pmi_server():
        if "MPI_LOCALNRANKS" in os.environ or not _is_only_slurm_task():  # Set by MPICH's Hydra.
            return Launcher("PMI_SIZE", _integer_variable("PMI_SIZE") or 1, ("PMI_", "MPI_LOCAL"))
        return None
    names = ["OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE"]
    if {"PMI_CONTROL_PORT", "PALS_RANKID"} & os.environ.keys():  # Cray's launchers.
        names.append("PMI_SIZE")
    for name in names:
        if size := _integer_variable(name):
            return Launcher(name, size)
    if _is_only_slurm_task():
        return None
    # An interactive shell is a Slurm step too, but only one copy of it runs.
    tasks = _integer_variable("SLURM_STEP_NUM_TASKS")
    if tasks and (pmix or "SLURM_PTY_PORT" not in os.environ):
        return Launcher("SLURM_STEP_NUM_TASKS", tasks)
    return Launcher("PMIX_RANK", _integer_variable("PMIX_RANK") + 1) if pmix else None


def stale_variables() -> list[str]:
    """The names of variables that were left by launchers which did not start this process."""
    live = launcher.prefixes if (launcher := detect_launcher()) else ()
    names = [name for name in os.environ if name.startswith(LAUNCHER_PREFIXES)]
    return [name for name in names if not name.startswith(live)]


def environment_without_launcher(
    *, on_this_node: bool, hidden: tuple[str, ...] = LAUNCHER_PREFIXES
) -> dict[str, str]:
    """A copy of the environment in which a child process can start an MPI job of its own.

    Variables with the prefixes `hidden` are left out. With `on_this_node`, that job's launcher is
    also told to start all its ranks on this node.
    """
    hidden += _REMOTE_LAUNCH * on_this_node
    kept = {name: text for name, text in os.environ.items() if not name.startswith(hidden)}
    return kept | _LOCAL_LAUNCH if on_this_node else kept


def _integer_variable(name: str) -> int:
    """The whole number in an environment variable, or 0 if it holds none."""
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _is_only_slurm_task() -> bool:
    """Whether this process is the only task of a Slurm step, or runs in its interactive shell."""
    if "SLURM_PTY_PORT" in os.environ:
        # Steps that are started from the interactive shell inherit the variable, but no terminal.
        with contextlib.suppress(OSError), open("/dev/tty"):
            return True
    return _integer_variable("SLURM_STEP_NUM_TASKS") == 1


def _has_pmi_server() -> bool:
    """Whether the socket in PMI_FD or the port in PMI_PORT exists."""
    descriptor, address = _integer_variable("PMI_FD"), os.environ.get("PMI_PORT", "")
    return _is_inherited_socket(descriptor) or _is_listening(address)


@functools.cache  # Once MPI has started, a socket of its own may have the same number.
def _is_inherited_socket(descriptor: int) -> bool:
    """Whether the file descriptor is a socket that this process inherited from its parent."""
    with contextlib.suppress(OSError, OverflowError):
        # Sockets that Python opens, such as a notebook's, are not inheritable.
        inherited = descriptor > 2 and os.get_inheritable(descriptor)
        return inherited and stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    return False


def _has_pmix_server() -> bool:
    """Whether this process has a PMIx rank, and a PMIX_SERVER_URI variable names a live server."""
    addresses = {text for name, text in os.environ.items() if name.startswith("PMIX_SERVER_URI")}
    return "PMIX_RANK" in os.environ and any(map(_is_listening, addresses))


def _is_listening(address: str) -> bool:
    """Whether the address names a listening TCP port or a socket file. No connection is made.

    Only this node is looked at, since a rank's PMI or PMIx server always runs on its own node.
    """
    if not (port := re.search(r":(\d+)$", address)):
        return os.path.exists(address.rpartition(":")[2])
    import psutil

    try:
        sockets = psutil.net_connections("tcp")
    except (psutil.Error, OSError):
        return True  # Where the system does not tell, the launcher is believed.
    return any(s.status == psutil.CONN_LISTEN and s.laddr[1] == int(port[1]) for s in sockets)
