"""Where compiled code is kept, so that neither a kill nor a race leaves anything unsound there.

Every entry is one file, which appears whole or not at all. Nothing waits for a lock.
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
    """A folder of this name, in the first of those or of the user's caches that can be written."""
    for root in _roots(*preferred):
        with contextlib.suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
            return (root / name).absolute()
    return None


def _roots(*preferred: str | Path) -> Iterator[Path]:
    yield from map(Path, filter(None, preferred))
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "nlch-mfmc")
    with contextlib.suppress(OSError):
        last = Path(tempfile.gettempdir(), f"nlch-mfmc-{os.getuid()}")
        last.mkdir(mode=0o700, exist_ok=True)
        # Its files are run as code, and anyone could have made a folder of that name.
        found = last.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o77:
            yield last


def publish(path: Path, data: bytes) -> None:
    """Write an entry if that can be done. A full disk only costs the next run a compilation."""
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


class KernelFiles:
    """Stands in for Numba's `IndexDataCacheFile`, with a file for each signature and processor.

    Numba numbers its files and lists them in an index. Two processes that compile for different
    signatures can take the same number, and the index then leads to the wrong machine code.
    """

    def __init__(self, stem: Path, stamp: Any) -> None:
        self._stem, self._stamp = stem, stamp

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr(key).encode()).hexdigest()
        return self._stem.with_name(f"{self._stem.name}.{digest[:16]}.nbc")

    def load(self, key: Any) -> Any:
        """What was saved under the key, or None."""
        # A damaged pickle can raise nearly anything.
        with contextlib.suppress(Exception), self._path(key).open("rb") as file:
            if pickle.load(file) == self._stamp and pickle.load(file) == key:
                return pickle.load(file)
        return None

    def save(self, key: Any, data: Any) -> None:
        from numba.core.serialize import dumps

        publish(self._path(key), b"".join(map(dumps, (self._stamp, key, data))))

    def flush(self) -> None:
        for path in self._stem.parent.glob(f"{self._stem.name}.*.nbc"):
            path.unlink(missing_ok=True)
