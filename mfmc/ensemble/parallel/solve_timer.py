"""The time that a model takes, without the time for which others kept it from a core."""

import contextlib
import functools
import os
import threading
import time

_NOTICED = 0.05  # Of the elapsed time. A shorter wait is left in.


_charged = 0.0


def start() -> tuple[float, float, float]:
    return _waited(), time.perf_counter(), _charged


def charge(seconds: float) -> None:
    """Count the processor time of another program, which may have used several cores."""
    global _charged
    _charged += seconds


def seconds_since(started: tuple[float, float, float]) -> float:
    """Unlike CPU time, this counts a model that waits for another program or for the disk."""
    elapsed = time.perf_counter() - started[1]
    if elapsed < 1e-3:  # The scheduler takes a core away for longer than that.
        return elapsed
    waited = _waited() - started[0]
    own = elapsed - waited if _NOTICED * elapsed < waited < elapsed else elapsed
    return max(own, _charged - started[2])


def _waited() -> float:
    """How long this thread has been ready to run but had no core, where Linux tells."""
    if (file := _statistics(threading.get_native_id())) is not None:
        with contextlib.suppress(OSError, ValueError, IndexError):  # A model may have closed it.
            return int(os.pread(file, 64, 0).split()[1]) * 1e-9
    return 0.0


@functools.cache
def _statistics(thread: int) -> int | None:
    try:
        return os.open(f"/proc/self/task/{thread}/schedstat", os.O_RDONLY)
    except OSError:
        return None
