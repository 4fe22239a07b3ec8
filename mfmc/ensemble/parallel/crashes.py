"""Names the sample on which a model ends its process, by C's `exit` or by a crash.

Neither raises an exception, so the sample's description is left where it outlasts the call. If a
parent process watches this one (`processes.watch_children`), it reads the description afterwards.
Otherwise, as in a user's script, a handler of C's `exit` prints it, and after a crash it is the
name of a frame in the stack that `faulthandler` prints.
"""

import atexit
import ctypes
import faulthandler
import functools
import math
import os
import signal
import time
from collections.abc import Callable
from types import FunctionType
from typing import Any

from mfmc import processes

_EXIT_HANDLER_SECONDS = 10  # The longest wait for the GIL, if a thread of compiled code exits.

# Writing θ as text takes about a microsecond for each input. A frame's name has θ only if the last
# call took far longer than that, or if there are few inputs.
_SLOW_CALL_SECONDS, _FEW_INPUTS = 1e-3, 3

_calls_in_progress: list[tuple[int, str, bytes]] = []  # The process id, description and θ of each.
_last_call_seconds = math.inf


def call_described[T](
    call: str, function: Callable[..., T], *arguments: Any, theta: bytes = b""
) -> T:
    """Call a user's code. Should that end the process, the message has the words `call`, and θ."""
    global _last_call_seconds
    _calls_in_progress.append((os.getpid(), call, theta))
    start = time.perf_counter()
    try:
        if processes.note_current_call(call, theta):
            return function(*arguments)
        _report_without_a_parent()
        if _last_call_seconds > _SLOW_CALL_SECONDS or len(theta) <= 8 * _FEW_INPUTS:
            call = processes.describe_call(call, theta)
        frame = _call.__code__.replace(co_filename="the model's call", co_name=call)
        return FunctionType(frame, {})(function, arguments)
    finally:
        _last_call_seconds = time.perf_counter() - start
        _calls_in_progress.pop()
        processes.note_current_call(
            *(_calls_in_progress[-1][1:] if _calls_in_progress else ("", b""))
        )


def _call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return function(*arguments)


@ctypes.CFUNCTYPE(None, ctypes.c_void_p)
def _on_c_exit(_: object) -> None:
    """Replaces the exit code, which may be 0, if the call comes from a user's code."""
    if _calls_in_progress and _calls_in_progress[-1][0] == os.getpid():
        message = processes.describe_end(*_calls_in_progress[-1][1:], "called exit")
        ctypes.CDLL(None).fflush(None)
        os.write(2, f"error: {message}\n".encode(errors="replace"))
        os._exit(1)


@functools.cache  # Once, for the life of the process.
def _report_without_a_parent() -> None:
    """Install the handler of C's `exit`, and `faulthandler` unless crashes are handled already."""
    libc = ctypes.CDLL(None)
    # Java and Julia need their own handlers of SIGSEGV. In `struct sigaction` that comes first.
    action = (ctypes.c_void_p * 32)()
    if libc.sigaction(signal.SIGSEGV, None, action) == 0 and not action[0]:
        faulthandler.enable(2)

    # Handlers run in reverse order. `owner` is an address by which they can be removed again.
    owner = ctypes.cast(_on_c_exit, ctypes.c_void_p)
    libc["__cxa_atexit"](_on_c_exit, None, owner)
    libc["__cxa_atexit"](libc.alarm, ctypes.c_void_p(_EXIT_HANDLER_SECONDS), owner)

    @atexit.register
    def remove_handlers() -> None:
        """C's `exit` comes after Python has ended, when no Python function can be called."""
        libc["__cxa_finalize"](owner)
        signal.alarm(0)
