"""Detecting Ctrl-C and SIGTERM in a user's function, which may catch them and return nonsense."""

import contextlib
import functools
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from mfmc import processes

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

_active_guards: list["SignalGuard"] = []
_interrupt_pending = threading.Event()


@contextlib.contextmanager
def defer_interrupts() -> Iterator[None]:
    """Within the block Ctrl-C is only recorded, for `raise_deferred_interrupt` to raise later."""
    if not processes.in_main_thread() or signal.getsignal(signal.SIGINT) in (signal.SIG_IGN, None):
        yield
        return
    try:
        with processes.signal_handler(signal.SIGINT, lambda *_: _interrupt_pending.set()):
            yield
    finally:
        _interrupt_pending.clear()


def raise_deferred_interrupt() -> None:
    """Raise `KeyboardInterrupt` if `defer_interrupts` has recorded a Ctrl-C."""
    if _interrupt_pending.is_set():
        raise KeyboardInterrupt


def _audit_hook(event: str, _: tuple[Any, ...]) -> None:
    """Start a sentinel process before the user's function runs a program that could hide Ctrl-C."""
    # C's system() has this process ignore Ctrl-C, and only the main thread has handlers.
    if _active_guards and (
        event == "os.system" or (event == "subprocess.Popen" and not processes.in_main_thread())
    ):
        _active_guards[-1].start_sentinel()


@functools.cache  # Once only, since an audit hook cannot be removed.
def _install_audit_hook() -> None:
    sys.addaudithook(_audit_hook)


class SignalGuard:
    """A context manager that records SIGINT and SIGTERM, so that its block cannot swallow them.

    The signals' handlers run as usual. An exception that one raises, such as `KeyboardInterrupt`,
    is raised again by `check_signals` and at the end of the block, even if the block caught it.
    """

    def __init__(self) -> None:
        self._signalled, self._pid = False, os.getpid()
        self._raised: BaseException | None = None
        self._sentinel: subprocess.Popen[bytes] | None = None
        self._starting_sentinel = threading.Lock()
        self._handlers: dict[int, tuple[Any, Any]] = {}  # The original and its wrapper, by signal.

    def __enter__(self) -> "SignalGuard":
        _install_audit_hook()
        for number in _STOP_SIGNALS if processes.in_main_thread() else ():
            if callable(handler := signal.getsignal(number)):
                wrapper = functools.partial(self._record_and_handle, handler)
                self._handlers[number] = (handler, wrapper)
                signal.signal(number, wrapper)
        _active_guards.append(self)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None or issubclass(kind, Exception):
                self.check_signals()
        finally:
            _active_guards.remove(self)
            for number, (handler, wrapper) in self._handlers.items():
                if signal.getsignal(number) is wrapper:  # A handler may have installed another.
                    signal.signal(number, handler)
            self._stop_sentinel()

    def _record_and_handle(self, handler: Callable[..., Any], *arguments: Any) -> None:
        """Call the signal's original handler, and record the signal and what the handler raised."""
        self._signalled = True
        try:
            handler(*arguments)
        except BaseException as error:
            self._raised = error
            raise

    def check_signals(self) -> bool:
        """Whether a signal came since the last call. If its handler raised, raise that again."""
        if self._sentinel and not _echoes(self._sentinel):
            self._signalled = True
            if self._stop_sentinel() == -signal.SIGINT and not self._raised:
                if not processes.in_main_thread():
                    raise KeyboardInterrupt
                signal.raise_signal(signal.SIGINT)
        if self._raised:
            raise self._raised
        raise_deferred_interrupt()
        signalled, self._signalled = self._signalled, False
        return signalled

    def start_sentinel(self) -> None:
        """Start a `cat` process, whose death reveals a signal to this process group.

        Such a signal also kills the programs that the user's function runs, even where Python does
        not see it.
        """
        forked = self._pid != os.getpid()
        # The lock also stops a recursion: starting `cat` calls the audit hook again.
        if not self._sentinel and not forked and self._starting_sentinel.acquire(blocking=False):
            with contextlib.suppress(OSError):
                pipe = subprocess.PIPE
                self._sentinel = subprocess.Popen(["cat"], bufsize=0, stdin=pipe, stdout=pipe)
            self._starting_sentinel.release()

    def _stop_sentinel(self) -> int | None:
        """Kill the sentinel process and return its return code, or None if there is none."""
        sentinel, self._sentinel = self._sentinel, None
        if not sentinel:
            return None
        with sentinel:
            return processes.kill_child(sentinel)


def _echoes(cat: Any) -> bool:
    """Whether the `cat` process echoes a byte. Unlike a poll, this shows a pending fatal signal."""
    try:
        cat.stdin.write(b".")
        return bool(cat.stdout.read(1))
    except OSError:
        return False
