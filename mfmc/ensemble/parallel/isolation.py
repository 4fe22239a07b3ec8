"""Isolates a user's function from the job that calls it: its working folder, MPI and PETSc.

Each rank solves different samples, so a collective call that spans the ranks would never return.
"""

import contextlib
import ctypes
import dis
import itertools
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

from mfmc.ensemble.identity.code_hash import CodeHasher01
from mfmc.ensemble.identity.user_modules import files_imported_by, nested_code
from mfmc.ensemble.parallel.launchers import RANK_PREFIXES
from mfmc.errors import InputError
from mfmc.model import Model

_KEPT_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK")
"""The launcher's variables that a function still sees, as it may name its files by its rank."""

_JOB_PID_VARIABLE = "MFMC_JOB_PROCESS"
"""The environment variable that holds the id of the process that runs a job."""

_LOCAL_QUERIES = frozenset({"rank", "size", "Get_rank", "Get_size"})
"""The attributes of a communicator whose use needs no other rank."""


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


def _mpi() -> Any:
    """The module `mpi4py.MPI` if MPI is running, and otherwise None. Nothing is imported."""
    mpi: Any = sys.modules.get("mpi4py.MPI")
    return mpi if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def _several_ranks() -> bool:
    return bool(mpi := _mpi()) and mpi.COMM_WORLD.size > 1


@contextlib.contextmanager
def isolated_mpi(*, alone: bool) -> Iterator[None]:
    """Keep the user's code in the block from joining this job's MPI communicator.

    The launcher's environment variables are hidden, so that a program started in the block does
    not take itself for a rank. On several ranks, PETSc's default communicator is `COMM_SELF`.

    Args:
        alone: Also make `MPI.COMM_WORLD` hold this rank alone.
    """
    with contextlib.ExitStack() as stack:
        if mpi := _mpi():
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
            sys.modules["petsc4py"].init(["mfmc", "-no_signal_handler"], comm=_mpi().COMM_SELF)


@contextlib.contextmanager
def _petsc_on_self(mpi: Any) -> Iterator[None]:
    """Make PETSc default to `COMM_SELF` within the block, whether or not it is imported yet."""
    with contextlib.ExitStack() as stack:
        if not (petsc := sys.modules.get("petsc4py.PETSc")):
            sys.meta_path.insert(0, starter := _PetscStarter())
            stack.callback(sys.meta_path.remove, starter)
        elif petsc.Sys.isInitialized():
            stack.callback(petsc.Sys.setDefaultComm, petsc.Sys.getDefaultComm())
            petsc.Sys.setDefaultComm(mpi.COMM_SELF)
        yield


class _MpiUsage(CodeHasher01):
    """Finds the uses of MPI in all that a callable refers to.

    It borrows the hasher's traversal, with the rules that unload no module, and ignores the digest.

    Attributes:
        world_attributes: The `_attributes_used` of `COMM_WORLD`.
        shared_object: Words for an object that spans several ranks, or "" if none was found.
    """

    def __init__(self, function: Any) -> None:
        super().__init__()
        self.world_attributes: set[str] = set()
        self.shared_object = ""
        self.hash_callable(function)

    def _function_parts(self, function: FunctionType) -> list[Any]:
        mpi, names = _mpi(), ["COMM_WORLD"]
        for name, value in list(function.__globals__.items()):
            if value is mpi.COMM_WORLD:
                names.append(name)
            elif issubclass(type(value), mpi.Comm) and value:
                spans = value.Compare(mpi.COMM_WORLD) != mpi.UNEQUAL
                if spans and _attributes_used(function.__code__, [name]) - _LOCAL_QUERIES:
                    self.shared_object = f"a communicator, {name},"
        self.world_attributes |= _attributes_used(function.__code__, names)
        for path in files_imported_by(function).values():
            if path.suffix == ".py":
                self.world_attributes |= _attributes_used(
                    compile(path.read_bytes(), path, "exec"), ["COMM_WORLD"]
                )
        if "petsc4py" in function.__code__.co_names or "PETSc" in function.__code__.co_names:
            petsc = sys.modules.get("petsc4py.PETSc")
            spans = petsc and petsc.Sys.isInitialized() and petsc.COMM_WORLD.size > 1
            if (
                spans
                and _attributes_used(function.__code__, ["COMM_WORLD"], of="PETSc") - _LOCAL_QUERIES
            ):
                self.shared_object = "a communicator, PETSc.COMM_WORLD,"
        return super()._function_parts(function)

    def _instance_parts(self, item: Any) -> list[Any]:
        if type(item).__module__.startswith(("dolfinx.", "petsc4py.")):
            with contextlib.suppress(Exception):
                space = getattr(item, "function_space", item)
                if getattr(space, "mesh", space).comm.size > 1:
                    self.shared_object = f"a {type(item).__name__}"
            return []
        try:
            return super()._instance_parts(item)
        except Exception:  # What cannot be pickled must not end the search.
            return list(getattr(item, "__dict__", {}).values())


def _attributes_used(code: CodeType, names: list[str], of: str | None = None) -> set[str]:
    """The attributes that the code takes from any of `names`, with "" for any other use of one.

    With `of`, a name counts only as an attribute of that name, as in `PETSc.COMM_WORLD`.
    """
    found = set()
    for part in nested_code(code):
        steps = [s for s in dis.get_instructions(part) if s.opname != "EXTENDED_ARG"]
        for before, (step, after) in zip(steps, itertools.pairwise(steps[1:]), strict=False):
            named = step.opcode in dis.hasname and step.argval in names
            if named and of in (None, before.argval):
                found.add(after.argval if after.opname == "LOAD_ATTR" else "")
    return found


def wants_own_world(item: Any) -> bool:
    """Whether a callable or code object should see a `COMM_WORLD` of this rank alone.

    On several ranks it should, unless it asks `COMM_WORLD` for its rank or size and nothing else,
    as when it names a file by its rank.
    """
    if not _several_ranks():
        return False
    uses = (
        _attributes_used(item, ["COMM_WORLD"])
        if isinstance(item, CodeType)
        else _MpiUsage(item).world_attributes
    )
    return not uses or not uses <= _LOCAL_QUERIES


def refuse_shared_objects(model: Model) -> None:
    """Raise `InputError` if the model uses a mesh, vector or communicator that spans the ranks."""
    if _several_ranks() and (shared := _MpiUsage(model.function).shared_object):
        raise InputError(
            f"{model.name} uses {shared} that spans all ranks, but each rank solves samples on its "
            "own and would wait for the others for ever; use COMM_SELF in place of COMM_WORLD"
        )
