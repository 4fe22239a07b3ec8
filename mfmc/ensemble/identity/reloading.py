"""Makes a long-lived process, such as a notebook, run the user's files as they are on disk.

A version covers what a file holds. If Python went on with a module that it imported before an
edit, the old code's samples would be stored under the new code's version. Hashing only looks at the
files. Modules are unloaded when a run starts or a study's file is loaded, and only if their code
has changed: a new comment or time stamp must not undo what a script has set in them.
"""

import importlib.util
import marshal
import sys
from collections.abc import Iterable
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

from mfmc.ensemble.identity.user_modules import file_digest, imports_of_module, is_extension
from mfmc.errors import InputError


class _Seen(NamedTuple):
    """A Python file as it was at its last refresh, or else when it was first hashed."""

    digest: str
    source: bytes
    spec: object  # Of the module that was loaded from it then. A reload makes a new one.


_last_seen: dict[Path, _Seen] = {}
_loaded_binaries: dict[Path, str] = {}  # The digest of each, from when it was first hashed.


def module_digests(files: dict[str, Path]) -> list[str]:
    """The digests of the files of these modules.

    Raises:
        InputError: If an extension module was rebuilt after this process loaded it.
    """
    return [
        loaded_binary_digest(path)
        if is_extension(path) and name in sys.modules
        else source_digest(path, name)
        for name, path in files.items()
    ]


def source_digest(path: Path, module_name: str = "") -> str:
    """The digest of a Python file. Its contents are remembered, so that an edit will show."""
    seen = _look_at(path, module_name)
    _last_seen.setdefault(path, seen)
    return seen.digest


def loaded_binary_digest(path: Path) -> str:
    """The digest of an extension module or shared library that this process has loaded.

    Raises:
        InputError: If the file has changed since, as a process cannot load it a second time.
    """
    digest = file_digest(path)
    if _loaded_binaries.setdefault(path.absolute(), digest) != digest:
        raise InputError(
            f"the compiled file {path} was rebuilt after this process loaded it; restart Python"
        )
    return digest


def any_edited(paths: Iterable[Path]) -> bool:
    """Whether any of these files has changed since its last refresh."""
    return any(
        path in _last_seen and _last_seen[path].digest != file_digest(path) for path in paths
    )


def refresh(modules: dict[str, Path], run_by_path: Iterable[Path] = ()) -> list[str]:
    """Unload the modules whose code was edited since their import, and those that import them.

    Python's cached bytecode of any of the files is deleted if it holds other code than the file.

    Returns:
        The names of the modules that were unloaded.
    """
    sources = {name: path for name, path in modules.items() if not is_extension(path)}
    stale = {name for name, path in sources.items() if _refresh_file(path, name)}
    for path in set(run_by_path) - set(sources.values()):
        _refresh_file(path, "")
    # A module may hold values that it took from an edited one, or be an attribute of one.
    needs = {
        n: {*imports_of_module(n, p), n.rpartition(".")[0]} for n, p in sources.items() if stale
    }
    while more := {name for name in needs.keys() - stale if needs[name] & stale}:
        stale |= more
    unloaded = sorted(stale & sys.modules.keys())
    for name in unloaded:
        del sys.modules[name]
        parent, _, last = name.rpartition(".")
        if parent in sys.modules:
            vars(sys.modules[parent]).pop(last, None)
        _last_seen[sources[name]] = _last_seen[sources[name]]._replace(spec=None)
    return unloaded


def _look_at(path: Path, module_name: str) -> _Seen:
    source = b"" if is_extension(path) else path.read_bytes()
    return _Seen(file_digest(path), source, getattr(sys.modules.get(module_name), "__spec__", None))


def _refresh_file(path: Path, module_name: str) -> bool:
    """Remember the file as it is now, and return whether its loaded module has other code."""
    now = _look_at(path, module_name)
    last, _last_seen[path] = _last_seen.get(path, now), now
    reloaded_by_user = last.spec is not None and last.spec is not now.spec
    edited = last.source != now.source and _code_of(last.source) != _code_of(now.source)
    old_bytecode_ran = _drop_old_bytecode(path, now.source)
    return now.spec is not None and (old_bytecode_ran or (edited and not reloaded_by_user))


def _drop_old_bytecode(path: Path, source: bytes) -> bool:
    """Delete cached bytecode of other code than the source, and return whether it may have run.

    It may have if the source was edited while this process ran, or within the second in which the
    cache was written: Python trusts its cache after such an edit if the size stays the same.
    """
    import psutil

    try:
        cache = Path(importlib.util.cache_from_source(str(path)))
        cached_at, edited_at = cache.stat().st_mtime, path.stat().st_mtime
        if cached_at > edited_at:
            return False
        header_size = 16  # PEP 552.
        if _without_line_numbers(marshal.loads(cache.read_bytes()[header_size:])) == _code_of(
            source
        ):
            return False
        cache.unlink()
    except (OSError, ValueError, EOFError, TypeError):
        return False
    return edited_at > psutil.Process().create_time() or int(edited_at) == int(cached_at)


def _code_of(source: bytes) -> Any:
    """The `_without_line_numbers` of a source, or the source itself if it does not compile."""
    try:
        return _without_line_numbers(compile(source, "<scan>", "exec", dont_inherit=True))
    except (SyntaxError, ValueError):
        return source


def _without_line_numbers(item: Any) -> Any:
    """What a code object or constant does, without its line numbers, in a form to compare."""
    if not isinstance(item, CodeType):
        return item if isinstance(item, frozenset) else repr(item)  # 1 and 1.0 must differ.
    constants = tuple(map(_without_line_numbers, item.co_consts))
    return item.co_code, item.co_names, item.co_varnames, item.co_exceptiontable, constants
