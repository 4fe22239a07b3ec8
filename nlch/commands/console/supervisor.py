"""A small parent process that makes sure that the command ends promptly after Ctrl-C.

Python handles a signal only between its own instructions, and not at all while a factorisation, a
compiler or MPI has the thread. So the command runs in a forked child. The parent passes signals on
to it, and kills it and all that it started if it has not ended after a grace period. The store and
the compilers' caches survive such a kill. If a user's code ends the child, by a crash or by C's
`exit`, the parent names the sample. The parent imports nothing slow, such as NumPy.
"""

import contextlib
import os
import signal
import stat
import sys
import threading
import time
from typing import NoReturn

EXIT_INTERRUPTED = 130
"""The exit code after Ctrl-C: 128 + SIGINT, as in a shell."""

_GRACE_SECONDS = 1.0  # For the command to save its samples and tidy up.
_INTERRUPTED_CODES = (EXIT_INTERRUPTED, -signal.SIGINT)
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
_USER_SIGNALS = {signal.SIGUSR1, signal.SIGUSR2}
_RANK_VARIABLES = ("PMI_RANK", "PMI_ID", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")


def fork_supervisor() -> bool:
    """Fork, and return True in the child. The parent becomes the supervisor and never returns.

    Returns False without forking on other systems than Linux, and where a fork is unsafe because
    MPI is loaded or a second thread runs.
    """
    if sys.platform != "linux" or "mpi4py.MPI" in sys.modules or threading.active_count() > 1:
        return False
    # A signal that is ignored, as under nohup, stays ignored.
    forwarded = {n for n in _STOP_SIGNALS | _USER_SIGNALS if signal.getsignal(n) != signal.SIG_IGN}
    old_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {*forwarded, signal.SIGCHLD})
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    # Imported only now that signals are blocked, or an early Ctrl-C would print a traceback.
    from mfmc import processes

    # After a shell's `exec` there may be children that are not the command's and must not be
    # killed, such as the `tee` of `> >(tee log)`.
    parent, has_other_children = os.getpid(), processes.has_children()
    if not has_other_children:
        processes.adopt_orphans()
    processes.watch_children()
    if child := os.fork():
        _supervise(child, child if has_other_children else parent, forwarded)
    processes.die_with_parent()
    if os.getppid() != parent:  # The parent died before that took effect.
        os._exit(1)

    def alert_parent() -> None:
        os.kill(parent, signal.SIGINT)
        # The parent says what happened. Libraries that were cut short would add their tracebacks.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)

    if signal.SIGINT in forwarded:
        processes.interrupt_only_once(alert_parent)
    signal.pthread_sigmask(signal.SIG_SETMASK, old_mask)
    return True


def exit_child_interrupted() -> NoReturn:
    """Exit with 130 at once, without `MPI_Finalize`, which may wait for ranks that never come."""
    with contextlib.suppress(Exception):
        sys.stdout.flush()
    os._exit(EXIT_INTERRUPTED)


def _supervise(child: int, root: int, forwarded: set[signal.Signals]) -> NoReturn:
    """Pass signals on to the child until it ends or is told to stop, and then end as it did.

    The descendants of the process `root` are those that belong to the command.
    """
    from mfmc import processes

    number, code = 0, None
    while code is None and number not in _STOP_SIGNALS:
        number = signal.sigwait({*forwarded, signal.SIGCHLD})
        if number == signal.SIGCHLD:
            code = processes.poll_child(child)
        else:
            os.kill(child, number)
    deadline = time.monotonic() + _GRACE_SECONDS
    if code is None or code in _INTERRUPTED_CODES:
        code = _end_command(child, code, root)
    if number == signal.SIGINT or code in _INTERRUPTED_CODES:
        _exit_supervisor_interrupted(deadline)
    by_itself = number == signal.SIGCHLD and code is not None and -code not in forwarded
    if by_itself and (message := processes.crash_message(code or 0)):
        _print_error(message)
        processes.end_descendants(root, lambda: True, 0)
        _exit_rank(1)
    if code is None or code < 0:  # Whoever started the command sees the same signal.
        fatal = -code if code else number
        _die_of_signal(fatal)
        code = 128 + fatal
    os._exit(code)


def _end_command(child: int, code: int | None, root: int) -> int | None:
    """Wait for the child for the grace period, and then kill it and all that it started.

    `code` is the child's return code if it has ended already. Returns its return code, or None if
    it had to be killed.
    """
    from mfmc import processes

    def has_ended() -> bool:
        nonlocal code
        if code is None:
            code = processes.poll_child(child)
        return code is not None

    processes.end_descendants(root, has_ended, _GRACE_SECONDS)
    if code is None:
        os.kill(child, signal.SIGKILL)
    return code


def _die_of_signal(number: int) -> None:
    """End this process by the signal's default action, without a core dump."""
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A dump would overwrite the child's.
    if number != signal.SIGKILL:
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {number})
    os.kill(os.getpid(), number)


def _exit_supervisor_interrupted(deadline: float) -> NoReturn:
    """Print "interrupted", on rank 0 only, and exit with 130. The grace ends at `deadline`."""
    rank = next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), "0")
    if rank != "0":
        # A launcher kills all ranks when one ends, and rank 0 may still be saving.
        time.sleep(max(0, deadline + 0.3 - time.monotonic()))
    else:
        _print_error("interrupted")
    _exit_rank(EXIT_INTERRUPTED)


def _print_error(message: str) -> None:
    """Print the message on stderr; in a terminal on a new line, below any progress bar."""
    with contextlib.suppress(OSError):
        os.write(2, b"\n" * os.isatty(2) + f"nlch: {message}\n".encode())


def _exit_rank(code: int) -> NoReturn:
    """Exit with this code, and have a launcher end the other ranks with the same."""
    # Under Hydra, MPICH's launcher, send what MPI_Abort would. Otherwise Hydra reports a crash and
    # an exit code of its own.
    with contextlib.suppress(KeyError, ValueError, OSError):
        pmi_socket = int(os.environ["PMI_FD"])
        if "MPI_LOCALNRANKS" in os.environ and stat.S_ISSOCK(os.fstat(pmi_socket).st_mode):
            time.sleep(0.05)  # Hydra drops the output that it has not yet passed on.
            os.write(pmi_socket, f"cmd=abort exitcode={code}\n".encode())
    os._exit(code)
