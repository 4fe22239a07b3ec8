"""Running an external program through a watchdog process, which `watchdog.py` describes."""

import atexit
import contextlib
import json
import os
import select
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mfmc import processes
from mfmc.ensemble.parallel import signals, solve_timer
from mfmc.ensemble.parallel.isolation import is_really_under_launcher
from mfmc.ensemble.parallel.launchers import RANK_PREFIXES, environment_without_launcher
from mfmc.errors import FatalError

STDOUT, STDERR = "stdout.log", "stderr.log"
"""The files, in a sample's folder, that hold the end of what the program printed."""

_idle_watchdogs: list[Any] = []  # Each thread that runs a program takes one for itself.


@dataclass(frozen=True)
class ProgramRun:
    """How one run of a program ended.

    Attributes:
        code: The return code, as in `subprocess`, or None if it was killed at its timeout.
        cpu_seconds: The CPU time of the program and of all that it started.
        stdout_truncated: Whether stdout was so long that its start was dropped.
        start_error: Why the program could not be started, if it could not.
    """

    code: int | None = None
    cpu_seconds: float = 0.0
    stdout_truncated: bool = False
    start_error: str = ""


def run_program(command: list[str], folder: Path, timeout: float, stdin: Path | None) -> ProgramRun:
    """Run the command in the folder, wait for it, and count its CPU time as the sample's.

    The program does not see this rank's MPI variables, so it may be an MPI job of its own.
    """
    environment = environment_without_launcher(
        on_this_node=is_really_under_launcher(), hidden=RANK_PREFIXES
    )
    request = {
        "command": command,
        "folder": str(folder),
        "environment": environment | {"PWD": str(folder)},
        "timeout": timeout,
        "stdin": stdin and str(stdin),
        "logs": [str(folder / STDOUT), str(folder / STDERR)],
    }
    watchdog = _take_watchdog()
    run = ProgramRun(**_exchange(watchdog, request))
    _idle_watchdogs.append(watchdog)
    solve_timer.add_external_cpu_time(run.cpu_seconds)
    return run


def get_ready() -> None:
    """Start a watchdog unless one is idle, so that its start-up is not timed as a sample's."""
    _idle_watchdogs.append(_take_watchdog())


def _take_watchdog() -> Any:
    """An idle watchdog that is still alive, or else a new one that is ready for a request."""
    with contextlib.suppress(IndexError):
        while (watchdog := _idle_watchdogs.pop()).poll() is not None:
            _stop_watchdog(watchdog)
        return watchdog
    script, package = Path(__file__).with_name("watchdog.py"), Path(processes.__file__).parent
    watchdog = subprocess.Popen(
        # -I ignores the user's settings for bytecode files, so -B has it write none.
        [sys.executable, "-I", "-S", "-B", str(script), str(package)],
        cwd="/",
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    _exchange(watchdog, None)
    return watchdog


def _exchange(watchdog: Any, request: dict[str, Any] | None) -> dict[str, Any]:
    """Send the request, if there is one, and return the watchdog's next reply.

    Ctrl-C or any other exception stops the watchdog, and with it the program.
    """
    try:
        if request:
            with contextlib.suppress(BrokenPipeError):
                watchdog.stdin.write(json.dumps(request).encode() + b"\n")
                watchdog.stdin.flush()
        poller = select.poll()
        poller.register(watchdog.stdout, select.POLLIN)
        while not poller.poll(100):
            signals.raise_deferred_interrupt()
        if not (line := watchdog.stdout.readline()):
            raise FatalError("the process that watched over it was ended")
        return json.loads(line)
    except BaseException:
        _stop_watchdog(watchdog)
        raise


def _stop_watchdog(watchdog: Any) -> None:
    """End the watchdog with SIGTERM, and wait for it. SIGKILL would leave its program running."""
    watchdog.terminate()
    with contextlib.suppress(BrokenPipeError), watchdog:
        pass


@atexit.register
def _stop_idle_watchdogs() -> None:
    while _idle_watchdogs:
        _stop_watchdog(_idle_watchdogs.pop())


os.register_at_fork(after_in_child=_idle_watchdogs.clear)
