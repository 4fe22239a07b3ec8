"""Hashes a callable with all the code and data that it refers to, as a Merkle tree.

Every object is split into parts, and its digest is the SHA-256 of its class's name and its parts'
digests. The user's functions, classes and modules are followed; those of a library count by name
and version.

Stored samples are found by these digests, so any change to the parts or their order makes users
compute their samples again.
"""

import contextlib
import ctypes
import dis
import functools
import hashlib
import inspect
import io
import logging
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from mfmc import legacy
from mfmc.ensemble.identity import dynamic_imports, reloading, user_modules
from mfmc.ensemble.identity.user_modules import OUR_PACKAGES, is_library, is_ours, is_user_file
from mfmc.errors import InputError
from mfmc.inputs.dependence import Tied

OPAQUE = "opaque-"
"""The prefix of the digest of a callable that cannot be hashed. The rest of it is random, so that
such a callable's samples are never reused."""

_SCALARS = (type(None), bool, int, float, complex, str, bytes, range, type(...), Path)
"""The types that are hashed by their `repr`."""

_IGNORED = (io.IOBase, logging.Logger, type(threading.Lock()), type(os.environ))
"""The types whose state is left out of a hash."""


class CodeHasher:
    """One traversal of all that a callable refers to. Use a new instance for each callable.

    Each `_..._parts` method gives the parts of one kind of object, and subclasses override them.

    A module that the callable imports only when it is called counts by its file's contents. The
    traversal changes nothing in the process.

    Args:
        opaque_if_edited: Give up at such a file if it was edited since its last refresh.

    Attributes:
        module_files: The files of those modules, by name.
        run_by_path: The files that the callable may run by their paths.
    """

    def __init__(self, *, opaque_if_edited: bool = False) -> None:
        self._opaque_if_edited = opaque_if_edited
        self._registries = _registry_ids()
        # Digests by id. Holding each object keeps its id from passing to another one.
        self._seen: dict[int, tuple[object, str]] = {}
        # What the traversal has met, from which `_dynamic_parts` searches on.
        self._strings: set[str] = set()
        self._user_functions: list[FunctionType] = []
        self.module_files: dict[str, Path] = {}
        self.run_by_path: list[Path] = []

    def hash_callable(self, function: Callable[..., Any]) -> str:
        """The callable's digest, or an opaque one if any of its parts cannot be hashed.

        Raises:
            InputError: If a compiled file of the user's was rebuilt after this process loaded it.
        """
        try:
            with user_modules.in_import_context(function) as unwrapped:
                digest = self._digest(unwrapped)
                dynamic = self._dynamic_parts()
                return self._digest([digest, dynamic]) if dynamic else digest
        except InputError:
            raise
        except Exception:
            return OPAQUE + uuid.uuid4().hex

    def _digest(self, item: Any) -> str:
        """The SHA-256 of any object. Within its own parts, an object counts as "cycle"."""
        if isinstance(item, str | Path):
            self._strings.add(str(item))
        if isinstance(item, _SCALARS) and not self._is_user_subclass(item):
            return hashlib.sha256(repr(item).encode(errors="replace")).hexdigest()
        if id(item) not in self._seen:
            self._seen[id(item)] = (item, "cycle")
            parts = [_class_name(type(item)), *map(self._digest, self._parts(item))]
            self._seen[id(item)] = (item, hashlib.sha256(" ".join(parts).encode()).hexdigest())
        return self._seen[id(item)][1]

    def _is_user_subclass(self, item: Any) -> bool:
        """Whether the item is a scalar, array or set of a class that the user has derived."""
        if (module := type(item).__module__) == "builtins":
            return False
        return isinstance(item, (*_SCALARS, np.ndarray, set, frozenset)) and not is_library(module)

    def _parts(self, item: Any) -> list[Any]:
        """The objects whose digests make up the item's digest."""
        if not self._is_user_subclass(item):
            return self._value_parts(item)
        value = [_base_repr(item)] if isinstance(item, _SCALARS) else self._value_parts(item)
        return [*value, type(item), getattr(item, "__dict__", None)]

    def _value_parts(self, item: Any) -> list[Any]:
        """The parts of an item by its kind, without what a user's subclass adds to the kind."""
        if isinstance(item, _IGNORED) or type(item).__module__ == "mpi4py.MPI":
            return []
        if isinstance(item, np.ndarray | np.generic):
            data = (
                item.tolist() if item.dtype.hasobject else hashlib.sha256(item.tobytes()).digest()
            )
            return [str(item.dtype), item.shape, data]
        if type(item) in (list, tuple):
            return list(item)
        if isinstance(item, set | frozenset):
            return sorted(map(self._digest, item))
        if id(item) in self._registries:
            return self._registry_parts(item)
        if type(item) is dict:
            return list(item.items())
        if isinstance(item, CodeType):
            return self._code_parts(item)
        if isinstance(item, FunctionType):
            return self._function_parts(item)
        if isinstance(item, MethodType):
            return [item.__func__, item.__self__]
        if isinstance(item, ModuleType):
            return self._module_parts(item)
        if isinstance(item, type):
            return self._class_parts(item)
        return self._wrapper_parts(item) or self._instance_parts(item)

    def _registry_parts(self, registry: dict[Any, Any]) -> list[Any]:
        """The entries that the user has put into one of our tables, such as `fem.OUTPUTS`.

        The built-in entries are left out, so that a release may add more without effect.
        """
        return [
            (key, value)
            for key, value in registry.items()
            if not is_library(getattr(value, "__module__", "sys"))
        ]

    def _code_parts(self, code: CodeType) -> list[Any]:
        """The bytecode, constants and names of a code object, but not its line numbers."""
        parts = [code.co_code, code.co_consts, code.co_names, code.co_exceptiontable]
        return parts + self._parameter_parts(code)

    def _parameter_parts(self, code: CodeType) -> list[Any]:
        """The names of a function's parameters, which matter when arguments are passed by name."""
        return [" ".join(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])]

    def _is_user_module(self, module: ModuleType) -> bool:
        return user_modules.is_user_module(module)

    def _module_parts(self, module: ModuleType) -> list[Any]:
        if not self._is_user_module(module):
            return [self._library_label(module.__name__, "")]
        return self._extension_parts(module.__name__) or self._members(vars(module))

    def _class_parts(self, kind: type) -> list[Any]:
        if is_library(kind.__module__):
            return [self._library_label(kind.__module__, kind.__qualname__)]
        extension = self._extension_parts(kind.__module__)
        return extension or [kind.__bases__, *self._members(vars(kind))]

    def _members(self, namespace: Mapping[str, Any]) -> list[tuple[str, Any]]:
        """The names and values in a namespace, without Python's own such as `__doc__`."""
        return [
            (name, value)
            for name, value in list(namespace.items())
            if isinstance(value, FunctionType | staticmethod | classmethod)
            or not (name == "_abc_impl" or (name.startswith("__") and name.endswith("__")))
        ]

    def _library_label(self, module: str, qualname: str) -> str:
        """The name and version of a library's object. Our own packages count with no version."""
        package = module.partition(".")[0]
        library = None if package in OUR_PACKAGES else sys.modules.get(package)
        if is_ours(module):
            module, qualname = legacy.spelling_0_2(module, qualname)
        return f"{module}.{qualname} {getattr(library, '__version__', '')}"

    def _function_parts(self, function: FunctionType) -> list[Any]:
        """The code, defaults, closure, attributes, globals and imports of a user's function.

        A library's function gives its name, and what its closure holds: a decorator's wrapper may
        hold the user's function there.
        """
        closure = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # The cell is empty.
                closure.append(cell.cell_contents)
        if not is_user_file(function.__code__.co_filename):
            label = self._library_label(function.__module__ or "", function.__qualname__)
            plain = [v for v in closure if isinstance(v, (FunctionType, np.ndarray, *_SCALARS))]
            return [label, plain + self._compound_values(closure)]
        self._user_functions.append(function)
        parts = [function.__code__, function.__defaults__, function.__kwdefaults__, closure]
        parts.append(self._members(vars(function)))
        for code in user_modules.nested_code(function.__code__):
            for instruction in dis.get_instructions(code):
                parts += self._instruction_parts(instruction, function.__globals__)
        return parts + self._import_parts(function)

    def _compound_values(self, closure: list[Any]) -> list[Any]:
        """The user's instances, the partials, bound methods and containers in a closure."""
        return [
            *(value for value in closure if not is_library(type(value).__module__)),
            *(value for value in closure if isinstance(value, functools.partial | MethodType)),
            *(value for value in closure if type(value) in (dict, list, tuple)),
        ]

    def _instruction_parts(
        self, instruction: dis.Instruction, namespace: dict[str, Any]
    ) -> list[Any]:
        """The global that the instruction loads, if it loads one. A builtin counts as None."""
        if instruction.opname not in ("LOAD_GLOBAL", "LOAD_NAME"):
            return []
        if instruction.argval == "__name__" and user_modules.SHORT_NAME in namespace:
            return [namespace[user_modules.SHORT_NAME]]
        return [namespace.get(instruction.argval)]

    def _import_parts(self, function: FunctionType) -> list[Any]:
        """The digests of the user's modules that the function imports only when it is called."""
        return self._file_parts(user_modules.files_imported_by(function))

    def _extension_parts(self, module_name: Any) -> list[Any]:
        """The digest of the module's file if it is a compiled extension of the user's."""
        file = getattr(sys.modules.get(str(module_name)), "__file__", None)
        if not is_user_file(file) or not user_modules.is_extension(str(file)):
            return []
        return self._file_parts({module_name: Path(str(file))})

    def _file_parts(self, files: dict[str, Path]) -> list[Any]:
        """The digests of the files of these modules."""
        if self._opaque_if_edited and reloading.any_edited(files.values()):
            raise _EditedError
        self.module_files |= files
        return reloading.module_digests(files)

    def _wrapper_parts(self, item: Any) -> list[Any]:
        """The code behind a descriptor, partial or compiled routine; empty for anything else."""
        if isinstance(item, classmethod):
            return [item.__func__]
        if isinstance(item, functools.partial):  # Any `__wrapped__` of it would omit the arguments.
            return [item.func, item.args, item.keywords]
        if isinstance(item, property):
            return [item.fget, item.fset]
        if isinstance(item, ctypes.CDLL):
            own = is_user_file(item._name) and os.path.isfile(item._name)
            return [reloading.loaded_binary_digest(Path(item._name)) if own else item._name]
        if inspect.isroutine(item):
            extension = self._extension_parts(getattr(item, "__module__", ""))
            return [getattr(item, "__qualname__", ""), extension] if extension else []
        return []

    def _instance_parts(self, item: Any) -> list[Any]:
        """The state of an object of no special kind. Raises if the object cannot be pickled."""
        if isinstance(item, functools.cached_property):
            return [item.func]
        if callable(item) and is_library(type(item).__module__) and hasattr(item, "__wrapped__"):
            return [item.__wrapped__]  # The rest of a JIT or caching wrapper changes as it runs.
        if isinstance(item, Tied):  # A dependent law forwards its marginal's attributes.
            return [item.marginal if item.tie.copula else None, item.tie, item.column]
        if (
            hasattr(item, "dist")
            and hasattr(item, "kwds")
            and is_library(type(item.dist).__module__)
            and hasattr(sys.modules.get("scipy.stats"), item.dist.name)
        ):
            # A frozen SciPy distribution also holds a random state, which must not count.
            return [item.dist.name, item.args, item.kwds]
        if type(item).__name__ in ("member_descriptor", "getset_descriptor", "_tuplegetter"):
            return []
        # The state of any other object is what pickling would save.
        reduced = item.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
        if isinstance(reduced, str):
            return [reduced]
        if len(reduced) > 2 and is_ours(type(item).__module__):
            reduced = (
                *reduced[:2],
                legacy.state_0_2(type(item).__name__, reduced[2]),
                *reduced[3:],
            )
        return [type(item), *(list(p) if isinstance(p, Iterator) else p for p in reduced)]

    def _dynamic_parts(self) -> list[Any]:
        """The globals and files that the functions seen may reach through the strings seen.

        A global that is named in a string for `eval` brings more strings and functions, so the
        search is repeated until it finds no new global.
        """
        named_globals: dict[tuple[int, str], tuple[str, str]] = {}
        module_digests, count = [], -1
        while count < len(named_globals):
            count = len(named_globals)
            evaluators = [f for f in self._user_functions if dynamic_imports.may_eval(f.__code__)]
            for function in evaluators:
                names, modules = dynamic_imports.names_and_imports(self._strings)
                module_digests += self._file_parts(user_modules.module_files(modules))
                for name, value in self._members(function.__globals__):
                    if name in names:
                        named_globals[id(function.__globals__), name] = (name, self._digest(value))
        codes = [function.__code__ for function in self._user_functions]
        self.run_by_path = dynamic_imports.files_run_by_path(
            filter(dynamic_imports.may_run_files, codes), self._strings, self.module_files.values()
        )
        if self._opaque_if_edited and reloading.any_edited(self.run_by_path):
            raise _EditedError
        path_digests = map(reloading.source_digest, self.run_by_path)
        return [*sorted(named_globals.values()), *module_digests, *sorted(path_digests)]


class CodeHasher01(legacy.HashRules01, CodeHasher):
    """The traversal with the narrower rules of release 0.1.0."""

    _is_own, _is_library = staticmethod(is_user_file), staticmethod(is_library)


class _EditedError(Exception):
    """Ends a traversal at a file that was edited since it was last hashed."""


def _class_name(kind: type) -> str:
    """The name of a class; for one of ours, the name that it had in release 0.2.0."""
    module = str(kind.__module__)
    return legacy.spelling_0_2(module, kind.__name__)[1] if is_ours(module) else kind.__name__


def _registry_ids() -> set[int]:
    """The ids of the upper-case dicts in our loaded modules, such as `fem.OUTPUTS`."""
    candidates = [name for name in list(sys.modules) if name.startswith(OUR_PACKAGES)]  # Quicker.
    modules = [sys.modules[name] for name in candidates if is_ours(name)]
    return {id(v) for m in modules for k, v in vars(m).items() if type(v) is dict and k.isupper()}


def _base_repr(item: Any) -> str:
    """The `repr` of a scalar as its base class gives it, as a subclass's may hide the value."""
    base: Any = next(kind for kind in _SCALARS if isinstance(item, kind))
    return base.__repr__(item)
