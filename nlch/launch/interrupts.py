"""Ctrl-C as a KeyboardInterrupt, whatever the library in which it lands makes of it."""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

_RETRY_SECONDS = 0.05


@contextlib.contextmanager
def keeping_interrupts() -> Iterator[None]:
    """After Ctrl-C, the block ends in a KeyboardInterrupt. Also a decorator.

    PETSc and the import of an extension turn one into an error of their own, and Python drops one
    that is raised in a finaliser or a callback, of which Numba's compiler has many. A program's own
    handler of the signal is left alone.
    """
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    heard, report = False, sys.unraisablehook
    retries: list[threading.Timer] = []

    def hear(*_: object) -> None:
        nonlocal heard
        heard = True
        raise KeyboardInterrupt

    def raise_again(dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            retries.append(threading.Timer(_RETRY_SECONDS, _thread.interrupt_main))
            retries[-1].start()
        elif not heard:  # Objects that were left half built complain as they go.
            report(dropped)

    signal.signal(signal.SIGINT, hear)
    sys.unraisablehook = raise_again
    try:
        yield
    except Exception:
        if not heard:
            raise
    finally:
        for retry in retries:
            retry.cancel()
        sys.unraisablehook = report
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if heard:
        raise KeyboardInterrupt


def interrupt_once() -> None:
    """From now on only the first Ctrl-C counts, so that a second cannot break into the saving.

    One key press arrives both from the terminal and from the parent. Whoever calls this has a
    parent that kills it if it then fails to end.
    """

    def hear(*_: object) -> None:
        signal.signal(signal.SIGINT, lambda *_: None)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, hear)
