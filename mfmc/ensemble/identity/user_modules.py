"""Which modules are the user's own, which of them some code imports, and whether they changed."""

import contextlib
import dis
import functools
import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from mfmc.errors import InputError

OURS = ("fem", "meshes", "mfmc", "nlch")
"""The packages of this distribution. They are libraries, also in a checkout."""

SHORT_NAME = "__short_name__"
"""A global that stands in for a `__name__` which depends on where the module's file lies."""

_read: dict[Path, tuple[str, object]] = {}
"""For each file, its digest when it was last read, and the spec of the module that it then had."""

_run: dict[Path, str] = {}
"""Likewise the digest of each file that may be run by its path."""


@functools.cache
def _library_folders() -> tuple[str, ...]:
    paths = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    paths += [*site.getsitepackages(), site.getusersitepackages()]
    # The four packages are installed side by side, wherever this file lies within `mfmc`.
    root = Path(str(sys.modules["mfmc"].__file__)).parents[1]
    paths += [str(root / name) for name in OURS]
    return tuple(os.path.join(path, "") for path in paths)


def is_own(file: str | None) -> bool:
    """Whether the file is the user's, and not part of an installed library."""
    return bool(file) and not str(file).startswith((*_library_folders(), "<frozen"))


def is_users(module: ModuleType) -> bool:
    members = vars(module)
    if members.get("__file__"):
        return is_own(members["__file__"])
    if "__path__" in members:
        return any(is_own(os.path.join(folder, "")) for folder in members["__path__"])
    return module.__name__ == "__main__" or module.__name__ not in sys.modules


def is_compiled(file: str | Path) -> bool:
    return str(file).endswith(tuple(EXTENSION_SUFFIXES))


@contextlib.contextmanager
def at_home(function: Any) -> Iterator[Callable[..., Any]]:
    """Gives the bare function of a wrapper that has a `__home__`, within that context."""
    if hasattr(type(function), "__home__"):
        with function.__home__():
            yield function.__wrapped__
    else:
        yield function


def codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes(constant)


def imports(code: CodeType, package: str | None = None) -> set[str]:
    """The dotted names that the code may import. Some name no module."""
    names: set[str] = set()
    for part in codes(code):
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with contextlib.suppress(ImportError):
                    name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                    names |= {name, *(f"{name}.{member}" for member in members.argval or ())}
        if {"import_module", "__import__"} & set(part.co_names):
            texts = (text for text in part.co_consts if isinstance(text, str))
            names |= {text for text in texts if all(map(str.isidentifier, text.split(".")))}
    return names


@functools.lru_cache(1024)
def imports_of(text: bytes, package: str | None = None) -> set[str]:
    try:
        return imports(compile(text, "<scan>", "exec"), package)
    except (SyntaxError, ValueError):  # Importing it reports the fault.
        return set()


def locate(name: str) -> ModuleSpec | None:
    """Where a module is or would be loaded from. Nothing is imported."""
    parent, _, last = name.rpartition(".")
    with contextlib.suppress(ImportError, ValueError):
        if not parent:
            return importlib.util.find_spec(name)
        if (spec := locate(parent)) and spec.submodule_search_locations:
            return PathFinder.find_spec(last, list(spec.submodule_search_locations))
    return None


def reached(names: Iterable[str]) -> dict[str, Path]:
    """The files of the user's modules among these, and of all that those import in turn."""
    waiting, seen, files = set(names), {"", "__main__"}, {}
    if waiting:
        importlib.invalidate_caches()
    while waiting := waiting - seen:
        seen.add(name := waiting.pop())
        top = locate(name.partition(".")[0])
        if not top or (top.origin and not (top.has_location and is_own(top.origin))):
            continue
        waiting.add(parent := name.rpartition(".")[0])
        if (spec := locate(name)) and is_own(spec.origin) and os.path.isfile(str(spec.origin)):
            path = files[name] = Path(str(spec.origin))
            if path.suffix == ".py":
                waiting |= imports_of(
                    path.read_bytes(), name if path.stem == "__init__" else parent
                )
    return dict(sorted(files.items()))


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def binary(path: Path) -> str:
    """The digest of a compiled library that is loaded. No process can load its successor."""
    digest = _digest(path)
    if _read.setdefault(path.absolute(), (digest, None))[0] != digest:
        raise InputError(
            f"the compiled file {path} was rebuilt after this process loaded it; restart Python"
        )
    return digest


def edited(files: dict[str, Path]) -> bool:
    """Whether any of these files differs from when it was last read."""
    return any(path in _read and _read[path][0] != _digest(path) for path in files.values())


def refresh(files: dict[str, Path]) -> list[str]:
    """The files' digests, after seeing to it that importing them gives what they now hold."""
    digests, stale = [], False
    for name, path in files.items():
        spec = getattr(sys.modules.get(name), "__spec__", None)
        digests.append(digest := binary(path) if spec and is_compiled(path) else _digest(path))
        before, known = _read.get(path, (digest, None))
        outdated = _drop_old_bytecode(path)
        # A module that the user has reloaded has a new spec.
        stale |= bool(spec) and (
            outdated or (before != digest and (known is None or known is spec))
        )
        _read[path] = (digest, spec)
    if stale:  # All of them, as one may hold values that it took from another.
        for name, path in files.items():
            if not is_compiled(path):
                parent, _, last = name.rpartition(".")
                if sys.modules.pop(name, None) and parent in sys.modules:
                    vars(sys.modules[parent]).pop(last, None)
                _read[path] = (_read[path][0], None)
    return digests


def as_run(paths: Iterable[Path], *, watch: bool = False) -> list[str]:
    """The digests of files that are run by path. If `watch`, an edit raises `LookupError`."""
    digests = {path: _digest(path) for path in paths}
    if watch and any(_run.get(path, digest) != digest for path, digest in digests.items()):
        raise LookupError
    for path in digests:
        _drop_old_bytecode(path)
    _run.update(digests)
    return list(digests.values())


def _drop_old_bytecode(path: Path) -> bool:
    """Python trusts its cache after an edit that keeps the size and falls in the same second."""
    with contextlib.suppress(OSError):
        cache = Path(importlib.util.cache_from_source(str(path)))
        if path.suffix == ".py" and cache.stat().st_mtime_ns < path.stat().st_mtime_ns:
            cache.unlink()
            return True
    return False


def as_first_released(module: str) -> list[bytes]:
    """The files by which release 0.1.0 knew a module that a function imports when called."""
    with contextlib.suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(module.partition(".")[0])
        if spec and spec.origin and spec.has_location and is_own(spec.origin):
            origin = Path(spec.origin)
            package = sorted(origin.parent.rglob("*.py")) if origin.stem == "__init__" else []
            return [path.read_bytes() for path in package or [origin]]
    return []
