"""What each rank that `spawn` starts runs: the job in a folder, whose outcome it leaves there."""

import os
import pickle
import sys
from pathlib import Path
from typing import Any

from mfmc import ComputationError, InputError
from mfmc.ensemble.parallel import ranks
from mfmc.ensemble.parallel.world import world
from nlch.launch import serialization
from nlch.launch.interrupts import interrupt_once
from nlch.launch.world import abort_on_surprise, together


def _main(folder: Path) -> None:
    def leave(result: Any, error: BaseException | None) -> None:
        partial = folder / str(os.getpid())
        partial.write_bytes(pickle.dumps((result, error and ranks.portable(error))))
        partial.replace(folder / serialization.OUTCOME)

    ranks.last_words = lambda error: leave(None, error)
    comm, result, failure = None, None, None
    try:
        interrupt_once()
        comm = world()
        with together(comm):
            job = serialization.unpack(folder / serialization.JOB)
        with abort_on_surprise(comm):
            result = job(comm)
    except (InputError, ComputationError, KeyboardInterrupt) as error:
        failure = error
    if comm is None or comm.rank == 0:
        leave(result, failure)


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
