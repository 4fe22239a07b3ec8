"""Making sure that Ctrl-C raises `KeyboardInterrupt`, even if a library drops or replaces it."""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

from mfmc import processes

_RETRY_SECONDS = 0.05


@contextlib.contextmanager
def reliable_interrupts() -> Iterator[None]:
    """End the block in a `KeyboardInterrupt` if Ctrl-C is pressed within it. Also a decorator.

    PETSc and the import of an extension turn that exception into an error of their own. Python
    drops it if it is raised in a finaliser or a callback, of which Numba's compiler has many; it is
    then raised again a moment later. Nothing is changed if the program has its own SIGINT handler.
    """
    has_default_handler = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (processes.in_main_thread() and has_default_handler):
        yield
        return
    interrupted, previous_hook = False, sys.unraisablehook
    retries: list[threading.Timer] = []

    def on_interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    def on_dropped_exception(dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            retries.append(threading.Timer(_RETRY_SECONDS, _thread.interrupt_main))
            retries[-1].start()
        elif not interrupted:  # After Ctrl-C, the finalisers of half-built objects fail.
            previous_hook(dropped)

    with processes.signal_handler(signal.SIGINT, on_interrupt):
        sys.unraisablehook = on_dropped_exception
        try:
            yield
        except Exception:
            if not interrupted:
                raise
        finally:
            for retry in retries:
                retry.cancel()
            sys.unraisablehook = previous_hook
    if interrupted:
        raise KeyboardInterrupt
