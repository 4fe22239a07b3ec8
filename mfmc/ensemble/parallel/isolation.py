"""What a user's function finds around it: a working folder that stays, and an MPI of its own."""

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

from mfmc.ensemble.identity.code_hash import Walk
from mfmc.ensemble.identity.user_modules import codes, imports, reached
from mfmc.ensemble.parallel.launchers import OF_A_RANK
from mfmc.errors import InputError
from mfmc.model import Model

_KEPT = ("PMI_RANK", "OMPI_COMM_WORLD_RANK")  # Functions name their files by these.
_OWNER = "MFMC_JOB_PROCESS"
_QUESTIONS = ("rank", "size", "Get_rank", "Get_size")


def return_to(folder: str | None) -> None:
    if folder and _working_folder() != folder:
        os.chdir(folder)


def _working_folder() -> str | None:
    try:
        return os.getcwd()
    except FileNotFoundError:
        return None


@contextlib.contextmanager
def in_folder(folder: str | None) -> Iterator[str | None]:
    """Work in the folder, by default the present one, and come back wherever the block went."""
    start = _working_folder()
    try:
        return_to(folder)
        yield folder or start
    finally:
        return_to(start)


@contextlib.contextmanager
def main_script_guarded() -> Iterator[None]:
    """A pool's new worker runs the main script, and is replaced for ever if that starts a job."""
    owner = os.environ.get(_OWNER)
    if owner and getattr(multiprocessing.current_process(), "_inheriting", False):
        print(
            "error: a model's process pool has started this script again; put its calls under "
            '`if __name__ == "__main__":`',
            file=sys.stderr,
            flush=True,
        )
        with contextlib.suppress(OSError):
            os.kill(int(owner), signal.SIGINT)
        raise SystemExit(2)
    os.environ[_OWNER] = str(os.getpid())
    try:
        yield
    finally:
        os.environ.pop(_OWNER, None)
        os.environ.update({_OWNER: owner} if owner else {})


def _mpi() -> Any:
    """The module, if MPI runs."""
    mpi: Any = sys.modules.get("mpi4py.MPI")
    return mpi if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def _several_ranks() -> bool:
    return bool(mpi := _mpi()) and mpi.COMM_WORLD.size > 1


@contextlib.contextmanager
def apart(*, alone: bool) -> Iterator[None]:
    """Programs started in the block are no ranks of this job. If `alone`, nor is this process."""
    with contextlib.ExitStack() as stack:
        if mpi := _mpi():
            names = [n for n in os.environ if n.startswith(OF_A_RANK) and n not in _KEPT]
            stack.callback(os.environ.update, {name: os.environ.pop(name) for name in names})
            if mpi.COMM_WORLD.size > 1:
                stack.enter_context(_own_petsc(mpi))
                if alone:
                    stack.enter_context(_own_world(mpi))
        yield


@contextlib.contextmanager
def _own_world(mpi: Any) -> Iterator[None]:
    """Ranks solve different samples, so a collective call on the world would wait for ever.

    The handle is changed within the object, which functions may have bound to any name.
    """
    address, size = mpi._addressof(mpi.COMM_WORLD), mpi._sizeof(mpi.COMM_WORLD)
    world = ctypes.string_at(address, size)
    try:
        ctypes.memmove(address, mpi._addressof(mpi.COMM_SELF), size)
        yield
    finally:
        ctypes.memmove(address, world, size)


class _PetscStarter:
    """A finder that finds nothing, but starts PETSc on this rank before an import can on all."""

    _started = False

    def find_spec(self, name: str, *_: Any) -> None:
        if name == "petsc4py.PETSc" and not self._started:
            self._started = True
            sys.modules["petsc4py"].init(["mfmc", "-no_signal_handler"], comm=_mpi().COMM_SELF)


@contextlib.contextmanager
def _own_petsc(mpi: Any) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if not (petsc := sys.modules.get("petsc4py.PETSc")):
            sys.meta_path.insert(0, starter := _PetscStarter())
            stack.callback(sys.meta_path.remove, starter)
        elif petsc.Sys.isInitialized():
            stack.callback(petsc.Sys.setDefaultComm, petsc.Sys.getDefaultComm())
            petsc.Sys.setDefaultComm(mpi.COMM_SELF)
        yield


class _Survey(Walk):
    """The uses of MPI in all that a callable refers to."""

    def __init__(self, function: Any) -> None:
        super().__init__(former=True)  # That walk leaves the loaded modules as they are.
        self.uses: set[str] = set()
        self.shared = ""
        self.read(function)

    def _function(self, function: FunctionType) -> list[Any]:
        mpi, names = _mpi(), ["COMM_WORLD"]
        for name, value in list(function.__globals__.items()):
            if value is mpi.COMM_WORLD:
                names.append(name)
            elif issubclass(type(value), mpi.Comm) and value:
                copy = value.Compare(mpi.COMM_WORLD) != mpi.UNEQUAL
                if copy and _uses(function.__code__, [name]) - set(_QUESTIONS):
                    self.shared = f"a communicator, {name},"
        self.uses |= _uses(function.__code__, names)
        late = imports(function.__code__, function.__globals__.get("__package__"))
        for path in reached(late).values():
            if path.suffix == ".py":
                self.uses |= _uses(compile(path.read_bytes(), path, "exec"), ["COMM_WORLD"])
        if "petsc4py" in function.__code__.co_names or "PETSc" in function.__code__.co_names:
            petsc = sys.modules.get("petsc4py.PETSc")
            spans = petsc and petsc.Sys.isInitialized() and petsc.COMM_WORLD.size > 1
            if spans and _uses(function.__code__, ["COMM_WORLD"], of="PETSc") - set(_QUESTIONS):
                self.shared = "a communicator, PETSc.COMM_WORLD,"
        return super()._function(function)

    def _instance(self, item: Any) -> list[Any]:
        if type(item).__module__.startswith(("dolfinx.", "petsc4py.")):
            with contextlib.suppress(Exception):
                space = getattr(item, "function_space", item)
                if getattr(space, "mesh", space).comm.size > 1:
                    self.shared = f"a {type(item).__name__}"
            return []
        try:
            return super()._instance(item)
        except Exception:  # What cannot be pickled must not end the search.
            return list(getattr(item, "__dict__", {}).values())


def _uses(code: CodeType, names: list[str], of: str | None = None) -> set[str]:
    """What follows each mention of these names: an attribute's name, or "" for anything else."""
    found = set()
    for part in codes(code):
        steps = [s for s in dis.get_instructions(part) if s.opname != "EXTENDED_ARG"]
        for before, (step, after) in zip(steps, itertools.pairwise(steps[1:]), strict=False):
            named = step.opcode in dis.hasname and step.argval in names
            if named and of in (None, before.argval):
                found.add(after.argval if after.opname == "LOAD_ATTR" else "")
    return found


def wants_own_world(item: Any) -> bool:
    """False for a callable or code that only asks the world for its rank, as to name a file."""
    if not _several_ranks():
        return False
    uses = _uses(item, ["COMM_WORLD"]) if isinstance(item, CodeType) else _Survey(item).uses
    return not uses or not uses <= set(_QUESTIONS)


def refuse_shared_objects(model: Model) -> None:
    """Raises `InputError` if the model holds a mesh or the like that is split among the ranks."""
    if _several_ranks() and (shared := _Survey(model.function).shared):
        raise InputError(
            f"{model.name} uses {shared} that spans all ranks, but each rank solves samples on its "
            "own and would wait for the others for ever; use COMM_SELF in place of COMM_WORLD"
        )
