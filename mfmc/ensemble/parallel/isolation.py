"""Isolates a user's function from the job that calls it: its working folder, MPI and PETSc.

Each rank solves different samples, so a collective call that spans the ranks would never return.
"""

import contextlib
import ctypes
import functools
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any

from mfmc.ensemble.parallel.launchers import RANK_PREFIXES
from mfmc.ensemble.parallel.mpi_usage import wants_own_world
from mfmc.ensemble.parallel.world import is_under_launcher, own_comm, running_mpi
from mfmc.model import requested_arguments

_KEPT_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK")
"""The launcher's variables that a function still sees, as it may name its files by its rank."""

_JOB_PID_VARIABLE = "MFMC_JOB_PROCESS"
"""The environment variable that holds the id of the process that runs a job."""

_hidden_launchers: list[bool] = []  # For each open `isolated_mpi`, whether it hides a launcher.


def change_folder(folder: str | None) -> None:
    """Make `folder` the working folder. None leaves the working folder as it is."""
    if folder and _working_folder() != folder:
        os.chdir(folder)


def _working_folder() -> str | None:
    """The working folder, or None if it has been deleted."""
    try:
        return os.getcwd()
    except FileNotFoundError:
        return None


@contextlib.contextmanager
def in_folder(folder: str | None) -> Iterator[str | None]:
    """Run the block in `folder`, and restore the working folder afterwards.

    With None, the block starts in the present working folder. Yields the folder that it starts in.
    """
    start = _working_folder()
    try:
        change_folder(folder)
        yield folder or start
    finally:
        change_folder(start)


@contextlib.contextmanager
def main_script_guarded() -> Iterator[None]:
    """Stop a job whose script is being run again by a worker of a model's process pool.

    A spawned worker imports the main script. Without a `__main__` guard it would start the job
    itself and fail, and the pool would replace it for ever. Such a worker prints the cure here,
    interrupts the process that runs the job, and exits.
    """
    job_pid = os.environ.get(_JOB_PID_VARIABLE)
    if job_pid and getattr(multiprocessing.current_process(), "_inheriting", False):
        print(
            "error: a model's process pool has started this script again; put its calls under "
            '`if __name__ == "__main__":`',
            file=sys.stderr,
            flush=True,
        )
        with contextlib.suppress(OSError):
            os.kill(int(job_pid), signal.SIGINT)
        raise SystemExit(2)
    os.environ[_JOB_PID_VARIABLE] = str(os.getpid())
    try:
        yield
    finally:
        os.environ.pop(_JOB_PID_VARIABLE, None)
        os.environ.update({_JOB_PID_VARIABLE: job_pid} if job_pid else {})


def isolation_for(code: Callable[..., Any] | CodeType) -> Callable[[], Any]:
    """Makes the context manager within which a user's function or file is run on this rank.

    A function that asks for `comm` finds MPI, PETSc and the environment as they are.
    """
    if callable(code) and "comm" in requested_arguments(code):
        own_comm()  # Starting MPI is no part of the first sample's cost.
        return _late_petsc_on_self
    return functools.partial(isolated_mpi, alone=wants_own_world(code))


def is_really_under_launcher() -> bool:
    """Whether `mpirun` or `srun` started this process, even where `isolated_mpi` hides that."""
    return any(_hidden_launchers) or is_under_launcher()


@contextlib.contextmanager
def isolated_mpi(*, alone: bool) -> Iterator[None]:
    """Keep the user's code in the block from joining this job's MPI communicator.

    The launcher's environment variables are hidden, so that a program started in the block does
    not take itself for a rank. On several ranks, PETSc's default communicator is `COMM_SELF`.

    Args:
        alone: Also make `MPI.COMM_WORLD` hold this rank alone.
    """
    with contextlib.ExitStack() as stack:
        if mpi := running_mpi():
            _hidden_launchers.append(is_under_launcher())
            stack.callback(_hidden_launchers.pop)
            names = [
                n for n in os.environ if n.startswith(RANK_PREFIXES) and n not in _KEPT_VARIABLES
            ]
            stack.callback(os.environ.update, {name: os.environ.pop(name) for name in names})
            if mpi.COMM_WORLD.size > 1:
                stack.enter_context(_petsc_on_self(mpi))
                if alone:
                    stack.enter_context(_world_as_self(mpi))
        yield


@contextlib.contextmanager
def _world_as_self(mpi: Any) -> Iterator[None]:
    """Make `MPI.COMM_WORLD` act as `COMM_SELF` within the block.

    The handle is overwritten inside the Python object, which functions may have bound to any name.
    """
    address, size = mpi._addressof(mpi.COMM_WORLD), mpi._sizeof(mpi.COMM_WORLD)
    world = ctypes.string_at(address, size)
    try:
        ctypes.memmove(address, mpi._addressof(mpi.COMM_SELF), size)
        yield
    finally:
        ctypes.memmove(address, world, size)


class _PetscStarter:
    """An import hook that starts PETSc on `COMM_SELF` just before `petsc4py.PETSc` is imported.

    The import itself would start PETSc on all ranks, and wait for them. The hook finds no module.
    """

    _started = False

    def find_spec(self, name: str, *_: Any) -> None:
        if name == "petsc4py.PETSc" and not self._started:
            self._started = True
            sys.modules["petsc4py"].init(["mfmc", "-no_signal_handler"], comm=own_comm())


@contextlib.contextmanager
def _late_petsc_on_self() -> Iterator[None]:
    """If the block is the first to import PETSc, start that on this rank alone."""
    with contextlib.ExitStack() as stack:
        if "petsc4py.PETSc" not in sys.modules and running_mpi().COMM_WORLD.size > 1:
            sys.meta_path.insert(0, starter := _PetscStarter())
            stack.callback(sys.meta_path.remove, starter)
        yield


@contextlib.contextmanager
def _petsc_on_self(mpi: Any) -> Iterator[None]:
    """Make PETSc default to `COMM_SELF` within the block, whether or not it is imported yet."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(_late_petsc_on_self())
        if (petsc := sys.modules.get("petsc4py.PETSc")) and petsc.Sys.isInitialized():
            stack.callback(petsc.Sys.setDefaultComm, petsc.Sys.getDefaultComm())
            petsc.Sys.setDefaultComm(mpi.COMM_SELF)
        yield
