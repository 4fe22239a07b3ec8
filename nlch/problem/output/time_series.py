"""The outputs of one solve over time, with its energy and its mass."""

import contextlib
import math
from collections.abc import Callable, Mapping

import numpy as np

from fem import Field

_ROWS = 200  # After each so many, the rows thin out to every second step.


def time_suffix(time: float) -> str:
    """The suffix that marks an output at one of `outputs.times`, such as `@0.5`."""
    return f"@{time:.12g}"


class Series:
    """`outputs` gives those of a field by name. It must work on the field `first`, at t = 0."""

    def __init__(self, outputs: Callable[[Field], Mapping[str, float]], first: Field) -> None:
        self._outputs = outputs
        self._names = list(dict.fromkeys([*outputs(first), "energy", "mass"]))
        self._rows: list[list[float]] = []
        self._skipped = 0

    def due(self) -> bool:
        """Asked once after each step."""
        self._skipped += 1
        return self._skipped >= 2 ** (len(self._rows) // _ROWS)

    def add(self, field: Field) -> None:
        values = {"energy": field.energy(), "mass": float(field.mass @ field.u)}
        # An output need only exist at the times for which the study asks.
        with contextlib.suppress(Exception):
            values |= self._outputs(field)
        self._rows.append([field.time, *(values.get(name, math.nan) for name in self._names)])
        self._skipped = 0

    def state(self) -> dict[str, np.ndarray]:
        return {"series": np.array(self._rows), "skipped": np.array(self._skipped)}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._rows, self._skipped = state["series"].tolist(), int(state["skipped"])

    def columns(self) -> dict[str, np.ndarray]:
        """The times first, under `time`, or `t` if an output has that name."""
        names = ["t" if "time" in self._names else "time", *self._names]
        return dict(zip(names, np.array(self._rows).T, strict=True))
