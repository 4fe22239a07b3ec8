"""Runs one solve while recording its frames, its time series, its checkpoints and its timing."""

import contextlib
import functools
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from fem import ConvergenceError, Field
from mfmc.ensemble.evaluation.progress import progress_bar
from nlch.problem.output.checkpoints import Checkpoints
from nlch.problem.output.saved_state import SavedState
from nlch.problem.output.time_series import Series
from nlch.problem.solver import Solver
from nlch.study.usercode.functions import FunctionError


@dataclass(frozen=True)
class Recording:
    """The results of a solve, as far as it got.

    Attributes:
        outputs: The outputs of interest by name; none after a failure.
        frames: The field at t = 0, at evenly spread steps, and at the times of the outputs. After
            a failure, the last is that of the last step that was solved.
        seconds: The wall time of the time steps, without that spent on recording.
        failure: Why a step or an output failed, or "".
        last_state: If it was asked for, this rank's state from which a longer solve goes on.
    """

    outputs: dict[str, float]
    frames: list[Field]
    seconds: float
    failure: str
    last_state: dict[str, np.ndarray]


def record(
    solver: Solver,
    theta: np.ndarray,
    frame_count: int,
    *,
    progress: bool = True,
    checkpoints: Checkpoints | None = None,
    series: Series | None = None,
    resume: SavedState | None = None,
    keep_state: bool = False,
) -> Recording:
    """Solves for θ, and returns the outputs with snapshots of the field. Collective.

    The caller must check the result's `failure`.

    Args:
        solver: The problem to solve.
        theta: The random inputs.
        frame_count: About how many fields to keep after the one at t = 0.
        progress: Whether a long solve shows its progress.
        checkpoints: Where to save the state from time to time.
        series: Receives the outputs over time.
        resume: The state from which to go on: a checkpoint, or that of a shorter solve.
        keep_state: Whether to return the state from which a longer solve goes on. With equal steps
            it is the one before the last step, which a longer solve may not shorten as this one
            does. With adaptive steps it is the one at the end.
    """
    keys, output_times = solver.problem.time, solver.output_times
    end = keys.end
    frames, last_state = (list(resume.frames), resume.state) if resume else ([], {})
    start_time = resume.time if resume else 0.0
    if series and resume:
        series.restore(resume.state)
    recording_seconds = 0.0
    latest: Field | None = None
    bar = progress_bar("solving", end, start_time, shown=progress, delay=2)

    def frame_interval(time: float) -> int:
        """The index of the interval that holds `time`, of `frame_count` equal ones."""
        return math.floor(time / end * frame_count + 1e-9)

    def state() -> dict[str, np.ndarray]:
        return solver.simulation.checkpoint() | (series.state() if series else {})

    def observe(field: Field) -> None:
        nonlocal recording_seconds, latest, last_state
        start, latest = time.perf_counter(), field
        is_output_time = field.time in output_times
        # A continued solve may take a step again whose field is among the frames.
        frame_due = not frames or (
            field.time > frames[-1].time
            and (is_output_time or frame_interval(field.time) > frame_interval(frames[-1].time))
        )
        row_due = series is not None and (series.due() or is_output_time)
        if frame_due or row_due:
            field = _with_energy_evaluated(field)
        if frame_due:
            frames.append(field)
        if series and row_due:
            series.add(field)
        if checkpoints and field.time < end and checkpoints.due():
            checkpoints.save(frames, state())
        if keep_state and (
            field.time == end if keys.tolerance else end - 2 * keys.step < field.time < end
        ):
            last_state = state()
        bar.update(min(field.time, end * (1 - 1e-12)) - bar.n)
        recording_seconds += time.perf_counter() - start

    # An error of the user's function may come on one rank alone, so a split solve cannot go on.
    failures = (ConvergenceError, FunctionError) if solver.comm.size == 1 else (ConvergenceError,)
    start, outputs, failure = time.perf_counter(), {}, ""
    try:
        with bar:
            remaining_times = [t for t in output_times if t >= start_time]
            solver.fields(theta, times=remaining_times, observer=observe, resume=last_state)
    except failures as error:
        failure = str(error)
        with contextlib.suppress(*failures):
            # With no step solved since resuming, the last field is the saved one.
            latest = latest or solver.fields(theta, times=[start_time], resume=last_state)[0]
            _append_last_field(_with_energy_evaluated(latest), frames, series)
    seconds = time.perf_counter() - start - recording_seconds
    if not failure:
        try:
            outputs = solver.outputs([field for field in frames if field.time in output_times])
        except Exception as error:
            failure = f"an output failed: {error!r}"
    return Recording(outputs, frames, seconds, failure, last_state)


def _with_energy_evaluated(field: Field) -> Field:
    """The field with its energy as a number, so that it can outlive the simulation."""
    return replace(field, energy=functools.partial(float, field.energy()))


def _append_last_field(field: Field, frames: list[Field], series: Series | None) -> None:
    """Gives the last field of a failed solve a frame and a row, unless it has them."""
    if field.time > frames[-1].time:
        frames.append(field)
    if series and field.time > series.last_time:
        series.add(field)
