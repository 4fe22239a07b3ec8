"""A small process above the command, which ends it in time after Ctrl-C.

Python heeds a signal only between its own instructions, and not at all while a factorisation, a
compiler or MPI has the thread. So the command runs in a child, which is first asked and then
killed. The store and the compilers' caches are made to bear that. The parent imports nothing
slow, not even `mfmc`.
"""

import contextlib
import os
import signal
import stat
import sys
import time
from typing import NoReturn

INTERRUPTED = 130

_GRACE = 1.0  # Seconds for the command to save its samples and tidy up.
_BY_CTRL_C = (INTERRUPTED, -signal.SIGINT)
_STOPS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
_PASSED_ON = {signal.SIGUSR1, signal.SIGUSR2}
_RANKS = ("PMI_RANK", "PMI_ID", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")


def supervise() -> bool:
    """Fork, and go on in the child. Says whether it did; a process that is in use is left alone."""
    threading = sys.modules.get("threading")
    busy = "mpi4py.MPI" in sys.modules or (threading and threading.active_count() > 1)
    if sys.platform != "linux" or busy:
        return False
    # A signal that is ignored, as under nohup, stays so.
    heeded = {n for n in _STOPS | _PASSED_ON if signal.getsignal(n) != signal.SIG_IGN}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {*heeded, signal.SIGCHLD})
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    from nlch.launch.processes import adopt_orphans, die_with_parent, has_children

    parent, shared = os.getpid(), has_children()
    if not shared:
        adopt_orphans()
    if child := os.fork():
        _watch(child, child if shared else parent, heeded)
    die_with_parent()
    if os.getppid() != parent:
        os._exit(1)

    def hear(*_: object) -> None:
        signal.signal(signal.SIGINT, lambda *_: None)  # The terminal and the parent both send it.
        os.kill(parent, signal.SIGINT)
        # The parent says what happened. Libraries that were cut short would add their tracebacks.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        raise KeyboardInterrupt

    if signal.SIGINT in heeded:
        signal.signal(signal.SIGINT, hear)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return True


def leave_interrupted() -> NoReturn:
    """End the child at once. MPI's orderly end would wait for ranks that may never come."""
    with contextlib.suppress(Exception):
        sys.stdout.flush()
    os._exit(INTERRUPTED)


def _watch(child: int, root: int, heeded: set[signal.Signals]) -> NoReturn:
    """Wait for the child. All that descends from the process `root` is the command's."""
    number, code = 0, None
    while code is None and number not in _STOPS:
        number = signal.sigwait({*heeded, signal.SIGCHLD})
        if number == signal.SIGCHLD:
            code = _ended(child)
        else:
            os.kill(child, number)
    deadline = time.monotonic() + _GRACE
    if code is None or code in _BY_CTRL_C:
        code = _stop(child, code, root, deadline)
    if number == signal.SIGINT or code in _BY_CTRL_C:
        _end_interrupted(deadline)
    if code is None or code < 0:  # Whoever started the command sees the same signal.
        fatal = -code if code else number
        _die_of(fatal)
        code = 128 + fatal
    os._exit(code)


def _ended(child: int) -> int | None:
    """The child's code, if it has ended. Orphans that have ended are cleared away."""
    while (found := os.waitpid(-1, os.WNOHANG))[0]:
        if found[0] == child:
            return os.waitstatus_to_exitcode(found[1])
    return None


def _stop(child: int, code: int | None, root: int, deadline: float) -> int | None:
    """The child's code, or None if it had to be killed. What it started ends with it."""
    from nlch.launch.processes import descendants, kill

    started = descendants(root)
    while code is None and (code := _ended(child)) is None and time.monotonic() < deadline:
        time.sleep(0.01)
    kill(started + descendants(root))
    if code is None:
        os.kill(child, signal.SIGKILL)
    return code


def _die_of(number: int) -> None:
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # It would overwrite the child's.
    if number != signal.SIGKILL:
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {number})
    os.kill(os.getpid(), number)


def _end_interrupted(deadline: float) -> NoReturn:
    if next((os.environ[name] for name in _RANKS if name in os.environ), "0") != "0":
        # A launcher kills all ranks when one ends, and rank 0 may still be saving.
        time.sleep(max(0, deadline + 0.3 - time.monotonic()))
    else:
        with contextlib.suppress(OSError):
            os.write(2, b"\n" * os.isatty(2) + b"nlch: interrupted\n")
    with contextlib.suppress(KeyError, ValueError, OSError):
        line = int(os.environ["PMI_FD"])
        if "MPI_LOCALNRANKS" in os.environ and stat.S_ISSOCK(os.fstat(line).st_mode):
            time.sleep(0.05)  # Hydra drops the output that it has not yet passed on.
            # What MPI_Abort sends. Without it, Hydra reports a crash and a code of its own.
            os.write(line, f"cmd=abort exitcode={INTERRUPTED}\n".encode())
    os._exit(INTERRUPTED)
