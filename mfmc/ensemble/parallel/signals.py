"""Noticing Ctrl-C and SIGTERM in a user's function, which may catch them and return nonsense."""

import contextlib
import functools
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

_STOPS = (signal.SIGINT, signal.SIGTERM)

_listeners: list["Listener"] = []
_deferred = threading.Event()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def deferring() -> Iterator[None]:
    """Ctrl-C raises nothing in the block, except when a listener is next asked."""
    if not _in_main_thread() or signal.getsignal(signal.SIGINT) in (signal.SIG_IGN, None):
        yield
        return
    previous = signal.signal(signal.SIGINT, lambda *_: _deferred.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        _deferred.clear()


def heed() -> None:
    """Raise the Ctrl-C that is being deferred, if there is one."""
    if _deferred.is_set():
        raise KeyboardInterrupt


def _before_program(event: str, _: tuple[Any, ...]) -> None:
    # C's system() has this process ignore Ctrl-C, and only the main thread has handlers.
    if _listeners and (
        event == "os.system" or (event == "subprocess.Popen" and not _in_main_thread())
    ):
        _listeners[-1].call_witness()


@functools.cache
def _watch_programs() -> None:
    sys.addaudithook(_before_program)


class Listener:
    """A context manager. What a signal's handler raises within it cannot be swallowed."""

    def __init__(self) -> None:
        self._heard, self._process = False, os.getpid()
        self._raised: BaseException | None = None
        self._witness: subprocess.Popen[bytes] | None = None
        self._calling = threading.Lock()
        self._handlers: dict[int, tuple[Any, Any]] = {}

    def __enter__(self) -> "Listener":
        _watch_programs()
        for number in _STOPS if _in_main_thread() else ():
            if callable(handler := signal.getsignal(number)):
                self._handlers[number] = (handler, own := functools.partial(self._hear, handler))
                signal.signal(number, own)
        _listeners.append(self)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None or issubclass(kind, Exception):
                self.disturbed()
        finally:
            _listeners.remove(self)
            for number, (handler, own) in self._handlers.items():
                if signal.getsignal(number) is own:  # A handler may have named its successor.
                    signal.signal(number, handler)
            self._dismiss_witness()

    def _hear(self, handler: Callable[..., Any], *arguments: Any) -> None:
        self._heard = True
        try:
            handler(*arguments)
        except BaseException as error:
            self._raised = error
            raise

    def disturbed(self) -> bool:
        """Whether a signal came since the last call. Raises again what its handler raised."""
        if self._witness and not _answers(self._witness):
            self._heard = True
            if self._dismiss_witness() == -signal.SIGINT and not self._raised:
                if not _in_main_thread():
                    raise KeyboardInterrupt
                signal.raise_signal(signal.SIGINT)
        if self._raised:
            raise self._raised
        heed()
        heard, self._heard = self._heard, False
        return heard

    def call_witness(self) -> None:
        """Start a process that dies of any signal to this group, as the function's programs do."""
        if not self._witness and self._process == os.getpid() and self._calling.acquire(False):
            with contextlib.suppress(OSError):
                pipe = subprocess.PIPE
                self._witness = subprocess.Popen(["cat"], bufsize=0, stdin=pipe, stdout=pipe)
            self._calling.release()

    def _dismiss_witness(self) -> int | None:
        witness, self._witness = self._witness, None
        if not witness:
            return None
        with witness:
            witness.kill()
        return witness.returncode


def _answers(witness: Any) -> bool:
    """An echo, unlike a poll, also shows a fatal signal that is still pending."""
    try:
        witness.stdin.write(b".")
        return bool(witness.stdout.read(1))
    except OSError:
        return False
