"""Finding `MPI.COMM_WORLD`, and starting MPI only where a launcher calls for it."""

import os
import sys
from typing import Any

from mfmc.ensemble.parallel.launchers import Launcher, detect_launcher, stale_variables
from mfmc.errors import InputError


def running_mpi() -> Any:
    """The module `mpi4py.MPI` if MPI is running, and otherwise None. Nothing is imported."""
    mpi: Any = sys.modules.get("mpi4py.MPI")
    return mpi if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def is_under_launcher() -> bool:
    """Whether `mpirun` or `srun` started this process as one of its ranks."""
    mpi = running_mpi()
    return bool(mpi and mpi.COMM_WORLD.size > 1) or detect_launcher() is not None


def own_comm() -> Any:
    """The communicator that a model gets as `comm`: this rank alone. Starts MPI if need be."""
    if not running_mpi():
        world()
    from mpi4py import MPI

    return MPI.COMM_SELF


def world() -> Any:
    """`MPI.COMM_WORLD`, or None for a process that has no launcher and has not loaded MPI.

    If an earlier launcher has left variables in the environment, MPI is started here while they are
    hidden, so that a later import of mpi4py is not misled by them.

    Raises:
        InputError: If the launcher belongs to another MPI than mpi4py does.
    """
    launcher = detect_launcher()
    if "mpi4py.MPI" not in sys.modules:
        if not launcher and not stale_variables():
            return None
        _initialize_mpi(launcher)
    from mpi4py import MPI

    if launcher and (not MPI.Is_initialized() or MPI.COMM_WORLD.size == 1 < launcher.size):
        raise InputError(
            "each copy that the launcher started would think it is alone: this mpirun or "
            f"srun belongs to a different MPI than mpi4py's {MPI.get_vendor()[0]}. Use that "
            f"MPI's own launcher, such as the mpirun in {os.path.dirname(sys.executable)}, or "
            f"srun with --mpi=pmi2. If no launcher started this, unset {launcher.variable}"
        )
    return MPI.COMM_WORLD


def import_advice(error: BaseException) -> str:
    """A clause with the cure, if the error is that PETSc or DOLFINx found no MPI library, or ""."""
    lacks_mpi = isinstance(error, ImportError) and "libmpi" in str(error)
    return "; write `from mpi4py import MPI` first, which loads the MPI library" * lacks_mpi


def _initialize_mpi(launcher: Launcher | None) -> None:
    """Initialise MPI with stale variables hidden, unless it would abort under this launcher."""
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    vendor, stale = MPI.get_vendor()[0], stale_variables()
    if launcher and vendor != "Open MPI":
        needs_pmix = "PMIX_NAMESPACE" in os.environ.keys() - stale
        lacks_pmix = vendor == "MPICH" and "pmix" not in MPI.Get_library_version().lower()
        if launcher.variable == "OMPI_COMM_WORLD_SIZE" or (needs_pmix and lacks_pmix):
            return
    if not launcher and vendor == "Open MPI" and "SLURM_STEP_ID" in os.environ:
        stale = []  # Within a step, Open MPI refuses to start without Slurm's server.
    hidden = {name: os.environ.pop(name) for name in stale}
    try:
        MPI.Init_thread()
    finally:
        os.environ.update(hidden)
