"""Reads from a function's bytecode how it uses `MPI.COMM_WORLD`. Nothing in the process changes.

This serves models that do not ask for `comm`. It is a guess, and is not to be extended: where it
cannot tell, a warning or a refusal points to `comm`.
"""

import contextlib
import dis
import itertools
import sys
from collections.abc import Collection
from types import CodeType, FunctionType
from typing import Any

from mfmc.ensemble.identity.code_hash import CodeHasher01
from mfmc.ensemble.identity.user_modules import files_imported_by, is_user_file, nested_code
from mfmc.ensemble.parallel.world import running_mpi
from mfmc.errors import InputError
from mfmc.model import Model, requested_arguments

_RANK_QUERIES = frozenset({"rank", "Get_rank"})
_LOCAL_QUERIES = _RANK_QUERIES | {"size", "Get_size"}
"""The attributes of a communicator whose use needs no other rank."""

# The beginnings of the names of the instructions that load each kind of name.
_GLOBAL_OR_ATTRIBUTE = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_ATTR", "IMPORT_FROM", "STORE_NAME")
_LOCAL_VARIABLE = ("LOAD_DEREF", "LOAD_FAST")


def wants_own_world(item: Any) -> bool:
    """Whether a callable or code object should see a `COMM_WORLD` of this rank alone.

    On several ranks it should, unless it asks `COMM_WORLD` for its rank or size and nothing else,
    as when it names a file by its rank.
    """
    if not _several_ranks():
        return False
    if isinstance(item, CodeType):
        return _may_communicate(_attributes_used(item, ["COMM_WORLD"]))
    return _may_communicate(_MpiUsage(item).world_attributes)


def check_mpi_usage(model: Model) -> list[str]:
    """Warnings of a model that may read its rank from a `COMM_WORLD` of this rank alone.

    Raises:
        InputError: If the model uses a mesh, vector or communicator that spans the ranks.
    """
    if not _several_ranks():
        return []
    usage = _MpiUsage(model.function)
    if usage.shared_object:
        raise InputError(
            f"{model.name} uses {usage.shared_object} that spans all ranks, but each rank solves "
            "samples on its own and would wait for the others for ever; give it a parameter `comm` "
            "and use that, or COMM_SELF, in place of COMM_WORLD"
        )
    alone = "comm" not in requested_arguments(model.function) and _may_communicate(
        usage.world_attributes
    )
    if not (alone and usage.reads_a_rank and (usage.holds_world or usage.world_attributes)):
        return []
    return [
        f"{model.name} seems to read its rank from COMM_WORLD, which during its calls holds that "
        "rank alone, so that every rank is rank 0. Files that it names by the rank are shared. "
        "Give it the parameters `comm` and `folder`, and COMM_WORLD is left as it is"
    ]


def _several_ranks() -> bool:
    return bool(mpi := running_mpi()) and mpi.COMM_WORLD.size > 1


def _may_communicate(world_attributes: set[str]) -> bool:
    """Whether these uses of `COMM_WORLD` may communicate. With none in sight, a library's may."""
    return not world_attributes or not world_attributes <= _LOCAL_QUERIES


class _MpiUsage(CodeHasher01):
    """Finds the uses of MPI in all that a callable refers to.

    It borrows the hasher's traversal, and ignores the digest.

    Attributes:
        world_attributes: The `_attributes_used` of `COMM_WORLD`, under any name that is seen.
        holds_world: Whether `COMM_WORLD` is among the objects that the callable refers to.
        reads_a_rank: Whether the user's code asks any object for a rank.
        shared_object: Words for an object that spans several ranks, or "" if none was found.
    """

    def __init__(self, function: Any) -> None:
        super().__init__()
        self.world_attributes: set[str] = set()
        self.holds_world, self.shared_object = False, ""
        self._world, self._attribute_names = running_mpi().COMM_WORLD, set[str]()
        self.hash_callable(function)
        codes = [function.__code__ for function in self._user_functions]
        for code in codes:
            self.world_attributes |= _attributes_used(code, self._attribute_names, ("LOAD_ATTR",))
        parts = (part for code in codes for part in nested_code(code))
        self.reads_a_rank = any(_RANK_QUERIES.intersection(part.co_names) for part in parts)

    def _value_parts(self, item: Any) -> list[Any]:
        self.holds_world |= item is self._world
        # The members of an instance, a class or a module are traversed as pairs (name, value).
        if type(item) is tuple and len(item) == 2 and item[1] is self._world:
            self._attribute_names.add(str(item[0]))
        return super()._value_parts(item)

    def _function_parts(self, function: FunctionType) -> list[Any]:
        mpi, code, names = running_mpi(), function.__code__, ["COMM_WORLD"]
        for name, value in list(function.__globals__.items()):
            if value is self._world:
                names.append(name)
            elif issubclass(type(value), mpi.Comm) and value:
                spans = value.Compare(self._world) != mpi.UNEQUAL
                if spans and _attributes_used(code, [name]) - _LOCAL_QUERIES:
                    self.shared_object = f"a communicator, {name},"
        self.world_attributes |= _attributes_used(code, names)
        if is_user_file(code.co_filename):
            bound = [name for name, value in _bound_variables(function) if value is self._world]
            self.world_attributes |= _attributes_used(code, bound, _LOCAL_VARIABLE)
        for path in files_imported_by(function).values():
            if path.suffix == ".py":
                imported = compile(path.read_bytes(), path, "exec")
                self.world_attributes |= _attributes_used(imported, ["COMM_WORLD"])
        if "petsc4py" in code.co_names or "PETSc" in code.co_names:
            petsc = sys.modules.get("petsc4py.PETSc")
            spans = petsc and petsc.Sys.isInitialized() and petsc.COMM_WORLD.size > 1
            if spans and _attributes_used(code, ["COMM_WORLD"], of="PETSc") - _LOCAL_QUERIES:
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
            return list(getattr(item, "__dict__", {}).items())


def _bound_variables(function: FunctionType) -> list[tuple[str, Any]]:
    """The names and values of a function's closure and of its parameters' defaults."""
    code = function.__code__
    last_parameters = reversed(code.co_varnames[: code.co_argcount])
    found = list(zip(last_parameters, reversed(function.__defaults__ or ()), strict=False))
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The cell is empty.
            found.append((name, cell.cell_contents))
    return found + list((function.__kwdefaults__ or {}).items())


def _attributes_used(
    code: CodeType,
    names: Collection[str],
    loads: tuple[str, ...] = _GLOBAL_OR_ATTRIBUTE,
    of: str | None = None,
) -> set[str]:
    """The attributes that the code takes from any of `names`, with "" for any other use of one.

    Only the instructions `loads` count. With `of`, a name counts only as an attribute of that name,
    as in `PETSc.COMM_WORLD`.
    """
    found = set()
    for part in nested_code(code) if names else ():
        steps = [s for s in dis.get_instructions(part) if s.opname != "EXTENDED_ARG"]
        for before, (step, after) in zip(steps, itertools.pairwise(steps[1:]), strict=False):
            if step.opname.startswith(loads) and of in (None, before.argval):
                # From Python 3.13 on, one instruction may load two variables.
                *earlier, last = step.argval if type(step.argval) is tuple else [step.argval]
                if last in names:
                    found.add(after.argval if after.opname == "LOAD_ATTR" else "")
                found |= {"" for name in earlier if name in names}
    return found
