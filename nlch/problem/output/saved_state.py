"""The state of a solve as a file, which checkpoints and finished solves share.

The file is a NumPy `.npz`. Format 1 has `format`; the `times`, `u`, `w` and `energies` of the
frames so far; and each rank's state, under `RANK/NAME`. Format 2 adds each rank's samples of the
problem's functions, under `RANK/values/KEY`. That of a finished solve also has `settings`, a JSON
text.
"""

import functools
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fem import Field
from mfmc import InputError
from nlch.problem.output.function_values import FunctionValues

type Arrays = dict[str, Any]
"""The arrays of a file by name."""

_FORMAT = 2


@dataclass(frozen=True)
class SavedState:
    """All that one rank needs to go on with a solve.

    Attributes:
        frames: The fields that were kept so far.
        state: The arrays of the time stepper, and of the time series.
        values: Samples of the problem's functions. Empty in format 1.
    """

    frames: Sequence[Field]
    state: dict[str, np.ndarray]
    values: FunctionValues

    @property
    def time(self) -> float:
        """The time t of the state, which the time stepper stores as the first of its numbers."""
        return float(self.state["numbers"][0])

    def pack(self, comm: Any) -> Arrays:
        """The arrays of the file on rank 0, and none on the others. Collective."""
        own = self.state | {f"values/{key}": values for key, values in self.values.items()}
        states = comm.gather(own)
        if comm.rank:
            return {}
        arrays: Arrays = {"format": _FORMAT, "times": [f.time for f in self.frames]}
        arrays |= {"u": [f.u for f in self.frames], "w": [f.w for f in self.frames]}
        arrays |= {"energies": [f.energy() for f in self.frames]}
        return arrays | {f"{r}/{k}": v for r, state in enumerate(states) for k, v in state.items()}

    @classmethod
    def unpack(cls, arrays: Arrays, initial: Field, rank: int) -> "SavedState":
        """One rank's part of a file. The frames take their mesh from the field `initial`."""

        def under(prefix: str, named: Arrays) -> Arrays:
            return {k.removeprefix(prefix): v for k, v in named.items() if k.startswith(prefix)}

        columns = (arrays["times"].tolist(), arrays["u"], arrays["w"], arrays["energies"])
        frames = [
            replace(initial, time=t, u=u, w=w, energy=functools.partial(float, energy))
            for t, u, w, energy in zip(*columns, strict=True)
        ]
        own = under(f"{rank}/", arrays)
        state = {name: array for name, array in own.items() if not name.startswith("values/")}
        return cls(frames, state, under("values/", own))


def write_arrays(path: Path, arrays: Arrays) -> None:
    """Writes the file, whatever its suffix."""
    with path.open("wb") as file:
        np.savez(file, **arrays)


def read_arrays(path: Path, comm: Any) -> Arrays | None:
    """The arrays of a file on every rank: {} if it is missing, and None if it is damaged.

    Collective. Rank 0 alone touches the file.

    Raises:
        InputError: If a later release wrote the file.
    """
    arrays: Arrays | None = {}
    if comm.rank == 0 and path.exists():
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = {"format": stored["format"], **stored}
        except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
            arrays = None
    if (arrays := comm.bcast(arrays)) and arrays["format"] > _FORMAT:
        raise InputError(f"{path} has format {arrays['format']}; upgrade, or delete it")
    return arrays
