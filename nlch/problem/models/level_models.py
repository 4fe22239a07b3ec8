"""The levels that lead from a study's fine model to the equation, in the form that `mfmc` takes."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

import mfmc
from mfmc.design.level_allocation import FIRST
from mfmc.jobs.estimate.total_error import Refinement
from mfmc.results.limit import Limit
from nlch.problem import memory
from nlch.problem.geometry.file_domain import body_of
from nlch.problem.models.fidelity_models import build_models, repeat_command
from nlch.study.fidelities.refinement import (
    COARSER,
    finer_steps,
    is_sound,
    label,
    level_of,
    whole_collar,
    work,
)
from nlch.study.schema.checks import make_kernel
from nlch.study.schema.study_file import CheckedStudy, Entry, Fidelity, Problem

_FINEST = 10
_MARGIN = 2.2  # Over the first look's formula, for whole collars and a few samples more.
_CHEAP = 1 / 6  # Of the fine model's work.


def obstacle(study: CheckedStudy) -> str:
    """Why the study has no levels, or nothing."""
    if (fine := study.fidelities[0]).problem:
        return ""
    return f"{'a Python function' if fine.entry.function else 'another program'} cannot be refined"


def sizes(fine: Problem, folder: Path) -> tuple[int, Callable[[Problem], float]]:
    """The dimension, and what gives the bytes of a level."""
    if not fine.mesh.file:
        return len(fine.mesh.size), memory.box_bytes
    body = body_of(fine, folder)
    kernel = make_kernel(fine, folder, dim := body.points.shape[1])
    return dim, lambda p: memory.file_bytes(p, body, kernel, finer=p.mesh.refine - fine.mesh.refine)


def refinement(study: CheckedStudy, accuracy: float | None, ranks: int) -> Refinement:
    """As many levels as fit in the memory of so many ranks. Nothing is built yet."""
    fine = study.fidelities[0].problem
    if fine is None:
        return Refinement(obstacle(study))
    probes = {"step": finer_steps(level_of(fine, 0), 1)}
    if whole_collar(fine) != fine:
        probes["collar"] = whole_collar(fine)
    held = [f.problem for f in study.fidelities if f.problem] + list(probes.values())
    held = [p for p in held if (p.mesh.file, p.mesh.coarsen) == (fine.mesh.file, fine.mesh.coarsen)]
    dim, need = sizes(fine, study.folder)
    levels: dict[int, Problem] = {}
    ceiling = "there are no finer levels"
    for k in range(-COARSER, _FINEST + 1):
        if not is_sound(problem := level_of(fine, k), study.folder):
            continue
        try:
            memory.require(sum(map(need, [*held, problem])), ranks=ranks)
        except mfmc.InputError:
            ceiling = f"{problem.mesh.label} would not fit in memory"
            break
        held.append(levels.setdefault(k, problem))
    if 0 not in levels or len(levels) < 3 or not (accuracy or 1 in levels):
        return Refinement(ceiling)
    first = [p for n, (k, p) in enumerate(levels.items()) if k <= 1 or n <= COARSER]
    look = [fine, fine, levels[0], levels[0], *first, *probes.values()]
    named = {label(p): p for p in levels.values()} | {f"{k} probe": p for k, p in probes.items()}
    models = _models(study, fine, named, dim)
    return Refinement(
        levels=models[: len(levels)],
        home=list(levels).index(0),
        ceiling=ceiling,
        least=_MARGIN * FIRST * sum(work(problem, fine, dim) for problem in look),
        probes=dict(zip(probes, models[len(levels) :], strict=True)),
        explain=_with_sources,
        accuracy=accuracy,
    )


def _models(
    study: CheckedStudy, fine: Problem, named: Mapping[str, Problem], dim: int
) -> list[mfmc.Model]:
    first, models = study.fidelities[0], []
    for name, problem in named.items():
        cost = first.entry.cost and first.entry.cost * work(problem, fine, dim)
        level = Fidelity(Entry(name=name, cost=cost, version=first.entry.version), problem)
        repeat = functools.partial(_repeat, study.arguments, fine, problem)
        model = build_models(replace(study, fidelities=(first, level)))[0][1]
        models.append(replace(model, repeat=repeat))
    return models


def _repeat(
    arguments: tuple[str, ...] | None, fine: Problem, level: Problem, theta: np.ndarray
) -> str:
    own, theirs = level.model_dump(), fine.model_dump()
    own["kernel"]["cutoff"], theirs["kernel"]["cutoff"] = level.kernel.reach, fine.kernel.reach
    keys = {f"{s}.{k}": v for s in own for k, v in own[s].items() if v != theirs[s][k]}
    if arguments is None:
        return f"nlch.solve(study, theta={theta.tolist()}), with the overrides {keys}"
    words = (f"--set={key}={str(value).lower()}" for key, value in keys.items())
    return repeat_command((*arguments, *words), None, theta)


def _with_sources(limit: Limit, above_home: Mapping[str, float]) -> Limit:
    """The step probe is the home level at half its step, which the next level shares."""
    fine, step = above_home["fine"], above_home["step"]
    collar = above_home.get("collar", fine)
    mesh = above_home["next"] - step
    both = math.hypot(step, mesh)
    shares = (
        {"step": abs(step) / both, "mesh": abs(mesh) / both} if both else {"step": 0, "mesh": 1}
    )
    return replace(
        limit,
        sources={key: share * limit.discretisation for key, share in shares.items()}
        | {"collar": 0},
        fine_error={
            "step": step - collar,
            "mesh": above_home["limit"] - step,
            "collar": collar - fine,
        },
    )


def for_accuracy(study: CheckedStudy) -> CheckedStudy:
    """With the cheap surrogates alone, as the fine model's statistics get little of the work."""
    first, *others = study.fidelities
    kept = [
        other
        for other in others
        if not (other.problem and first.problem) or work(other.problem, first.problem) < _CHEAP
    ]
    return replace(study, fidelities=(first, *kept))
