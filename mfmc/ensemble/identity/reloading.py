"""Makes a long-lived process, such as a notebook, run the user's files as they are on disk.

A version covers what a file holds. If Python went on with a module that it imported before an
edit, the old code's samples would be stored under the new code's version.
"""

import contextlib
import importlib.util
import sys
from collections.abc import Iterable
from pathlib import Path

from mfmc.ensemble.identity.user_modules import file_digest, is_extension
from mfmc.errors import InputError

_last_seen: dict[Path, tuple[str, object]] = {}
"""For each module or shared library, its digest at the last refresh, and the module's spec then."""

_last_seen_by_path: dict[Path, str] = {}
"""For each file that may be run by its path, its digest at the last refresh."""


def modules_edited(paths: Iterable[Path]) -> bool:
    """Whether any of these files has changed since `refresh_modules` last saw it."""
    return any(path in _last_seen and _last_seen[path][0] != file_digest(path) for path in paths)


def run_by_path_edited(paths: Iterable[Path]) -> bool:
    """Whether any of these files has changed since `refresh_run_by_path` last saw it."""
    known = _last_seen_by_path
    return any(path in known and known[path] != file_digest(path) for path in paths)


def refresh_modules(files: dict[str, Path]) -> list[str]:
    """Unload these modules if any was edited since its import, and return the files' digests.

    Raises:
        InputError: If an extension module was rebuilt after this process loaded it.
    """
    digests, stale = [], False
    for name, path in files.items():
        spec = getattr(sys.modules.get(name), "__spec__", None)
        digest = loaded_binary_digest(path) if spec and is_extension(path) else file_digest(path)
        digests.append(digest)
        last_digest, last_spec = _last_seen.get(path, (digest, None))
        had_old_bytecode = _drop_old_bytecode(path)
        # A module that the user has reloaded has a new spec.
        reloaded = last_spec is not None and last_spec is not spec
        stale |= bool(spec) and (had_old_bytecode or (last_digest != digest and not reloaded))
        _last_seen[path] = (digest, spec)
    if stale:  # An unedited module may hold values that it took from the edited one.
        for name, path in files.items():
            if not is_extension(path):
                parent, _, last = name.rpartition(".")
                if sys.modules.pop(name, None) and parent in sys.modules:
                    vars(sys.modules[parent]).pop(last, None)
                _last_seen[path] = (_last_seen[path][0], None)
    return digests


def refresh_run_by_path(paths: Iterable[Path]) -> list[str]:
    """Drop the outdated bytecode of files that are run by path, and return the files' digests."""
    digests = {path: file_digest(path) for path in paths}
    for path in digests:
        _drop_old_bytecode(path)
    _last_seen_by_path.update(digests)
    return list(digests.values())


def loaded_binary_digest(path: Path) -> str:
    """The digest of an extension module or shared library that this process has loaded.

    Raises:
        InputError: If the file has changed since, as a process cannot load it a second time.
    """
    digest = file_digest(path)
    if _last_seen.setdefault(path.absolute(), (digest, None))[0] != digest:
        raise InputError(
            f"the compiled file {path} was rebuilt after this process loaded it; restart Python"
        )
    return digest


def _drop_old_bytecode(path: Path) -> bool:
    """Delete the source's cached bytecode if that is older, and return whether it was.

    Python itself trusts the cache after an edit that keeps the size and falls in the same second.
    """
    with contextlib.suppress(OSError):
        cache = Path(importlib.util.cache_from_source(str(path)))
        if path.suffix == ".py" and cache.stat().st_mtime_ns < path.stat().st_mtime_ns:
            cache.unlink()
            return True
    return False
