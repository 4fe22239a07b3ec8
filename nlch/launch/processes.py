"""Child processes that must not outlive their parent's work."""

import contextlib
import ctypes
import signal
from collections.abc import Iterable
from typing import Any

_PR_SET_PDEATHSIG = 1


def die_with_parent() -> None:
    """On Linux. Else `kill -9` of the command would leave this one at work, holding the store."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def descendants(pid: int) -> list[Any]:
    """As `psutil` processes, which are never mistaken for later ones of the same number."""
    import psutil

    with contextlib.suppress(psutil.Error):
        return psutil.Process(pid).children(recursive=True)
    return []


def kill(processes: Iterable[Any]) -> None:
    """Those that are still there."""
    import psutil

    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
