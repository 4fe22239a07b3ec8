"""Whether a launcher started this process, and with which other ranks."""

import os
import sys
from typing import Any

from mfmc.errors import InputError

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")


def _started() -> int | None:
    """How many copies a launcher says that it started."""
    for name in _SIZES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    # An interactive shell is a step of Slurm's too, but only one copy of it runs.
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "")
    if tasks.isdigit() and int(tasks) > 1 and "SLURM_PTY_PORT" not in os.environ:
        return int(tasks)
    rank = os.environ.get("PMIX_RANK", "")
    return int(rank) + 1 if rank.isdigit() else None


def launched() -> bool:
    """Whether `mpirun` or `srun` started this process."""
    return _started() is not None


def world() -> Any:
    """MPI's world, or None for a lone process that has not loaded MPI.

    Raises:
        InputError: If the launcher belongs to another MPI than mpi4py does.
    """
    if not launched() and "mpi4py.MPI" not in sys.modules:
        return None
    import mpi4py

    # MPICH aborts as it starts under Open MPI's launcher, so there the library is looked at first.
    look_first = "OMPI_COMM_WORLD_SIZE" in os.environ and "mpi4py.MPI" not in sys.modules
    if look_first:
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    vendor = MPI.get_vendor()[0]
    if look_first and vendor == "Open MPI":
        MPI.Init_thread()
    if (look_first and vendor != "Open MPI") or MPI.COMM_WORLD.size == 1 < (_started() or 1):
        raise InputError(
            "each copy that the launcher started would think it is alone: this mpirun or "
            f"srun belongs to a different MPI than mpi4py's {vendor}. Use that "
            f"MPI's own launcher, such as the mpirun in {os.path.dirname(sys.executable)}"
        )
    return MPI.COMM_WORLD
