"""The levels of a problem under refinement. Each halves the mesh width and the time step."""

import math
from pathlib import Path
from typing import Any

from fem.parameters import SCHEMES
from mfmc import InputError
from nlch.study.fidelities.default_surrogates import FEWEST_CELLS, with_averaged_noise
from nlch.study.schema.checks import check_problem
from nlch.study.schema.study_file import Problem

MAX_COARSER_LEVELS = 3
"""The greatest number of levels below level 0."""


def with_keys(problem: Problem, **sections: dict[str, Any]) -> Problem:
    """An unchecked copy of the problem with some keys replaced, as in `mesh={"cells": 64}`."""
    parts = {
        name: getattr(problem, name).model_copy(update=keys) for name, keys in sections.items()
    }
    return problem.model_copy(update=parts)


def whole_collar(problem: Problem) -> Problem:
    """The problem with an ungraded collar mesh and an untruncated kernel.

    The errors of grading and of a cutoff do not vanish as the mesh is refined. A local problem and
    one on a mesh file are returned unchanged.
    """
    if not problem.collar_width or problem.mesh.file:
        return problem
    cut = problem.kernel.reach < problem.kernel.horizon
    return with_keys(
        problem,
        mesh={"graded": problem.mesh.graded and all(problem.mesh.periodic_axes)},
        kernel={"cutoff": None} if cut else {},
    )


def finer_mesh(problem: Problem, level: int) -> Problem:
    """The problem with its mesh width divided by 2^level. A negative level coarsens it."""
    mesh = problem.mesh
    keys = (
        {"refine": mesh.refine + level} if mesh.file else {"cells": round(mesh.cells * 2.0**level)}
    )
    return with_averaged_noise(with_keys(problem, mesh=keys), problem)


def finer_steps(problem: Problem, level: int) -> Problem:
    """The problem with its time step divided by 2^level. A negative level lengthens it.

    The tolerance of adaptive steps is divided by 2^(level (p + 1)), where p is the scheme's order,
    since the local error is proportional to the step to the power p + 1.
    """
    time = problem.time
    keys = {"step": min(time.step, time.end) / 2.0**level}
    if time.tolerance:
        keys["tolerance"] = time.tolerance / 2.0 ** (level * (SCHEMES[time.scheme] + 1))
    return with_keys(problem, time=keys)


def home_level(problem: Problem) -> Problem:
    """Level 0 of the refinement: the problem with BDF2 steps and with `whole_collar` applied.

    It has the problem's own mesh, and its refinements converge to the continuum limit.
    """
    time = problem.time
    if time.tolerance:
        return with_keys(whole_collar(problem), time={"scheme": "bdf2"})
    # BDF2 is more accurate than Euler's scheme even at three times its step.
    steps = time.end / time.step / (3 if time.scheme == "euler" else 1)
    # Round the number of steps so that each coarser level also has a whole number of them.
    below = max(math.floor(math.log2(problem.mesh.cells / FEWEST_CELLS)), 0)
    multiple = 2 ** min(MAX_COARSER_LEVELS, problem.mesh.refine if problem.mesh.file else below)
    step = time.end / (multiple * max(round(steps / multiple), 1))
    return with_keys(whole_collar(problem), time={"scheme": "bdf2", "step": step})


def level_of(problem: Problem, level: int) -> Problem:
    """The problem at a level of refinement in both space and time. Level 0 is `home_level`."""
    return finer_steps(finer_mesh(home_level(problem), level), level)


def is_valid_level(problem: Problem, folder: Path) -> bool:
    """Whether a generated level is a valid problem, with enough cells and a usable time step."""
    time = problem.time
    try:
        check_problem(problem, folder)
    except InputError:
        return False
    steps_fit = 1e-9 <= time.tolerance <= 0.1 if time.tolerance else time.step < 1.001 * time.end
    return steps_fit and problem.mesh.refine >= 0 and problem.mesh.cells >= FEWEST_CELLS


def level_label(problem: Problem) -> str:
    """A short name for a level, such as "128 cells, 32 steps"."""
    time, mesh = problem.time, problem.mesh.label
    steps = math.ceil(time.end / time.step - 1e-9)
    return f"{mesh}, " + (f"tolerance {time.tolerance:.2g}" if time.tolerance else f"{steps} steps")


def relative_cost(problem: Problem, fine: Problem, dim: int = 2) -> float:
    """Estimate the cost of a solve relative to one of `fine`, as nodes times time steps.

    The number of adaptive steps is taken as proportional to tolerance^(−1/3), as for BDF2. `dim` is
    the dimension of a mesh file.
    """
    own, reference = problem.mesh, fine.mesh
    nodes = ((own.cells + 1) / (reference.cells + 1)) ** len(reference.size)
    if own.file:
        nodes = (
            2 ** (own.refine - reference.refine) * (reference.coarsen or 1) / (own.coarsen or 1)
        ) ** dim
    if problem.time.tolerance and fine.time.tolerance:
        return nodes * (fine.time.tolerance / problem.time.tolerance) ** (1 / 3)
    return nodes * min(fine.time.step, fine.time.end) / min(problem.time.step, fine.time.end)
