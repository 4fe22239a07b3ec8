"""What the environment says of a launcher, and which of its variables are only left over.

A shell or a notebook that a launcher once started hands that launcher's variables to every command.
MPI would believe them, and abort or wait for ranks that do not exist.
"""

import contextlib
import functools
import os
import re
import stat
from dataclasses import dataclass

FAMILIES = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_", "MV2_COMM_WORLD_", "MPI_LOCAL")
"""How the variables begin by which a launcher tells a rank where it belongs."""

OF_A_RANK = (
    *FAMILIES,
    *("HYDI_", "SLURM_STEP_NUM_TASKS", "OMPI_MCA_ess", "OMPI_MCA_orte", "OMPI_MCA_pmix"),
)
"""The same, with those that would mislead a program that the rank starts."""

# In a batch job a launcher would ask the batch system for its ranks, and within a step of Slurm's
# wait for ever for the step's cores.
_ON_THIS_NODE = {
    "HYDRA_LAUNCHER": "fork",
    "HYDRA_RMK": "user",
    "I_MPI_HYDRA_BOOTSTRAP": "fork",
    **{f"{mpi}_MCA_{part}": "^slurm" for mpi in ("OMPI", "PRTE") for part in ("plm", "ras")},
}
_ELSEWHERE = ("HYDRA_BOOTSTRAP", "HYDRA_LAUNCHER", "HYDRA_HOST_FILE", "I_MPI_HYDRA_BOOTSTRAP")


@dataclass(frozen=True)
class Launch:
    """The variable that shows a launcher, the least number of its ranks, and its families."""

    variable: str
    size: int
    families: tuple[str, ...] = FAMILIES


def launch() -> Launch | None:
    """None if this process is alone, as the only task of an `srun` is."""
    pmix = _pmix_server_is_there()
    if not (pmix and _number("OMPI_COMM_WORLD_SIZE")) and _pmi_server_is_there():
        if "MPI_LOCALNRANKS" in os.environ or not _alone_in_slurm():  # Hydra sets it.
            return Launch("PMI_SIZE", _number("PMI_SIZE") or 1, ("PMI_", "MPI_LOCAL"))
        return None
    names = ["OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE"]
    if {"PMI_CONTROL_PORT", "PALS_RANKID"} & os.environ.keys():  # Cray's launchers.
        names.append("PMI_SIZE")
    for name in names:
        if size := _number(name):
            return Launch(name, size)
    if _alone_in_slurm():
        return None
    # An interactive shell is a step of Slurm's too, but only one copy of it runs.
    if (tasks := _number("SLURM_STEP_NUM_TASKS")) and (pmix or "SLURM_PTY_PORT" not in os.environ):
        return Launch("SLURM_STEP_NUM_TASKS", tasks)
    return Launch("PMIX_RANK", _number("PMIX_RANK") + 1) if pmix else None


def leftovers() -> list[str]:
    """The variables of launchers that did not start this process as one of their ranks."""
    own = found.families if (found := launch()) else ()
    return [name for name in os.environ if name.startswith(FAMILIES) and not name.startswith(own)]


def without_launcher(*, on_this_node: bool, hidden: tuple[str, ...] = FAMILIES) -> dict[str, str]:
    """The environment for a job of its own, whose launcher may have to keep to this node."""
    hidden += _ELSEWHERE * on_this_node
    kept = {name: text for name, text in os.environ.items() if not name.startswith(hidden)}
    return kept | _ON_THIS_NODE if on_this_node else kept


def _number(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _alone_in_slurm() -> bool:
    if "SLURM_PTY_PORT" in os.environ:
        # Steps that are started from the interactive shell inherit the variable, but no terminal.
        with contextlib.suppress(OSError), open("/dev/tty"):
            return True
    return _number("SLURM_STEP_NUM_TASKS") == 1


def _pmi_server_is_there() -> bool:
    return _is_inherited_socket(_number("PMI_FD")) or _is_served(os.environ.get("PMI_PORT", ""))


@functools.cache  # Once MPI has started, a socket of its own may have the same number.
def _is_inherited_socket(descriptor: int) -> bool:
    with contextlib.suppress(OSError, OverflowError):
        # Those that Python opens, such as a notebook's, are not inheritable.
        inherited = descriptor > 2 and os.get_inheritable(descriptor)
        return inherited and stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    return False


def _pmix_server_is_there() -> bool:
    addresses = {text for name, text in os.environ.items() if name.startswith("PMIX_SERVER_URI")}
    return "PMIX_RANK" in os.environ and any(map(_is_served, addresses))


def _is_served(address: str) -> bool:
    """Whether this node, where a rank's server always is, has that port or socket. None is used."""
    if not (port := re.search(r":(\d+)$", address)):
        return os.path.exists(address.rpartition(":")[2])
    import psutil

    try:
        sockets = psutil.net_connections("tcp")
    except (psutil.Error, OSError):
        return True  # Where the system does not tell, the launcher is believed.
    return any(s.status == psutil.CONN_LISTEN and s.laddr[1] == int(port[1]) for s in sockets)
