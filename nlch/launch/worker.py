"""The main program of a spawned rank: reads a pickled job from a folder, and runs it.

Rank 0 writes the job's result or error into the same folder, for the process that spawned it.
"""

import os
import pickle
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mfmc import ComputationError, InputError, processes
from mfmc.ensemble.parallel import ranks
from mfmc.ensemble.parallel.world import world
from nlch.launch import serialization
from nlch.launch.collective import abort_on_unexpected_error, collective_errors


def _fork_watcher(report: Callable[[BaseException], None]) -> None:
    """Fork, and return in the child. The parent waits, and reports a sample that ends the child.

    The launcher ends the other ranks only when the parent has gone, so none of theirs is blamed.
    """
    processes.watch_children()
    if not (child := os.fork()):
        processes.die_with_parent()
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The child gets its own.
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if message := processes.crash_message(code):
        report(ComputationError(message))
        code = 1
    os._exit(code if code >= 0 else 128 - code)


def _main(folder: Path) -> None:
    def write_outcome(result: Any, error: BaseException | None) -> None:
        partial = folder / str(os.getpid())  # Several ranks may abort at once.
        partial.write_bytes(pickle.dumps((result, error and ranks.picklable_error(error))))
        partial.replace(folder / serialization.OUTCOME_FILE)

    ranks.on_abort = lambda error: write_outcome(None, error)
    if sys.platform == "linux":
        _fork_watcher(ranks.on_abort)
    comm, result, failure = None, None, None
    try:
        processes.interrupt_only_once()
        comm = world()
        with collective_errors(comm):
            job = serialization.read_job(folder / serialization.JOB_FILE)
        with abort_on_unexpected_error(comm):
            result = job(comm)
    except (InputError, ComputationError, KeyboardInterrupt) as error:
        failure = error
    if comm is None or comm.rank == 0:
        write_outcome(result, failure)


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
