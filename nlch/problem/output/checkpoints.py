"""The file from which a long solve goes on.

Format 1 is a NumPy `.npz` with `format`; the `times`, `u`, `w` and `energies` of the frames so far;
and as `RANK/NAME`, each rank's state. Its name is a digest of all that determines the solve.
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
_LEAST_PAUSE = 5.0  # Seconds between two saves.
_SHARE = 0.05  # Of the solve's time, at most, for saving.


class Checkpoints:
    """Everything is collective on `comm`, whose rank 0 alone touches the file.

    Attributes:
        warnings: What the user should know about the file.
    """

    def __init__(self, folder: Path, identity: Sequence[object], start: Field, comm: Any) -> None:
        """`start` is the field at t = 0, whose numbering of the nodes the file must share."""
        digest = hashlib.sha256(repr([*identity, comm.size]).encode() + start.x.tobytes())
        self.path = folder / f"checkpoint-{comm.bcast(digest.hexdigest()[:16])}.npz"
        self._start, self._comm = start, comm
        self._due = time.monotonic() + _LEAST_PAUSE
        self.warnings: list[str] = []

    def load(self) -> tuple[list[Field], dict[str, np.ndarray] | None]:
        """The frames so far and this rank's state, if there is a file."""
        data = self._comm.bcast(self._read() if self._comm.rank == 0 else None)
        if not data:
            return [], None
        if data["format"] != _FORMAT:
            raise InputError(f"{self.path} has format {data['format']}; upgrade, or delete it")
        rows = zip(data["times"].tolist(), data["u"], data["w"], data["energies"], strict=True)
        frames = [
            replace(self._start, time=t, u=u, w=w, energy=functools.partial(float, energy))
            for t, u, w, energy in rows
        ]
        prefix = f"{self._comm.rank}/"
        return frames, {k.removeprefix(prefix): v for k, v in data.items() if k.startswith(prefix)}

    def _read(self) -> dict[str, np.ndarray]:
        if not self.path.exists():
            return {}
        try:
            with np.load(self.path, allow_pickle=False) as file:
                return dict(file)
        except (OSError, EOFError, ValueError, zipfile.BadZipFile):
            self.warnings.append(f"{self.path} was damaged, so the solve started over")
            return {}

    def due(self) -> bool:
        return bool(self._comm.bcast(time.monotonic() >= self._due))

    def save(self, frames: Sequence[Field], state: dict[str, np.ndarray]) -> None:
        """A failure to write costs only the checkpoint."""
        began, states = time.monotonic(), self._comm.gather(state)
        if self._comm.rank:
            return
        data: dict[str, Any] = {"format": _FORMAT, "times": [f.time for f in frames]}
        data |= {"u": [f.u for f in frames], "w": [f.w for f in frames]}
        data |= {"energies": [f.energy() for f in frames]}
        data |= {f"{r}/{name}": v for r, own in enumerate(states) for name, v in own.items()}
        partial = self.path.with_suffix(".partial")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                np.savez(file, **data)
            partial.replace(self.path)
        except OSError as error:
            self.warnings[:] = [f"no checkpoint could be written: {error.strerror}"]
        now = time.monotonic()
        self._due = now + max(_LEAST_PAUSE, (now - began) / _SHARE)

    def remove(self) -> None:
        if self._comm.rank == 0:
            for path in (self.path, self.path.with_suffix(".partial")):
                if path.exists():
                    path.unlink()
