"""Working on the ranks of `mpirun` or `srun`: their communicator, and errors that reach all."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from mfmc import ComputationError, InputError
from mfmc.ensemble.parallel.ranks import abort
from mfmc.ensemble.parallel.world import is_under_launcher, world


def launcher_comm(ranks: int | None = None) -> Any:
    """The communicator of the ranks that a launcher started, or None if there is no launcher.

    Raises:
        InputError: If the user asked for a number of `ranks` and the launcher started another.
    """
    comm = world()
    if not is_under_launcher():
        return None
    if ranks not in (None, comm.size):
        raise InputError(
            f"asking for {ranks} ranks contradicts the launcher, which started {comm.size}; "
            "drop one of the two"
        )
    return comm


@contextlib.contextmanager
def collective_errors(comm: Any) -> Iterator[None]:
    """Collective. If the block raises an error on any rank, raise one on all ranks.

    The block itself must make no collective call. The error of the lowest rank is the one raised.
    """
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
        raise InputError(text) if bad_input else ComputationError(text)


@contextlib.contextmanager
def abort_on_unexpected_error(comm: Any) -> Iterator[None]:
    """Abort all ranks if the block raises another error than `InputError` or `ComputationError`.

    These two are raised on every rank. Any other may not be, and would leave the rest waiting.
    """
    try:
        yield
    except Exception as error:
        if comm.size > 1 and not isinstance(error, InputError | ComputationError):
            abort(comm, ComputationError(f"rank {comm.rank} raised {error!r}"))
        raise


def ranks_on_node(comm: Any) -> int:
    """Collective. The number of ranks on this rank's node, which share its memory."""
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    try:
        return node.size
    finally:
        node.Free()


def is_root() -> bool:
    """Whether this process is rank 0 or runs without MPI, and so prints and writes the results."""
    mpi = sys.modules.get("mpi4py.MPI")
    return not (mpi and mpi.Is_initialized() and mpi.COMM_WORLD.rank)
