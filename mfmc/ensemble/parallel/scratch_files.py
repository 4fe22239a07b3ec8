"""Detecting ranks that use the same scratch file, and so might read each other's samples."""

import functools
import os
import sys
from collections import Counter, defaultdict
from typing import Any

# Python's audit events (PEP 578) for starting a program, and all that are tracked.
_PROGRAM_EVENTS = ("subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn")
_TRACKED_EVENTS = frozenset({"open", "os.rename", *_PROGRAM_EVENTS})

_MAX_REMEMBERED_FILES = 10_000

_active_trackers: list["ScratchFileTracker"] = []


def _audit_hook(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _TRACKED_EVENTS and _active_trackers:
        _active_trackers[-1].record_event(event, arguments)


@functools.cache  # Once only, since an audit hook cannot be removed.
def _install_audit_hook() -> None:
    sys.addaudithook(_audit_hook)


class ScratchFileTracker:
    """Finds the scratch files of each sample on this rank, among those that Python opens."""

    def __init__(self) -> None:
        self._written: set[str] = set()
        self._read: set[str] = set()
        self._ran_program = False
        self._mtimes: dict[str, int | None] = {}  # Of the files that earlier samples read.

    def start(self) -> None:
        """Start to record the files of one sample."""
        _install_audit_hook()
        _active_trackers.append(self)

    def record_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Record an audit event: a program was started, or a file was opened or renamed.

        Devices, and files that are opened to append, such as logs, do not count.
        """
        if event in _PROGRAM_EVENTS:
            self._ran_program = True
            return
        name, flags = (
            (arguments[0], arguments[2]) if event == "open" else (arguments[1], os.O_WRONLY)
        )
        if isinstance(name, int) or flags & os.O_APPEND:
            return
        path = os.path.abspath(os.fsdecode(name))
        if not path.startswith(("/dev/", "/proc/", "/sys/")) or path.startswith("/dev/shm/"):
            if flags & (os.O_WRONLY | os.O_RDWR):
                self._written.add(path)
            if not flags & os.O_WRONLY:
                self._read.add(path)

    def stop(self) -> list[str]:
        """Stop recording, and return the paths of the sample's scratch files.

        A scratch file is one that the sample wrote and read, or wrote while it also ran a program,
        or read when it had changed since an earlier sample read it.
        """
        _active_trackers.pop()
        ran_program, self._ran_program = self._ran_program, False
        if not (self._written or self._read):
            return []
        scratch = set(self._written if ran_program else self._written & self._read)
        for path in self._read - self._written:  # Compiled code or a program may have written it.
            mtime = _modification_time(path)
            if self._mtimes.get(path, mtime) != mtime:
                scratch.add(path)
            if len(self._mtimes) < _MAX_REMEMBERED_FILES or path in self._mtimes:
                self._mtimes[path] = mtime
        self._written, self._read = set(), set()
        return sorted(scratch)


def _modification_time(path: str) -> int | None:
    """The file's modification time in nanoseconds, or None for a folder or a missing file."""
    try:
        return None if os.path.isdir(path) else os.stat(path).st_mtime_ns
    except OSError:
        return None


class SharedFileDetector:
    """Collects the scratch files that the ranks report, to find one that several of them use.

    Attributes:
        found: The path of the first such file, or None.
    """

    def __init__(self) -> None:
        self.found: str | None = None
        self._uses_by_rank = defaultdict[str, Counter[int]](Counter)
        self._models = defaultdict[str, set[int]](set)

    def record(self, rank: int, model: int, files: list[str], *, failed: bool) -> None:
        """Count a rank's uses of these scratch files. Those of a failed batch count twice."""
        for file in files:
            uses = self._uses_by_rank[file]
            uses[rank] += 1 + failed
            self._models[file].add(model)
            # One use on each rank is harmless: each may well write a compiler's cache once.
            if len(uses) > 1 and max(uses.values()) > 1:
                self.found = self.found or file

    def files_by_model(self) -> dict[int, str]:
        """The path of the shared file, by the index of each model that used it."""
        return dict.fromkeys(self._models[self.found], self.found) if self.found else {}
