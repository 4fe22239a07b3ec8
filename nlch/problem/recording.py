"""One solve, watched: its frames, its outputs and its timing."""

import functools
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from fem import ConvergenceError, Field
from mfmc import ComputationError
from mfmc.ensemble.progress import progress_bar
from nlch.problem.solver import Solver


@dataclass(frozen=True)
class Recording:
    """A finished solve.

    Attributes:
        outputs: The outputs of interest by name.
        frames: The field at t = 0, at evenly spread steps, and at the times of the outputs.
        seconds: The time of the steps alone.
    """

    outputs: dict[str, float]
    frames: list[Field]
    seconds: float


def record(solver: Solver, theta: np.ndarray, frames: int, *, progress: bool = True) -> Recording:
    """Solve, keeping about so many frames after the first. Collective."""
    end = solver.problem.time.end
    kept: dict[float, Field] = {}
    due, watching = 0, 0.0
    bar = progress_bar("solving", end, 0, shown=progress, delay=2)

    def observe(field: Field) -> None:
        nonlocal due, watching
        start = time.perf_counter()
        if (passed := math.floor(field.time / end * frames + 1e-9)) >= due:
            kept[field.time], due = field, passed + 1
        bar.update(min(field.time, end * (1 - 1e-12)) - bar.n)
        watching += time.perf_counter() - start

    start = time.perf_counter()
    try:
        with bar:
            fields = solver.fields(theta, observer=observe)
    except ConvergenceError as error:
        raise ComputationError(str(error)) from None
    seconds = time.perf_counter() - start - watching
    kept |= {field.time: field for field in fields}
    try:
        outputs = solver.outputs(fields)
    except Exception as error:
        raise ComputationError(f"an output failed: {error!r}") from None
    # The frames outlive the simulation, which alone can compute their energy.
    lasting = [
        replace(f, energy=functools.partial(float, f.energy())) for _, f in sorted(kept.items())
    ]
    return Recording(outputs, lasting, seconds)
