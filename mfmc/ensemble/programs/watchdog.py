"""A small process that runs external programs for a rank, and kills all that they leave behind.

The watchdog runs in a session of its own, so it outlives a rank that is killed for just long enough
to end the running program and remove its folder. For each program it reads a line of JSON from
stdin, the arguments of `_Watchdog._run_program`, and prints a line of JSON with the result.

`watchdog_client.py` starts this file as a script under `python -I -S`, with the folder of the
package `mfmc` as its argument. Only the standard library and `mfmc.processes` can be imported.
"""

import contextlib
import json
import os
import resource
import select
import shutil
import signal
import subprocess
import sys
import time
import types
from pathlib import Path
from typing import Any

if __name__ == "__main__":
    # An empty package stands in for `mfmc`, whose `__init__.py` needs `site-packages`.
    sys.modules["mfmc"] = types.ModuleType("mfmc")
    sys.modules["mfmc"].__path__ = [sys.argv[1]]

from mfmc import processes

_STDIN = 0
_TAIL_BYTES = 1 << 20  # How much is kept of the end of stdout, and of stderr.
_GRACE_SECONDS = 0.3  # From SIGTERM to SIGKILL, for an MPI launcher to end its remote ranks.
_POLL_SECONDS = 0.2  # Between checks that the rank is alive, while a program runs.


class _Watchdog:
    """Runs one program after another for its parent process, the rank."""

    def __init__(self) -> None:
        self._parent, self._told_to_stop = os.getppid(), False
        # Every signal that has a handler writes to this pipe, and so ends a wait in `select`.
        self._wakeup_pipe, wakeup_writer = os.pipe()
        os.set_blocking(wakeup_writer, False)
        signal.set_wakeup_fd(wakeup_writer, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: setattr(self, "_told_to_stop", True))
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        processes.adopt_orphans()  # To find also what leaves the program's process group.

    def serve(self) -> None:
        """Announce readiness with `{}`, and answer requests until the rank ends or says stop."""
        print("{}", flush=True)
        while not self._must_stop():
            if _STDIN not in self._wait_for_input([_STDIN], 5 * _POLL_SECONDS):
                continue
            if not (line := sys.stdin.readline()):
                return
            request = json.loads(line)
            reply = self._run_program(**request)
            if self._must_stop():
                shutil.rmtree(request["folder"], ignore_errors=True)
                return
            print(json.dumps(reply), flush=True)

    def _must_stop(self) -> bool:
        """Whether the watchdog was told to stop, or its rank has died."""
        # The end of stdin is not enough: a forked child of the rank may hold that pipe open.
        return self._told_to_stop or os.getppid() != self._parent

    def _wait_for_input(self, descriptors: list[int], seconds: float) -> list[int]:
        """Wait for input, a signal or the time limit. Returns the descriptors that can be read."""
        ready = select.select([self._wakeup_pipe, *descriptors], [], [], max(seconds, 0))[0]
        if self._wakeup_pipe in ready:
            os.read(self._wakeup_pipe, 4096)
        return ready

    def _run_program(
        self,
        command: list[str],
        folder: str,
        environment: dict[str, str],
        timeout: float,
        stdin: str | None,
        logs: list[str],
    ) -> dict[str, Any]:
        """Run the command in the folder, for at most `timeout` seconds, and end all its processes.

        The ends of its stdout and stderr are written to the two files `logs`. Returns the fields
        of a `watchdog_client.ProgramRun`.
        """
        cpu_before, deadline = _children_cpu_seconds(), time.monotonic() + timeout
        try:
            with open(stdin or os.devnull, "rb") as source:
                program: Any = subprocess.Popen(
                    command,
                    cwd=folder,
                    env=environment,
                    stdin=source,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    process_group=0,
                )
        except OSError as error:
            return {"start_error": error.strerror}
        with program:
            tails = {pipe.fileno(): bytearray() for pipe in (program.stdout, program.stderr)}
            open_pipes = list(tails)
            while program.poll() is None and time.monotonic() < deadline and not self._must_stop():
                seconds = min(_POLL_SECONDS, deadline - time.monotonic())
                ready = self._wait_for_input([_STDIN, *open_pipes], seconds)
                # No request comes during another, so a readable stdin has been closed.
                self._told_to_stop |= _STDIN in ready
                _read_pipes(ready, open_pipes, tails)
            code = program.returncode
            _end_program(program)
            while open_pipes and (ready := select.select(open_pipes, [], [], 0)[0]):
                _read_pipes(ready, open_pipes, tails)
        stdout, stderr = tails.values()
        for name, tail in zip(logs, (stdout, stderr), strict=True):
            with contextlib.suppress(OSError):
                Path(name).write_bytes(tail[-_TAIL_BYTES:])
        return {
            "code": code,
            "cpu_seconds": _children_cpu_seconds() - cpu_before,
            "stdout_truncated": len(stdout) > _TAIL_BYTES,
        }


def _read_pipes(ready: list[int], open_pipes: list[int], tails: dict[int, bytearray]) -> None:
    """Append what the `ready` pipes hold to their `tails`, and drop closed ones from `open_pipes`.

    A tail keeps one byte more than is saved, which shows whether anything was cut off.
    """
    for pipe in set(ready) & set(open_pipes):
        if data := os.read(pipe, 1 << 16):
            tails[pipe] += data
            del tails[pipe][: -_TAIL_BYTES - 1]
        else:
            open_pipes.remove(pipe)


def _children_cpu_seconds() -> float:
    """The CPU time of all descendants that have ended and been waited for."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _end_program(program: subprocess.Popen[bytes]) -> None:
    """Kill the program and all that it started. If it still runs, its group gets SIGTERM first."""
    if program.returncode is None:
        with contextlib.suppress(OSError):
            os.killpg(program.pid, signal.SIGTERM)
            processes.end_descendants(
                program.pid, lambda: program.poll() is not None, _GRACE_SECONDS
            )
    with contextlib.suppress(OSError):
        os.killpg(program.pid, signal.SIGKILL)
    processes.kill_child(program)
    processes.kill_all_children()


if __name__ == "__main__":
    _Watchdog().serve()
