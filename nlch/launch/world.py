"""The ranks that a launcher has started, and errors that must reach them all."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from mfmc import ComputationError, InputError
from mfmc.ensemble.parallel.ranks import abort
from mfmc.ensemble.parallel.world import launched, world


def outer_world(ranks: int | None = None) -> Any:
    """Their communicator, or None if there is no launcher. `ranks` is what was asked for."""
    comm = world()
    if not launched():
        return None
    if ranks not in (None, comm.size):
        raise InputError(
            f"asking for {ranks} ranks contradicts the launcher, which started {comm.size}; "
            "drop one of the two"
        )
    return comm


@contextlib.contextmanager
def together(comm: Any) -> Iterator[None]:
    """Collective, for a block that is not. An error on any rank is raised on all."""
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
def abort_on_surprise(comm: Any) -> Iterator[None]:
    """Our own errors arise on every rank. Any other may not, and would leave the rest waiting."""
    try:
        yield
    except Exception as error:
        if comm.size > 1 and not isinstance(error, InputError | ComputationError):
            abort(comm, ComputationError(f"rank {comm.rank} raised {error!r}"))
        raise


def on_this_node(comm: Any) -> int:
    """Collective. How many of the ranks share this one's memory."""
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    try:
        return node.size
    finally:
        node.Free()


def speaks() -> bool:
    """Whether this process is the one to print and write what all its ranks know."""
    mpi = sys.modules.get("mpi4py.MPI")
    return not (mpi and mpi.Is_initialized() and mpi.COMM_WORLD.rank)
