"""Whether a launcher started this process, and with which other ranks."""

import os
import sys
from typing import Any

from mfmc.ensemble.parallel.launchers import Launch, launch, leftovers
from mfmc.errors import InputError


def launched() -> bool:
    """Whether `mpirun` or `srun` started this process as one of its ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    running = mpi and mpi.Is_initialized() and not mpi.Is_finalized()
    return bool(mpi and running and mpi.COMM_WORLD.size > 1) or launch() is not None


def world() -> Any:
    """MPI's world, or None for a lone process that has not loaded MPI.

    Where a launcher's variables are left over, MPI is started here, out of their sight.

    Raises:
        InputError: If the launcher belongs to another MPI than mpi4py does.
    """
    found = launch()
    if "mpi4py.MPI" not in sys.modules:
        if not found and not leftovers():
            return None
        _start(found)
    from mpi4py import MPI

    if found and (not MPI.Is_initialized() or MPI.COMM_WORLD.size == 1 < found.size):
        raise InputError(
            "each copy that the launcher started would think it is alone: this mpirun or "
            f"srun belongs to a different MPI than mpi4py's {MPI.get_vendor()[0]}. Use that "
            f"MPI's own launcher, such as the mpirun in {os.path.dirname(sys.executable)}, or "
            f"srun with --mpi=pmi2. If no launcher started this, unset {found.variable}"
        )
    return MPI.COMM_WORLD


def _start(found: Launch | None) -> None:
    """Load MPI, and start it unless it would abort under this launcher."""
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    vendor, stale = MPI.get_vendor()[0], leftovers()
    if found and vendor != "Open MPI":
        pmix = "PMIX_NAMESPACE" in os.environ.keys() - stale
        deaf = vendor == "MPICH" and "pmix" not in MPI.Get_library_version().lower()
        if found.variable == "OMPI_COMM_WORLD_SIZE" or (pmix and deaf):
            return
    if not found and vendor == "Open MPI" and "SLURM_STEP_ID" in os.environ:
        stale = []  # Within a step, Open MPI refuses to start without Slurm's server.
    hidden = {name: os.environ.pop(name) for name in stale}
    try:
        MPI.Init_thread()
    finally:
        os.environ.update(hidden)
