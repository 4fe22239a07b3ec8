"""Having a keeper run a program, as a job of its own."""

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

from mfmc.ensemble.parallel import signals, solve_timer
from mfmc.ensemble.parallel.launchers import OF_A_RANK, without_launcher
from mfmc.ensemble.parallel.world import launched
from mfmc.errors import FatalError

STDOUT, STDERR = "stdout.log", "stderr.log"

_idle: list[Any] = []  # Each thread that runs a program takes a keeper for itself.


@dataclass(frozen=True)
class Ending:
    """`code` is None after the time limit, and `cut` says that stdout lost its start."""

    code: int | None = None
    seconds: float = 0.0
    cut: bool = False
    error: str = ""


def run(command: list[str], folder: Path, timeout: float, stdin: Path | None) -> Ending:
    """Run it to its end, and charge the clock with the processor time of all that it started."""
    environment = without_launcher(on_this_node=launched(), hidden=OF_A_RANK)
    order = {
        "command": command,
        "folder": str(folder),
        "environment": environment | {"PWD": str(folder)},
        "timeout": timeout,
        "stdin": stdin and str(stdin),
        "logs": [str(folder / STDOUT), str(folder / STDERR)],
    }
    keeper = _take()
    ending = Ending(**_ask(keeper, order))
    _idle.append(keeper)
    solve_timer.charge(ending.seconds)
    return ending


def get_ready() -> None:
    """Start a keeper, so that no sample is charged for that."""
    _idle.append(_take())


def _take() -> Any:
    with contextlib.suppress(IndexError):
        while (keeper := _idle.pop()).poll() is not None:
            _dismiss(keeper)
        return keeper
    keeper = subprocess.Popen(
        [sys.executable, "-I", "-S", str(Path(__file__).with_name("watchdog.py"))],
        cwd="/",
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    _ask(keeper, None)
    return keeper


def _ask(keeper: Any, order: dict[str, Any] | None) -> dict[str, Any]:
    try:
        if order:
            with contextlib.suppress(BrokenPipeError):
                keeper.stdin.write(json.dumps(order).encode() + b"\n")
                keeper.stdin.flush()
        waiting = select.poll()
        waiting.register(keeper.stdout, select.POLLIN)
        while not waiting.poll(100):
            signals.heed()
        if not (line := keeper.stdout.readline()):
            raise FatalError("the process that watched over it was ended")
        return json.loads(line)
    except BaseException:
        _dismiss(keeper)
        raise


def _dismiss(keeper: Any) -> None:
    keeper.terminate()
    with contextlib.suppress(BrokenPipeError), keeper:
        pass


@atexit.register
def _dismiss_all() -> None:
    while _idle:
        _dismiss(_idle.pop())


os.register_at_fork(after_in_child=_idle.clear)
