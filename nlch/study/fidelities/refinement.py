"""A problem on finer and coarser meshes and steps. A level halves the widths of the one below."""

import math
from pathlib import Path
from typing import Any

from fem.parameters import SCHEMES
from mfmc import InputError
from nlch.study.fidelities.default_surrogates import averaging
from nlch.study.schema.checks import check_problem
from nlch.study.schema.study_file import Problem

_FEWEST_CELLS = 4
COARSER = 3
"""The most levels below a problem's own that are of use."""


def changed(problem: Problem, **sections: dict[str, Any]) -> Problem:
    """A copy with these keys of these sections."""
    parts = {
        name: getattr(problem, name).model_copy(update=keys) for name, keys in sections.items()
    }
    return problem.model_copy(update=parts)


def whole_collar(problem: Problem) -> Problem:
    """With no grading and no cutoff, neither of which vanishes as the mesh is refined."""
    if not problem.collar or problem.mesh.file:
        return problem
    cut = problem.kernel.reach < problem.kernel.horizon
    return changed(
        problem,
        mesh={"graded": problem.mesh.graded and all(problem.mesh.rings)},
        kernel={"cutoff": None} if cut else {},
    )


def finer_mesh(problem: Problem, level: int) -> Problem:
    mesh = problem.mesh
    keys = (
        {"refine": mesh.refine + level} if mesh.file else {"cells": round(mesh.cells * 2.0**level)}
    )
    return averaging(changed(problem, mesh=keys), problem)


def finer_steps(problem: Problem, level: int) -> Problem:
    time = problem.time
    keys = {"step": min(time.step, time.end) / 2.0**level}
    if time.tolerance:
        keys["tolerance"] = time.tolerance / 2.0 ** (level * (SCHEMES[time.scheme] + 1))
    return changed(problem, time=keys)


def home_level(problem: Problem) -> Problem:
    """The level that is most like the problem, of those that lead to the equation itself."""
    time = problem.time
    if time.tolerance:
        return changed(whole_collar(problem), time={"scheme": "bdf2"})
    # BDF2 is more accurate than Euler's scheme even at three times its step.
    steps = time.end / time.step / (3 if time.scheme == "euler" else 1)
    # The coarser levels too should end on a whole step.
    below = max(math.floor(math.log2(problem.mesh.cells / _FEWEST_CELLS)), 0)
    unit = 2 ** min(COARSER, problem.mesh.refine if problem.mesh.file else below)
    step = time.end / (unit * max(round(steps / unit), 1))
    return changed(whole_collar(problem), time={"scheme": "bdf2", "step": step})


def level_of(problem: Problem, level: int) -> Problem:
    """Level 0 is the `home_level`."""
    return finer_steps(finer_mesh(home_level(problem), level), level)


def is_sound(problem: Problem, folder: Path) -> bool:
    """Whether a level that no user asked for can be solved."""
    time = problem.time
    try:
        check_problem(problem, folder)
    except InputError:
        return False
    steps_fit = 1e-9 <= time.tolerance <= 0.1 if time.tolerance else time.step < 1.001 * time.end
    return steps_fit and problem.mesh.refine >= 0 and problem.mesh.cells >= _FEWEST_CELLS


def label(problem: Problem) -> str:
    """Its mesh and its steps in a few words."""
    time, mesh = problem.time, problem.mesh.label
    steps = math.ceil(time.end / time.step - 1e-9)
    return f"{mesh}, " + (f"tolerance {time.tolerance:.2g}" if time.tolerance else f"{steps} steps")


def work(problem: Problem, fine: Problem, dim: int = 2) -> float:
    """About what a solve costs, in solves of `fine`. `dim` is that of a mesh file."""
    own, theirs = problem.mesh, fine.mesh
    nodes = ((own.cells + 1) / (theirs.cells + 1)) ** len(theirs.size)
    if own.file:
        nodes = (
            2 ** (own.refine - theirs.refine) * (theirs.coarsen or 1) / (own.coarsen or 1)
        ) ** dim
    if problem.time.tolerance and fine.time.tolerance:
        return nodes * (fine.time.tolerance / problem.time.tolerance) ** (1 / 3)
    return nodes * min(fine.time.step, fine.time.end) / min(problem.time.step, fine.time.end)
