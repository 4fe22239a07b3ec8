"""Checkpoint files, from which an interrupted solve resumes.

The format is that of `saved_state`. The file's name holds a digest of the problem and its inputs,
so that no other solve can resume from it.
"""

import hashlib
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fem import Field
from nlch.problem.output.function_values import FunctionValues, first_changed
from nlch.problem.output.saved_state import SavedState, read_arrays, write_arrays
from nlch.problem.output.time_series import Series

_MIN_SECONDS_BETWEEN_SAVES = 5.0
_MAX_SAVING_FRACTION = 0.05  # Of the solve's wall time.


class Checkpoints:
    """Saves and loads the checkpoint of one solve.

    Everything is collective on `comm`, whose rank 0 alone touches the file.

    Args:
        folder: Where the file is kept.
        identity: All that determines the solve. Its `repr` enters the file's name.
        initial: The field at t = 0. Its nodes enter the name too, as their numbering must match.
        values: Samples of the problem's functions, which those in the file must match.
        comm: The ranks that share the solve.

    Attributes:
        warnings: That a checkpoint was passed over, or on rank 0, that none could be written.
    """

    def __init__(
        self,
        folder: Path,
        identity: Sequence[object],
        initial: Field,
        values: FunctionValues,
        comm: Any,
    ) -> None:
        digest = hashlib.sha256(repr([*identity, comm.size]).encode() + initial.x.tobytes())
        self.path = folder / f"checkpoint-{comm.bcast(digest.hexdigest()[:16])}.npz"
        self._initial, self._values, self._comm = initial, values, comm
        self._next_save = time.monotonic() + _MIN_SECONDS_BETWEEN_SAVES
        self.warnings: list[str] = []

    def load(self, series: Series | None) -> SavedState | None:
        """This rank's saved state, or None if no checkpoint fits the solve and its `series`."""
        arrays = read_arrays(self.path, self._comm)
        if arrays is None:
            self.warnings.append(f"the checkpoint {self.path} was damaged, so it was passed over")
        elif not arrays:
            self._warn_of_other_checkpoints()
        else:
            saved = SavedState.unpack(arrays, self._initial, self._comm.rank)
            changed = self._changed_key(saved) or (series.changed_output(saved) if series else "")
            if not (key := max(self._comm.allgather(changed))):
                return saved
            self.warnings[:] = [
                f"the checkpoint {self.path} was passed over, as {key} now gives other values"
            ]
        return None

    def _changed_key(self, saved: SavedState) -> str:
        """The key of a function whose values have changed since the checkpoint, or "".

        Format 1 holds no samples. There the initial field and its energy are compared instead.
        """
        if saved.values:
            return first_changed(saved.values, self._values)
        material = " or ".join(self._values.keys() & {"kernel.function", "model.free_energy"})
        if material:
            self.warnings.append(
                f"the checkpoint of an earlier release holds no values of {material}; if its data "
                "have changed since, solve again"
            )
        old, new = (
            {"initial": field.u, material or "the model": np.array([field.energy()])}
            for field in (saved.frames[0], self._initial)
        )
        return first_changed(old, new)

    def _warn_of_other_checkpoints(self) -> None:
        """Warns if the folder holds checkpoints of other solves, which a user may expect to fit."""
        if names := sorted(path.name for path in self.path.parent.glob("checkpoint-*.npz")):
            self.warnings.append(
                f"{', '.join(names)} in {self.path.parent} was passed over, as it was saved for "
                "another problem, theta, number of frames or ranks; delete it if it is not needed"
            )

    def due(self) -> bool:
        """Whether it is time to save again, by rank 0's clock."""
        return bool(self._comm.bcast(time.monotonic() >= self._next_save))

    def save(self, frames: Sequence[Field], state: dict[str, np.ndarray]) -> None:
        """Writes the frames and each rank's `state` atomically. A failed write only warns."""
        began = time.monotonic()
        arrays = SavedState(frames, state, self._values).pack(self._comm)
        if self._comm.rank:
            return
        partial = self.path.with_suffix(".partial")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_arrays(partial, arrays)
            partial.replace(self.path)
        except OSError as error:
            warning = f"no checkpoint could be written: {error.strerror}"
            self.warnings += [warning] * (warning not in self.warnings)
        now = time.monotonic()
        self._next_save = now + max(
            _MIN_SECONDS_BETWEEN_SAVES, (now - began) / _MAX_SAVING_FRACTION
        )

    def remove(self) -> None:
        """Deletes the checkpoint, and any partly written one."""
        if self._comm.rank == 0:
            for path in (self.path, self.path.with_suffix(".partial")):
                if path.exists():
                    path.unlink()
