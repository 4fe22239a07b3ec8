"""Runs one solve while recording its frames, its time series, its checkpoints and its timing."""

import functools
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from fem import ConvergenceError, Field
from mfmc import ComputationError
from mfmc.ensemble.evaluation.progress import progress_bar
from nlch.problem.output.checkpoints import Checkpoints
from nlch.problem.output.time_series import Series
from nlch.problem.solver import Solver


@dataclass(frozen=True)
class Recording:
    """The results of a finished solve.

    Attributes:
        outputs: The outputs of interest by name.
        frames: The field at t = 0, at evenly spread steps, and at the times of the outputs.
        seconds: The wall time of the time steps, without that spent on recording.
        resumed: The time t of the checkpoint from which the solve resumed, or 0.
    """

    outputs: dict[str, float]
    frames: list[Field]
    seconds: float
    resumed: float


def record(
    solver: Solver,
    theta: np.ndarray,
    frame_count: int,
    *,
    progress: bool = True,
    checkpoints: Checkpoints | None = None,
    series: Series | None = None,
) -> Recording:
    """Solves for θ, and returns the outputs with snapshots of the field. Collective.

    Args:
        solver: The problem to solve.
        theta: The random inputs.
        frame_count: About how many fields to keep after the one at t = 0.
        progress: Whether a long solve shows its progress.
        checkpoints: Where to save the state, and to resume from if a checkpoint exists.
        series: Receives the outputs over time.

    Raises:
        ComputationError: If a step does not converge, or an output fails.
    """
    end = solver.problem.time.end
    output_times = solver.output_times
    frames, state = checkpoints.load() if checkpoints else ([], None)
    # The time stepper stores t as the first of its "numbers".
    resumed = float(state["numbers"][0]) if state else 0.0
    if series and state:
        series.restore(state)
    recording_seconds = 0.0
    bar = progress_bar("solving", end, resumed, shown=progress, delay=2)

    def frame_interval(time: float) -> int:
        """The index of the interval that holds `time`, of `frame_count` equal ones."""
        return math.floor(time / end * frame_count + 1e-9)

    def observe(field: Field) -> None:
        nonlocal recording_seconds
        start = time.perf_counter()
        frame_due = (
            not frames
            or frame_interval(field.time) > frame_interval(frames[-1].time)
            or field.time in output_times
        )
        row_due = series is not None and (series.due() or field.time in output_times)
        if frame_due or row_due:
            # The energy needs the simulation, which the frames outlive, so it is evaluated here.
            field = replace(field, energy=functools.partial(float, field.energy()))
        if frame_due:
            frames.append(field)
        if series and row_due:
            series.add(field)
        if checkpoints and field.time < end and checkpoints.due():
            checkpoints.save(
                frames, solver.simulation.checkpoint() | (series.state() if series else {})
            )
        bar.update(min(field.time, end * (1 - 1e-12)) - bar.n)
        recording_seconds += time.perf_counter() - start

    start = time.perf_counter()
    try:
        with bar:
            remaining_times = [t for t in output_times if t >= resumed]
            solver.fields(theta, times=remaining_times, observer=observe, resume=state)
    except ConvergenceError as error:
        raise ComputationError(str(error)) from None
    seconds = time.perf_counter() - start - recording_seconds
    try:
        outputs = solver.outputs([field for field in frames if field.time in output_times])
    except Exception as error:
        raise ComputationError(f"an output failed: {error!r}") from None
    return Recording(outputs, frames, seconds, resumed)
