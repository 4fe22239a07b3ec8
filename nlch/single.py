"""One solve from the command line: its θ, its frames and its timing."""

import contextlib
import math
import os
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mfmc import ComputationError, InputError
from nlch.study import Problem, Study
from nlch.study.inputs import random_inputs

if TYPE_CHECKING:
    from fem import Field
    from nlch.solver import Solver

# (μ, η_x, η_y) of the four nuclei in the snapshots of arXiv 2310.10750.
_FIGURE_THETA = (
    *(0.9815, 0.0072, -0.0039),
    *(0.9276, 0.0232, 0.0208),
    *(0.9162, -0.0220, 0.0041),
    *(0.9417, -0.0099, 0.0118),
)


def choose_theta(study: Study, text: str | None, seed: int | None) -> np.ndarray:
    """The given values, or a draw by the seed. With neither, the paper's problem gets its own."""
    if text is not None:
        if seed is not None:
            raise InputError("--theta and --seed both set the random inputs; give only one")
        return _parse_theta(text, list(study.inputs))
    if seed is None and study.inputs == random_inputs(Problem()):
        return np.array(_FIGURE_THETA)
    generator = np.random.default_rng(study.ensemble.seed if seed is None else seed)
    return np.array([law.frozen().ppf(generator.random()) for law in study.inputs.values()])


def _parse_theta(text: str, names: list[str]) -> np.ndarray:
    words = text.replace("−", "-").replace(",", " ").split()
    if len(words) != len(names):
        raise InputError(
            f"--theta needs {len(names)} values ({', '.join(names)}), not {len(words)}"
        )
    with contextlib.suppress(ValueError):
        if np.isfinite(theta := np.array(words, dtype=float)).all():
            return theta
    raise InputError(f"--theta must hold finite numbers, not {text!r}")


@dataclass(frozen=True)
class Recording:
    """A finished solve.

    Attributes:
        outputs: The outputs of interest by name.
        frames: The field at t = 0, at evenly spread steps, and at the times of the outputs.
        seconds: The time of the steps alone.
    """

    outputs: dict[str, float]
    frames: list["Field"]
    seconds: float


def record(solver: "Solver", theta: np.ndarray, frames: int, *, progress: bool = True) -> Recording:
    """Solve, keeping about so many frames after the first. Collective."""
    from tqdm import tqdm

    from fem import ConvergenceError

    end = solver.problem.time.end
    kept: dict[float, Field] = {}
    due, watching = 0, 0.0
    bar = tqdm(
        total=end,
        desc="solving",
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        delay=2,
        mininterval=0.2 if sys.stderr.isatty() else 10,  # A log file keeps every update.
        disable=not progress,
    )

    def observe(field: "Field") -> None:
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
    return Recording(outputs, [kept[t] for t in sorted(kept)], seconds)


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Send all that is printed, by PETSc's monitors and users' functions too, to stderr."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
