"""Records the outputs of one solve over time, with its energy and its mass."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from fem import Field
from nlch.problem.output.function_values import first_changed
from nlch.problem.output.saved_state import SavedState

_ROWS_PER_STRIDE = 200  # After this many rows, the number of steps between two rows doubles.


def time_suffix(time: float) -> str:
    """The suffix that marks an output at one of `outputs.times`, such as `@0.5`."""
    return f"@{time:.12g}"


class Series:
    """A table with a row for each recorded time, whose rows get sparser as the solve goes on.

    Args:
        outputs: Evaluates the outputs of a field by name.
        names: The names of those outputs.
    """

    def __init__(
        self, outputs: Callable[[Field], Mapping[str, float]], names: Sequence[str]
    ) -> None:
        self._outputs = outputs
        self._names = list(dict.fromkeys([*names, "energy", "mass"]))
        self._rows: list[list[float]] = []
        self._steps_since_row = 0

    @property
    def last_time(self) -> float:
        """The time of the last row."""
        return self._rows[-1][0]

    def due(self) -> bool:
        """Counts a step, and returns whether it should get a row. Call it once for each step."""
        self._steps_since_row += 1
        return self._steps_since_row >= 2 ** (len(self._rows) // _ROWS_PER_STRIDE)

    def add(self, field: Field) -> None:
        """Appends the field's row."""
        self._rows.append(self._row(field))
        self._steps_since_row = 0

    def _row(self, field: Field) -> list[float]:
        """The field's row. If an output fails, the row holds NaN for the outputs."""
        values = {"energy": field.energy(), "mass": float(field.mass @ field.u)}
        # A user's output need only be defined at the times that the study lists.
        with contextlib.suppress(Exception):
            values |= self._outputs(field)
        return [field.time, *(values.get(name, math.nan) for name in self._names)]

    def changed_output(self, saved: SavedState) -> str:
        """Words for an output that no longer gives its saved rows on the saved frames, or ""."""
        rows = {row[0]: row for row in saved.state["series"].tolist()}
        frames = [frame for frame in saved.frames if frame.time in rows]
        old, new = np.array([rows[f.time] for f in frames]), np.array(list(map(self._row, frames)))
        if old.shape != new.shape:
            return "the list of outputs"
        # The mass may be 0 but for round-off, which differs between processors.
        columns = {f"the output {n}": at for at, n in enumerate(self._names, 1) if n != "mass"}
        return first_changed(
            *({k: rows[:, at] for k, at in columns.items()} for rows in (old, new))
        )

    def state(self) -> dict[str, np.ndarray]:
        """The arrays that a checkpoint must hold for `restore`."""
        return {"series": np.array(self._rows), "skipped": np.array(self._steps_since_row)}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Takes up the rows from the `state` in a checkpoint."""
        self._rows, self._steps_since_row = state["series"].tolist(), int(state["skipped"])

    def columns(self) -> dict[str, np.ndarray]:
        """The columns by name. The first is `time`, or `t` if an output is named `time`."""
        names = ["t" if "time" in self._names else "time", *self._names]
        return dict(zip(names, np.array(self._rows).T, strict=True))
