"""A digest of a callable, which changes whenever its code or the data it refers to change."""

import contextlib
import dis
import functools
import hashlib
import importlib.util
import io
import logging
import os
import pickle
import site
import sys
import sysconfig
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

OPAQUE = "opaque-"
"""Starts the fingerprint of a callable that could not be read. No two of those are equal."""

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...), Path)
_INERT = (io.IOBase, logging.Logger, type(threading.Lock()), type(os.environ))


def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of the code, closure, defaults and globals, followed through the user's own code.

    Installed libraries count by name and version. Files and environment variables that the
    function reads are not seen.
    """
    try:
        return _Walk().digest(function)
    except Exception:
        return OPAQUE + uuid.uuid4().hex


@functools.cache
def _library_folders() -> tuple[str, ...]:
    paths = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    paths += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[1])]
    return tuple(os.path.join(path, "") for path in paths)


def is_own(file: str | None) -> bool:
    """Whether the file is the user's, and not part of an installed library."""
    return bool(file) and not str(file).startswith((*_library_folders(), "<frozen"))


def _is_library(module: str | None) -> bool:
    loaded = sys.modules.get(module or "")
    return bool(loaded) and module != "__main__" and not is_own(getattr(loaded, "__file__", None))


def _library_name(module: str, name: str) -> str:
    package = sys.modules.get(module.partition(".")[0])
    return f"{module}.{name} {getattr(package, '__version__', '')}"


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


class _Walk:
    def __init__(self) -> None:
        # Holding each object keeps its id from passing to another one.
        self._seen: dict[int, tuple[object, str]] = {}

    def digest(self, item: Any) -> str:
        if isinstance(item, _PLAIN):
            return hashlib.sha256(repr(item).encode(errors="replace")).hexdigest()
        if id(item) not in self._seen:
            self._seen[id(item)] = (item, "cycle")
            parts = [type(item).__name__, *map(self.digest, self._parts(item))]
            self._seen[id(item)] = (item, hashlib.sha256(" ".join(parts).encode()).hexdigest())
        return self._seen[id(item)][1]

    def _parts(self, item: Any) -> list[Any]:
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
        if type(item) is dict:
            return list(item.items())
        if isinstance(item, CodeType):
            return [item.co_code, item.co_consts, item.co_names, item.co_exceptiontable]
        if isinstance(item, FunctionType):
            return self._function(item)
        if isinstance(item, MethodType):
            return [item.__func__, item.__self__]
        if isinstance(item, ModuleType):
            if _is_library(item.__name__):
                return [_library_name(item.__name__, "")]
            return _members(vars(item))
        if isinstance(item, type):
            if _is_library(item.__module__):
                return [_library_name(item.__module__, item.__qualname__)]
            return [item.__bases__, *_members(vars(item))]
        return self._instance(item)

    def _function(self, function: FunctionType) -> list[Any]:
        cells = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # The cell is empty.
                cells.append(cell.cell_contents)
        if not is_own(function.__code__.co_filename):
            # A library's decorator may hold the user's function.
            held = [cell for cell in cells if isinstance(cell, (FunctionType, np.ndarray, *_PLAIN))]
            return [_library_name(function.__module__ or "", function.__qualname__), held]
        parts = [function.__code__, function.__defaults__, function.__kwdefaults__, cells]
        parts.append(_members(vars(function)))
        for code in _codes(function.__code__):
            for step in dis.get_instructions(code):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    parts.append(function.__globals__.get(step.argval))
                elif step.opname == "IMPORT_NAME":
                    parts.append(_own_sources(step.argval))
        return parts

    def _instance(self, item: Any) -> list[Any]:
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


def _members(namespace: Mapping[str, Any]) -> list[Any]:
    return [
        (name, value)
        for name, value in namespace.items()
        if (not name.startswith("__") and name != "_abc_impl") or isinstance(value, FunctionType)
    ]


def _own_sources(module: str) -> list[bytes]:
    """The files of a module of the user's that a function imports only when it is called."""
    with contextlib.suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(module.partition(".")[0])
        if spec and spec.origin and spec.has_location and is_own(spec.origin):
            origin = Path(spec.origin)
            package = sorted(origin.parent.rglob("*.py")) if origin.stem == "__init__" else []
            return [path.read_bytes() for path in package or [origin]]
    return []
