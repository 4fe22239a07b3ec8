"""Noticing that ranks use one scratch file, through which they would read each other's samples."""

import functools
import os
import sys
from collections import Counter, defaultdict
from typing import Any

_PROGRAMS = ("subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn")
_EVENTS = frozenset({"open", "os.rename", *_PROGRAMS})

_watching: list["Watch"] = []


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and _watching:
        _watching[-1].hear(event, arguments)


@functools.cache
def _listen() -> None:
    sys.addaudithook(_hear)


class Watch:
    """The files that one sample after another opens through Python on this rank."""

    def __init__(self) -> None:
        self._written: set[str] = set()
        self._read: set[str] = set()
        self._program = False
        self._stamps: dict[str, int | None] = {}

    def start(self) -> None:
        _listen()
        _watching.append(self)

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event in _PROGRAMS:
            self._program = True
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
        """The files that the sample wrote and may have used, or read when they had changed."""
        _watching.pop()
        program, self._program = self._program, False
        if not (self._written or self._read):
            return []
        found = set(self._written if program else self._written & self._read)
        for path in self._read - self._written:  # Compiled code or a program may have written it.
            stamp = _stamp(path)
            if self._stamps.get(path, stamp) != stamp:
                found.add(path)
            if len(self._stamps) < 10_000 or path in self._stamps:
                self._stamps[path] = stamp
        self._written, self._read = set(), set()
        return sorted(found)


def _stamp(path: str) -> int | None:
    try:
        return None if os.path.isdir(path) else os.stat(path).st_mtime_ns
    except OSError:
        return None


class Clashes:
    """What the ranks have reported of their scratch files."""

    def __init__(self) -> None:
        self.found: str | None = None
        self._uses = defaultdict[str, Counter[int]](Counter)
        self._models = defaultdict[str, set[int]](set)

    def note(self, rank: int, model: int, files: list[str], *, failed: bool) -> None:
        for file in files:
            uses = self._uses[file]
            uses[rank] += 1 + failed
            self._models[file].add(model)
            # Each rank may well write a compiler's cache once.
            if len(uses) > 1 and max(uses.values()) > 1:
                self.found = self.found or file

    def culprits(self) -> dict[int, str]:
        """The shared file, for each model that used it."""
        return dict.fromkeys(self._models[self.found], self.found) if self.found else {}
