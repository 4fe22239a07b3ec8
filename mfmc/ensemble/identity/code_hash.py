"""Reading all the code and data that a callable refers to."""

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
from mfmc.ensemble.identity import dynamic_imports, user_modules
from mfmc.ensemble.identity.user_modules import OURS, codes, is_own
from mfmc.errors import InputError

OPAQUE = "opaque-"
"""Starts the fingerprint of a callable that could not be read. No two of those are equal."""

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...), Path)
_INERT = (io.IOBase, logging.Logger, type(threading.Lock()), type(os.environ))


def _is_library(module: str | None) -> bool:
    loaded = sys.modules.get(module or "")
    return bool(loaded) and module != "__main__" and not is_own(getattr(loaded, "__file__", None))


def _is_ours(module: str) -> bool:
    # By its name alone a study's file would pass for ours, as it is loaded within `nlch`.
    return module.partition(".")[0] in OURS and _is_library(module)


def _class_name(kind: type) -> str:
    module = str(kind.__module__)
    return legacy.spelling_0_2(module, kind.__name__)[1] if _is_ours(module) else kind.__name__


def _our_tables() -> set[int]:
    modules = [sys.modules[name] for name in list(sys.modules) if _is_ours(name)]
    return {id(v) for m in modules for k, v in vars(m).items() if k.isupper() and type(v) is dict}


class Walk:
    """Through all that a callable refers to.

    Args:
        former: See just what release 0.1.0 saw, so as to find the samples that it stored.
        watch: Give up on meeting a module that was edited since it was last read.
    """

    def __init__(self, *, former: bool = False, watch: bool = False) -> None:
        self.met_ours = False
        self._former, self._watch, self._tables = former, watch, _our_tables()
        # Holding each object keeps its id from passing to another one.
        self._seen: dict[int, tuple[object, str]] = {}
        self._texts: set[str] = set()
        self._own: list[FunctionType] = []
        self._imported: set[Path] = set()

    def read(self, function: Callable[..., Any]) -> str:
        """The digest of a callable, or an opaque one."""
        try:
            with user_modules.at_home(function) as bare:
                digest = self.digest(bare)
                more = [] if self._former else self._indirect()
                return self.digest([digest, more]) if more else digest
        except InputError:
            raise
        except Exception:
            return OPAQUE + uuid.uuid4().hex

    def _indirect(self) -> list[Any]:
        """What the functions that were met may reach through the texts that were met."""
        found: dict[tuple[int, str], tuple[str, str]] = {}
        files, count = [], -1
        while count < len(found):
            count = len(found)
            for function in [f for f in self._own if dynamic_imports.evaluates(f.__code__)]:
                names, modules = dynamic_imports.mentioned(self._texts)
                files += self._files(user_modules.reached(modules))
                for name, value in self._members(function.__globals__):
                    if name in names:
                        found[id(function.__globals__), name] = (name, self.digest(value))
        loaders = [f.__code__ for f in self._own if dynamic_imports.loads(f.__code__)]
        paths = dynamic_imports.files(loaders, self._texts, self._imported)
        return [
            *sorted(found.values()),
            *files,
            *sorted(user_modules.as_run(paths, watch=self._watch)),
        ]

    def digest(self, item: Any) -> str:
        if isinstance(item, str | Path):
            self._texts.add(str(item))
        if isinstance(item, _PLAIN) and not self._extended(item):
            return hashlib.sha256(repr(item).encode(errors="replace")).hexdigest()
        if id(item) not in self._seen:
            self._seen[id(item)] = (item, "cycle")
            parts = [_class_name(type(item)), *map(self.digest, self._parts(item))]
            self._seen[id(item)] = (item, hashlib.sha256(" ".join(parts).encode()).hexdigest())
        return self._seen[id(item)][1]

    def _extended(self, item: Any) -> bool:
        """Whether it is a number, an array or the like, of a class that the user has derived."""
        kinds = (*_PLAIN, np.ndarray, set, frozenset)
        if self._former or (module := type(item).__module__) == "builtins":
            return False
        return isinstance(item, kinds) and not _is_library(module)

    def _members(self, namespace: Mapping[str, Any]) -> list[Any]:
        methods = FunctionType if self._former else (FunctionType, staticmethod, classmethod)
        return [
            (name, value)
            for name, value in list(namespace.items())
            if isinstance(value, methods)
            or (not name.startswith("__") and name != "_abc_impl")
            or (not self._former and name.startswith("__") and not name.endswith("__"))
        ]

    def _parts(self, item: Any) -> list[Any]:
        if self._extended(item):
            bare = self._contents(item) if not isinstance(item, _PLAIN) else [_bare(item)]
            return [*bare, type(item), getattr(item, "__dict__", None)]
        return self._contents(item)

    def _contents(self, item: Any) -> list[Any]:
        if isinstance(item, _INERT) or type(item).__module__ == "mpi4py.MPI":
            return []
        if isinstance(item, np.ndarray | np.generic):
            data = (
                item.tolist() if item.dtype.hasobject else hashlib.sha256(item.tobytes()).digest()
            )
            return [str(item.dtype), item.shape, data]
        if type(item) in (list, tuple):
            return list(item)
        if isinstance(item, set | frozenset):
            return sorted(map(self.digest, item))
        if id(item) in self._tables:  # Only what the user has added is theirs.
            self.met_ours = True
            return [p for p in item.items() if not _is_library(getattr(p[1], "__module__", "sys"))]
        if type(item) is dict:
            return list(item.items())
        if isinstance(item, CodeType):
            parts = [item.co_code, item.co_consts, item.co_names, item.co_exceptiontable]
            named = item.co_varnames[: item.co_argcount + item.co_kwonlyargcount]
            return parts if self._former else [*parts, " ".join(named)]
        if isinstance(item, FunctionType):
            return self._function(item)
        if isinstance(item, MethodType):
            return [item.__func__, item.__self__]
        if isinstance(item, ModuleType):
            return self._module(item)
        if isinstance(item, type):
            if _is_library(item.__module__):
                return [self._library(item.__module__, item.__qualname__)]
            return self._binary(item.__module__) or [item.__bases__, *self._members(vars(item))]
        return self._instance(item)

    def _library(self, module: str, name: str) -> str:
        package = module.partition(".")[0]
        self.met_ours |= package in OURS and package != "mfmc"
        version = "" if package in OURS else getattr(sys.modules.get(package), "__version__", "")
        if _is_ours(module):
            module, name = legacy.spelling_0_2(module, name)
        return f"{module}.{name} {version}"

    def _binary(self, module: Any) -> list[Any]:
        """The file of a compiled module of the user's."""
        file = getattr(sys.modules.get(str(module)), "__file__", None)
        if self._former or not is_own(file) or not user_modules.is_compiled(str(file)):
            return []
        return self._files({module: Path(str(file))})

    def _files(self, files: dict[str, Path]) -> list[Any]:
        if self._watch and user_modules.edited(files):
            raise LookupError
        self._imported.update(files.values())
        return user_modules.refresh(files)

    def _module(self, module: ModuleType) -> list[Any]:
        if _is_library(module.__name__) if self._former else not user_modules.is_users(module):
            return [self._library(module.__name__, "")]
        return self._binary(module.__name__) or self._members(vars(module))

    def _function(self, function: FunctionType) -> list[Any]:
        cells = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # The cell is empty.
                cells.append(cell.cell_contents)
        if not is_own(function.__code__.co_filename):
            # A library's decorator may hold the user's function.
            kinds = (FunctionType, np.ndarray, *_PLAIN)
            held: list[Any] = [cell for cell in cells if isinstance(cell, kinds)]
            if not self._former:
                held += [c for c in cells if not _is_library(type(c).__module__)]
                held += [c for c in cells if isinstance(c, functools.partial | MethodType)]
                held += [c for c in cells if type(c) in (dict, list, tuple)]
            return [self._library(function.__module__ or "", function.__qualname__), held]
        parts = [function.__code__, function.__defaults__, function.__kwdefaults__, cells]
        parts.append(self._members(vars(function)))
        self._own.append(function)
        for code in codes(function.__code__):
            for step in dis.get_instructions(code):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    name = step.argval
                    if name == "__name__" and user_modules.SHORT_NAME in function.__globals__:
                        name = user_modules.SHORT_NAME
                    parts.append(function.__globals__.get(name))
                elif step.opname == "IMPORT_NAME" and self._former:
                    self.met_ours |= step.argval.partition(".")[0] in set(OURS) - {"mfmc"}
                    parts.append(user_modules.as_first_released(step.argval))
        if not self._former:
            names = user_modules.imports(function.__code__, function.__globals__.get("__package__"))
            parts += self._files(user_modules.reached(names))
        return parts

    def _instance(self, item: Any) -> list[Any]:
        if not self._former:
            if isinstance(item, classmethod):
                return [item.__func__]
            if isinstance(item, functools.partial):  # It may have a `__wrapped__` too.
                return [item.func, item.args, item.keywords]
            if isinstance(item, property):
                return [item.fget, item.fset]
            if isinstance(item, ctypes.CDLL):
                own = is_own(item._name) and os.path.isfile(item._name)
                return [user_modules.binary(Path(item._name)) if own else item._name]
            if inspect.isroutine(item) and (file := self._binary(getattr(item, "__module__", ""))):
                return [getattr(item, "__qualname__", ""), file]
        if isinstance(item, property):
            return [item.fget]
        if isinstance(item, functools.cached_property):
            return [item.func]
        if callable(item) and _is_library(type(item).__module__) and hasattr(item, "__wrapped__"):
            return [item.__wrapped__]  # Compiled or cached: the rest is state that comes and goes.
        if (
            hasattr(item, "dist")
            and hasattr(item, "kwds")
            and _is_library(type(item.dist).__module__)
            and hasattr(sys.modules.get("scipy.stats"), item.dist.name)
        ):
            return [item.dist.name, item.args, item.kwds]  # A frozen law holds a random state.
        if type(item).__name__ in ("member_descriptor", "getset_descriptor", "_tuplegetter"):
            return []
        # Pickling's own protocol tells what the state of any other object is.
        recipe = item.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
        if isinstance(recipe, str):
            return [recipe]
        return [type(item), *(list(p) if isinstance(p, Iterator) else p for p in recipe)]


def _bare(item: Any) -> str:
    """The value of a derived number or text, whatever its own `repr` shows."""
    base: Any = next(kind for kind in _PLAIN if isinstance(item, kind))
    return base.__repr__(item)
