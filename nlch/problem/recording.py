"""One solve, watched: its frames, its outputs and its timing."""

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
    """A finished solve.

    Attributes:
        outputs: The outputs of interest by name.
        frames: The field at t = 0, at evenly spread steps, and at the times of the outputs.
        seconds: The time of the steps alone.
        resumed: The time of the checkpoint that it went on from, or 0.
    """

    outputs: dict[str, float]
    frames: list[Field]
    seconds: float
    resumed: float


def record(
    solver: Solver,
    theta: np.ndarray,
    frames: int,
    *,
    progress: bool = True,
    checkpoints: Checkpoints | None = None,
    series: Series | None = None,
) -> Recording:
    """Solve, keeping about so many frames after the first. Collective."""
    end = solver.problem.time.end
    stops = solver.output_times
    kept, state = checkpoints.load() if checkpoints else ([], None)
    resumed = float(state["numbers"][0]) if state else 0.0
    if series and state:
        series.restore(state)
    watching = 0.0
    bar = progress_bar("solving", end, resumed, shown=progress, delay=2)

    def part(time: float) -> int:
        return math.floor(time / end * frames + 1e-9)

    def observe(field: Field) -> None:
        nonlocal watching
        start = time.perf_counter()
        frame = not kept or part(field.time) > part(kept[-1].time) or field.time in stops
        row = series is not None and (series.due() or field.time in stops)
        if frame or row:
            # The frames outlive the simulation, which alone can compute their energy.
            field = replace(field, energy=functools.partial(float, field.energy()))
        if frame:
            kept.append(field)
        if series and row:
            series.add(field)
        if checkpoints and field.time < end and checkpoints.due():
            checkpoints.save(
                kept, solver.simulation.checkpoint() | (series.state() if series else {})
            )
        bar.update(min(field.time, end * (1 - 1e-12)) - bar.n)
        watching += time.perf_counter() - start

    start = time.perf_counter()
    try:
        with bar:
            left = [stop for stop in stops if stop >= resumed]
            solver.fields(theta, times=left, observer=observe, resume=state)
    except ConvergenceError as error:
        raise ComputationError(str(error)) from None
    seconds = time.perf_counter() - start - watching
    try:
        outputs = solver.outputs([field for field in kept if field.time in stops])
    except Exception as error:
        raise ComputationError(f"an output failed: {error!r}") from None
    return Recording(outputs, kept, seconds, resumed)
