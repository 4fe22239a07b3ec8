"""Folders and files for caches of compiled code, safe against killed and concurrent processes.

Every cache entry is one file, which appears whole or not at all. Nothing waits for a lock.
"""

import contextlib
import hashlib
import os
import pickle
import stat
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def writable_folder(name: str, *preferred: str | Path) -> Path | None:
    """Create a folder `name` in the first writable cache root, and return its absolute path.

    The roots are, in order: the non-empty paths in `preferred`, the user's cache folder, and a
    private folder in the system's temporary one. Returns None if none can be written.
    """
    for root in _cache_roots(*preferred):
        with contextlib.suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
            return (root / name).absolute()
    return None


def _cache_roots(*preferred: str | Path) -> Iterator[Path]:
    yield from map(Path, filter(None, preferred))
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "nlch-mfmc")
    with contextlib.suppress(OSError):
        fallback = Path(tempfile.gettempdir(), f"nlch-mfmc-{os.getuid()}")
        fallback.mkdir(mode=0o700, exist_ok=True)
        # Cached files are run as code, and anyone could have made a folder of this name. Accept
        # only a real folder that the user owns and that nobody else can open.
        info = fallback.lstat()
        if stat.S_ISDIR(info.st_mode) and info.st_uid == os.getuid() and not info.st_mode & 0o77:
            yield fallback


def write_atomically(path: Path, data: bytes) -> None:
    """Write a cache entry through a temporary file and a rename, ignoring any `OSError`.

    A failed write, as on a full disk, only costs the next run a compilation.
    """
    partial = path.with_name(f"{uuid.uuid4().hex}.partial")
    with contextlib.suppress(OSError):
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


class NumbaCacheFiles:
    """The cache of one compiled function, with a file for each signature and processor.

    This class replaces Numba's `IndexDataCacheFile`, which numbers its files and lists them in an
    index. Two processes that compile for different signatures can take the same number, and the
    index then leads to the wrong machine code. Here a file is named by a hash of its key.

    Args:
        stem: The path with which the names of the function's files begin.
        stamp: The versions of Numba and of the source. Entries with another stamp are ignored.
    """

    def __init__(self, stem: Path, stamp: Any) -> None:
        self._stem, self._stamp = stem, stamp

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr(key).encode()).hexdigest()
        return self._stem.with_name(f"{self._stem.name}.{digest[:16]}.nbc")

    def load(self, key: Any) -> Any:
        """The data saved under `key`, or None if the entry is missing, stale or damaged."""
        # A damaged pickle can raise nearly anything.
        with contextlib.suppress(Exception), self._path(key).open("rb") as file:
            if pickle.load(file) == self._stamp and pickle.load(file) == key:
                return pickle.load(file)
        return None

    def save(self, key: Any, data: Any) -> None:
        """Store `data` under `key`."""
        from numba.core.serialize import dumps

        write_atomically(self._path(key), b"".join(map(dumps, (self._stamp, key, data))))

    def flush(self) -> None:
        """Delete all of the function's entries."""
        for path in self._stem.parent.glob(f"{self._stem.name}.*.nbc"):
            path.unlink(missing_ok=True)
