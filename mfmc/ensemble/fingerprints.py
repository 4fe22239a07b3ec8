"""A digest of a callable, which changes whenever its code or the data it refers to change."""

import contextlib
import ctypes
import dis
import functools
import hashlib
import importlib.util
import inspect
import io
import logging
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from mfmc.ensemble import sources
from mfmc.ensemble.sources import OURS, codes, is_own
from mfmc.errors import InputError
from mfmc.model import Version

OPAQUE = "opaque-"
"""Starts the fingerprint of a callable that could not be read. No two of those are equal."""

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...), Path)
_INERT = (io.IOBase, logging.Logger, type(threading.Lock()), type(os.environ))


_earlier: dict[str, str] = {}
"""For the digest of a function after a run, the one before it."""


def fingerprint(function: Callable[..., Any], prepare: Callable[[], Any] | None = None) -> Version:
    """A digest of the code, closure, defaults and globals, followed through the user's own code.

    Installed libraries count by name and version. Files and environment variables that the
    function reads are not seen.
    """
    functions = (function, prepare) if prepare else (function,)
    old = Walk(former=True)
    former = old.read(function)
    digests = [_earlier.get(digest := Walk().read(item), digest) for item in functions]
    return Version.of(joined(digests), former=(former,), vague=old.met_ours, functions=functions)


def joined(digests: list[str]) -> str:
    """One digest for several. It is opaque if any of them is."""
    opaque = [digest for digest in digests if digest.startswith(OPAQUE)]
    if opaque or len(digests) == 1:
        return (opaque or digests)[0]
    return hashlib.sha256(" ".join(digests).encode()).hexdigest()


@contextlib.contextmanager
def running(functions: Iterable[Callable[..., Any]]) -> Iterator[None]:
    """What functions do to their own counters and caches in this block is no edit of them."""
    before = [(item, Walk().read(item)) for item in {id(f): f for f in functions}.values()]
    try:
        yield
    finally:
        for function, digest in before:
            # A file that was edited during the run is an edit all the same.
            with contextlib.suppress(InputError):
                after = Walk(watch=True).read(function)
                if not after.startswith(OPAQUE) and not digest.startswith(OPAQUE):
                    _earlier.setdefault(after, _earlier.get(digest, digest))


def _is_library(module: str | None) -> bool:
    loaded = sys.modules.get(module or "")
    return bool(loaded) and module != "__main__" and not is_own(getattr(loaded, "__file__", None))


def _our_tables() -> set[int]:
    modules = [m for name, m in list(sys.modules.items()) if name.partition(".")[0] in OURS]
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

    def read(self, function: Callable[..., Any]) -> str:
        """The digest of a callable, or an opaque one."""
        try:
            with sources.at_home(function) as bare:
                return self.digest(bare)
        except InputError:
            raise
        except Exception:
            return OPAQUE + uuid.uuid4().hex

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
        if id(item) in self._tables:  # Only what the user has added is theirs.
            self.met_ours = True
            return [p for p in item.items() if not _is_library(getattr(p[1], "__module__", "sys"))]
        if type(item) is dict:
            return list(item.items())
        if isinstance(item, CodeType):
            return [item.co_code, item.co_consts, item.co_names, item.co_exceptiontable]
        if isinstance(item, FunctionType):
            return self._function(item)
        if isinstance(item, MethodType):
            return [item.__func__, item.__self__]
        if isinstance(item, ModuleType):
            return self._module(item)
        if isinstance(item, type):
            if _is_library(item.__module__):
                return [self._library(item.__module__, item.__qualname__)]
            return self._binary(item.__module__) or [item.__bases__, *_members(vars(item))]
        return self._instance(item)

    def _library(self, module: str, name: str) -> str:
        package = module.partition(".")[0]
        self.met_ours |= package in OURS and package != "mfmc"
        version = "" if package in OURS else getattr(sys.modules.get(package), "__version__", "")
        return f"{module}.{name} {version}"

    def _binary(self, module: Any) -> list[Any]:
        """The file of a compiled module of the user's."""
        file = getattr(sys.modules.get(str(module)), "__file__", None)
        if self._former or not is_own(file) or not sources.is_compiled(str(file)):
            return []
        return self._files({module: Path(str(file))})

    def _files(self, files: dict[str, Path]) -> list[Any]:
        if self._watch and sources.edited(files):
            raise LookupError
        return sources.refresh(files)

    def _module(self, module: ModuleType) -> list[Any]:
        if _is_library(module.__name__) if self._former else not sources.is_users(module):
            return [self._library(module.__name__, "")]
        return self._binary(module.__name__) or _members(vars(module))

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
            return [self._library(function.__module__ or "", function.__qualname__), held]
        parts = [function.__code__, function.__defaults__, function.__kwdefaults__, cells]
        parts.append(_members(vars(function)))
        for code in codes(function.__code__):
            for step in dis.get_instructions(code):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    name = step.argval
                    if name == "__name__" and sources.SHORT_NAME in function.__globals__:
                        name = sources.SHORT_NAME
                    parts.append(function.__globals__.get(name))
                elif step.opname == "IMPORT_NAME" and self._former:
                    self.met_ours |= step.argval.partition(".")[0] in set(OURS) - {"mfmc"}
                    parts.append(_own_sources(step.argval))
        if not self._former:
            names = sources.imports(function.__code__, function.__globals__.get("__package__"))
            parts += self._files(sources.reached(names))
        return parts

    def _instance(self, item: Any) -> list[Any]:
        if not self._former:
            if isinstance(item, classmethod):
                return [item.__func__]
            if isinstance(item, ctypes.CDLL):
                own = is_own(item._name) and os.path.isfile(item._name)
                return [sources.binary(Path(item._name)) if own else item._name]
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


def _members(namespace: Mapping[str, Any]) -> list[Any]:
    return [
        (name, value)
        for name, value in namespace.items()
        if (not name.startswith("__") and name != "_abc_impl") or isinstance(value, FunctionType)
    ]


def _own_sources(module: str) -> list[bytes]:
    """The files by which release 0.1.0 knew a module that a function imports when called."""
    with contextlib.suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(module.partition(".")[0])
        if spec and spec.origin and spec.has_location and is_own(spec.origin):
            origin = Path(spec.origin)
            package = sorted(origin.parent.rglob("*.py")) if origin.stem == "__init__" else []
            return [path.read_bytes() for path in package or [origin]]
    return []
