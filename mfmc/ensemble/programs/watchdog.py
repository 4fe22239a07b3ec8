"""A small process that runs programs for a rank, and ends all that they started.

It is run as a script, in a session of its own, so it outlives a rank that is killed for just long
enough to tidy up. It reads a line of JSON for each order, answers with one, and uses the standard
library alone.
"""

import contextlib
import ctypes
import json
import os
import resource
import select
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

_KEPT_BYTES = 1 << 20  # Of the end of stdout, and of stderr.
_GRACE = 0.3  # Seconds between SIGTERM and SIGKILL, in which a launcher can end its remote ranks.
_TICK = 0.2
_PR_SET_CHILD_SUBREAPER = 36


class _Keeper:
    def __init__(self) -> None:
        self._rank, self._dismissed = os.getppid(), False
        self._alarm, bell = os.pipe()
        os.set_blocking(bell, False)
        signal.set_wakeup_fd(bell, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: setattr(self, "_dismissed", True))
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        if sys.platform == "linux":  # Whatever leaves the program's group still falls to us.
            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1)

    def serve(self) -> None:
        print("{}", flush=True)
        while not self._abandoned():
            if 0 not in self._wait([0], 5 * _TICK):
                continue
            if not (line := sys.stdin.readline()):
                return
            order = json.loads(line)
            answer = self._run(**order)
            if self._abandoned():
                shutil.rmtree(order["folder"], ignore_errors=True)
                return
            print(json.dumps(answer), flush=True)

    def _abandoned(self) -> bool:
        # A forked child of the rank may hold the pipe open after the rank has gone.
        return self._dismissed or os.getppid() != self._rank

    def _wait(self, files: list[int], seconds: float) -> list[int]:
        ready = select.select([self._alarm, *files], [], [], max(seconds, 0))[0]
        if self._alarm in ready:
            os.read(self._alarm, 4096)
        return ready

    def _run(
        self,
        command: list[str],
        folder: str,
        environment: dict[str, str],
        timeout: float,
        stdin: str | None,
        logs: list[str],
    ) -> dict[str, Any]:
        before, deadline = _processor_seconds(), time.monotonic() + timeout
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
            return {"error": error.strerror}
        with program:
            tails = {pipe.fileno(): bytearray() for pipe in (program.stdout, program.stderr)}
            pipes = list(tails)
            while program.poll() is None and time.monotonic() < deadline and not self._abandoned():
                ready = self._wait([0, *pipes], min(_TICK, deadline - time.monotonic()))
                self._dismissed |= 0 in ready  # No order comes during another, so this is the end.
                _read(ready, pipes, tails)
            code = program.returncode
            _end(program)
            while pipes and (ready := select.select(pipes, [], [], 0)[0]):
                _read(ready, pipes, tails)
        for name, tail in zip(logs, tails.values(), strict=True):
            with contextlib.suppress(OSError):
                Path(name).write_bytes(tail[-_KEPT_BYTES:])
        cut = len(next(iter(tails.values()))) > _KEPT_BYTES
        return {"code": code, "seconds": _processor_seconds() - before, "cut": cut}


def _read(ready: list[int], pipes: list[int], tails: dict[int, bytearray]) -> None:
    for pipe in set(ready) & set(pipes):
        if data := os.read(pipe, 1 << 16):
            tails[pipe] += data
            del tails[pipe][: -_KEPT_BYTES - 1]
        else:
            pipes.remove(pipe)


def _processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _end(program: "subprocess.Popen[bytes]") -> None:
    """End the program's group, and then each orphan that falls to this process."""
    if program.returncode is None:
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            os.killpg(program.pid, signal.SIGTERM)
            program.wait(_GRACE)
    with contextlib.suppress(OSError):
        os.killpg(program.pid, signal.SIGKILL)
    program.kill()
    program.wait()
    with contextlib.suppress(ChildProcessError):
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                for child in _children():
                    with contextlib.suppress(OSError):
                        os.kill(child, signal.SIGKILL)
                time.sleep(0.002)


def _children() -> list[int]:
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError):
            if int(path.read_bytes().rpartition(b")")[2].split()[1]) == os.getpid():
                found.append(int(path.parent.name))
    return found


if __name__ == "__main__":
    _Keeper().serve()
