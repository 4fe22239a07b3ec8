"""Checkpoint files, from which an interrupted solve resumes.

Format 1 is a NumPy `.npz` with `format`; the `times`, `u`, `w` and `energies` of the frames so far;
and each rank's state, under `RANK/NAME`. The file's name holds a digest of all that determines the
solve, so that no other solve can resume from it.
"""

import functools
import hashlib
import time
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem import Field
from mfmc import InputError

_FORMAT = 1
_MIN_SECONDS_BETWEEN_SAVES = 5.0
_MAX_SAVING_FRACTION = 0.05  # Of the solve's wall time.


class Checkpoints:
    """Saves and loads the checkpoint of one solve.

    Everything is collective on `comm`, whose rank 0 alone touches the file.

    Args:
        folder: Where the file is kept.
        identity: All that determines the solve. Its `repr` enters the file's name.
        initial: The field at t = 0. Its nodes enter the name too, as their numbering must match.
        comm: The ranks that share the solve.

    Attributes:
        warnings: On rank 0, that the file was damaged or could not be written.
    """

    def __init__(self, folder: Path, identity: Sequence[object], initial: Field, comm: Any) -> None:
        digest = hashlib.sha256(repr([*identity, comm.size]).encode() + initial.x.tobytes())
        self.path = folder / f"checkpoint-{comm.bcast(digest.hexdigest()[:16])}.npz"
        self._initial, self._comm = initial, comm
        self._next_save = time.monotonic() + _MIN_SECONDS_BETWEEN_SAVES
        self.warnings: list[str] = []

    def load(self) -> tuple[list[Field], dict[str, np.ndarray] | None]:
        """The saved frames and this rank's state, or ([], None) if there is no usable file."""
        data = self._comm.bcast(self._read() if self._comm.rank == 0 else None)
        if not data:
            return [], None
        if data["format"] != _FORMAT:
            raise InputError(f"{self.path} has format {data['format']}; upgrade, or delete it")
        rows = zip(data["times"].tolist(), data["u"], data["w"], data["energies"], strict=True)
        frames = [
            replace(self._initial, time=t, u=u, w=w, energy=functools.partial(float, energy))
            for t, u, w, energy in rows
        ]
        prefix = f"{self._comm.rank}/"
        return frames, {k.removeprefix(prefix): v for k, v in data.items() if k.startswith(prefix)}

    def _read(self) -> dict[str, np.ndarray]:
        """The arrays in the checkpoint file, or none if it is missing or damaged."""
        if not self.path.exists():
            return {}
        try:
            with np.load(self.path, allow_pickle=False) as file:
                return dict(file)
        except (OSError, EOFError, ValueError, zipfile.BadZipFile):
            self.warnings.append(f"{self.path} was damaged, so the solve started over")
            return {}

    def due(self) -> bool:
        """Whether it is time to save again, by rank 0's clock."""
        return bool(self._comm.bcast(time.monotonic() >= self._next_save))

    def save(self, frames: Sequence[Field], state: dict[str, np.ndarray]) -> None:
        """Writes the frames and each rank's `state` atomically. A failed write only warns."""
        began, states = time.monotonic(), self._comm.gather(state)
        if self._comm.rank:
            return
        data: dict[str, Any] = {"format": _FORMAT, "times": [f.time for f in frames]}
        data |= {"u": [f.u for f in frames], "w": [f.w for f in frames]}
        data |= {"energies": [f.energy() for f in frames]}
        data |= {
            f"{r}/{name}": v
            for r, rank_state in enumerate(states)
            for name, v in rank_state.items()
        }
        partial = self.path.with_suffix(".partial")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                np.savez(file, **data)
            partial.replace(self.path)
        except OSError as error:
            self.warnings[:] = [f"no checkpoint could be written: {error.strerror}"]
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
