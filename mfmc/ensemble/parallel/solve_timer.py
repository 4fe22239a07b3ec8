"""Timing a model's evaluation, without the time for which other processes kept it from a core."""

import contextlib
import functools
import os
import threading
import time

_MIN_WAIT_FRACTION = 0.05  # A wait for a core below this part of the elapsed time is left in.

_external_cpu_seconds = 0.0


def start() -> tuple[float, float, float]:
    """Read the clocks for `seconds_since`: the wait for a core, the time and external CPU time."""
    return _run_queue_seconds(), time.perf_counter(), _external_cpu_seconds


def add_external_cpu_time(seconds: float) -> None:
    """Record the CPU time of an external program, which may have used several cores."""
    global _external_cpu_seconds
    _external_cpu_seconds += seconds


def seconds_since(started: tuple[float, float, float]) -> float:
    """The cost in seconds of what this thread has done since `start` returned `started`.

    The cost is the wall-clock time less the wait for a free core, or the CPU time of external
    programs if that is more. Unlike this process's CPU time, it includes waits for another program
    or for the disk.
    """
    waited_before, start_time, external_before = started
    elapsed = time.perf_counter() - start_time
    if elapsed < 1e-3:  # The scheduler takes a core away for longer than that.
        return elapsed
    waited = _run_queue_seconds() - waited_before
    own = elapsed - waited if _MIN_WAIT_FRACTION * elapsed < waited < elapsed else elapsed
    return max(own, _external_cpu_seconds - external_before)


def _run_queue_seconds() -> float:
    """The total time for which this thread was ready to run but had no core; 0 if unknown."""
    if (file := _open_schedstat(threading.get_native_id())) is not None:
        with contextlib.suppress(OSError, ValueError, IndexError):  # A model may have closed it.
            return int(os.pread(file, 64, 0).split()[1]) * 1e-9
    return 0.0


@functools.cache
def _open_schedstat(thread: int) -> int | None:
    """A descriptor of Linux's file of the thread's scheduler statistics, or None without one."""
    try:
        return os.open(f"/proc/self/task/{thread}/schedstat", os.O_RDONLY)
    except OSError:
        return None
