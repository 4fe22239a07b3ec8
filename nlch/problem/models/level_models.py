"""Builds the hierarchy of levels on which `mfmc` estimates a study's discretisation error.

Each level halves the mesh width and the time step of the one below, so the levels converge to the
continuum limit. Level 0, the home level, is the most like the high-fidelity model. A probe is one
more model that differs in a single respect, and so shows that source of error. See docs/limits.md.
"""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

import mfmc
from mfmc.design.level_allocation import INITIAL_SAMPLES
from mfmc.jobs.estimate.total_error import Refinement
from mfmc.results.limit import Limit
from nlch.problem import memory
from nlch.problem.geometry.file_domain import load_body
from nlch.problem.models.fidelity_models import (
    absolute_arguments,
    build_model,
    median_theta,
    repeat_command,
    set_options,
)
from nlch.study.fidelities.refinement import (
    MAX_COARSER_LEVELS,
    finer_steps,
    is_valid_level,
    level_label,
    level_of,
    relative_cost,
    whole_collar,
)
from nlch.study.schema.checks import make_kernel
from nlch.study.schema.study_file import CheckedStudy, Entry, Fidelity, Problem

_FINEST_LEVEL = 10
# A heuristic factor on the estimated cost of the first samples of the levels. It allows for
# ungraded collars with the full horizon, and for a few more samples.
_FIRST_COST_MARGIN = 2.2
# The cost below which a surrogate is kept in a run for an accuracy, in high-fidelity solves.
_CHEAP_SURROGATE_COST = 1 / 6


def why_not_refinable(study: CheckedStudy) -> str:
    """The reason why the high-fidelity model cannot be refined, or "" if it can."""
    if (fine := study.fidelities[0]).problem:
        return ""
    return f"{'a Python function' if fine.entry.function else 'another program'} cannot be refined"


def dimension_and_memory(fine: Problem, folder: Path) -> tuple[int, Callable[[Problem], float]]:
    """The dimension of Ω, and a function that estimates the bytes of any refinement of `fine`."""
    if not fine.mesh.file:
        return len(fine.mesh.size), memory.box_bytes
    body = load_body(fine, folder)
    kernel = make_kernel(fine, folder, dim := body.points.shape[1])
    return dim, lambda p: memory.file_bytes(
        p, body, kernel, extra_refinements=p.mesh.refine - fine.mesh.refine
    )


def build_refinement(study: CheckedStudy, accuracy: float | None, ranks: int) -> Refinement:
    """The study's levels and probes as models, or the reason why it has too few levels.

    There are as many levels as fit in memory with `ranks` ranks on one machine. `accuracy` is the
    total error to reach, if one was asked for. No mesh or solver is built yet.
    """
    fine = study.fidelities[0].problem
    if fine is None:
        return Refinement(why_not_refinable(study))
    probes = {"step": finer_steps(level_of(fine, 0), 1)}
    if whole_collar(fine) != fine:
        probes["collar"] = whole_collar(fine)
    in_memory = [f.problem for f in study.fidelities if f.problem] + list(probes.values())
    # The memory of a level can be estimated only on the high-fidelity model's own geometry.
    in_memory = [
        p for p in in_memory if (p.mesh.file, p.mesh.coarsen) == (fine.mesh.file, fine.mesh.coarsen)
    ]
    dim, bytes_needed = dimension_and_memory(fine, study.folder)
    levels: dict[int, Problem] = {}
    no_finer_reason = "there are no finer levels"
    for k in range(-MAX_COARSER_LEVELS, _FINEST_LEVEL + 1):
        if not is_valid_level(problem := level_of(fine, k), study.folder):
            continue
        try:
            memory.require(sum(map(bytes_needed, [*in_memory, problem])), ranks=ranks)
        except mfmc.InputError:
            no_finer_reason = f"{problem.mesh.label} would not fit in memory"
            break
        in_memory.append(levels.setdefault(k, problem))
    if 0 not in levels or len(levels) < 3 or not (accuracy or 1 in levels):
        return Refinement(no_finer_reason)
    first_levels = [
        p for n, (k, p) in enumerate(levels.items()) if k <= 1 or n <= MAX_COARSER_LEVELS
    ]
    # The comparison of the high-fidelity model with the home level is counted twice.
    first_solves = [fine, fine, levels[0], levels[0], *first_levels, *probes.values()]
    first_work = sum(relative_cost(problem, fine, dim) for problem in first_solves)
    named = {level_label(p): p for p in levels.values()} | {
        f"{k} probe": p for k, p in probes.items()
    }
    models = _build_level_models(study, fine, named, dim)
    return Refinement(
        levels=models[: len(levels)],
        home=list(levels).index(0),
        no_finer_reason=no_finer_reason,
        initial_solves=_FIRST_COST_MARGIN * INITIAL_SAMPLES * first_work,
        probes=dict(zip(probes, models[len(levels) :], strict=True)),
        add_error_sources=_with_error_sources,
        accuracy=accuracy,
    )


def _build_level_models(
    study: CheckedStudy, fine: Problem, named: Mapping[str, Problem], dim: int
) -> list[mfmc.Model]:
    """A model for each named problem. A stated cost of `fine` is scaled by the problem's work."""
    first, median, models = study.fidelities[0], median_theta(study), []
    for name, problem in named.items():
        cost = first.entry.cost and first.entry.cost * relative_cost(problem, fine, dim)
        level = Fidelity(Entry(name=name, cost=cost, version=first.entry.version), problem)
        repeat = functools.partial(_repeat_level_command, absolute_arguments(study), fine, problem)
        models.append(replace(build_model(study, level, median), repeat=repeat))
    return models


def _repeat_level_command(
    arguments: tuple[str, ...] | None, fine: Problem, level: Problem, theta: np.ndarray
) -> str:
    """The command that solves one sample of a level again, by overriding the study's keys.

    With no `arguments`, it is a Python call on the `path` and the `overrides` of the study.
    """
    level_keys, fine_keys = level.model_dump(), fine.model_dump()
    level_keys["kernel"]["cutoff"] = level.kernel.reach
    fine_keys["kernel"]["cutoff"] = fine.kernel.reach
    overrides = {
        f"{section}.{key}": value
        for section, keys in level_keys.items()
        for key, value in keys.items()
        if value != fine_keys[section][key]
    }
    if level.initial.kind == "noise":  # The noise's grid would otherwise follow `mesh.cells`.
        overrides["initial.cells"] = level.initial.cells
    # The study's own list of fidelities is replaced, as it may contradict the level's keys.
    if arguments is None:
        overrides["fidelity"] = [{"name": "level"}]
        study = f"nlch.load_study(path, overrides | {overrides})"
        return f"nlch.solve({study}, theta={theta.tolist()})"
    words = (*arguments, *set_options(overrides), '--set=fidelity=[{name="level"}]')
    return repeat_command(words, None, theta)


def _with_error_sources(limit: Limit, offsets: Mapping[str, float]) -> Limit:
    """The limit, with its error and the high-fidelity model's split into step, mesh and collar.

    `offsets` holds the mean differences from the home level: of the probes `step` and `collar`, of
    the `fine` model, of the `next` level and of the `limit`. The step probe is the home level at
    half its time step. The next level has that same step, so the two differ by the mesh alone.
    """
    fine, step = offsets["fine"], offsets["step"]
    collar = offsets.get("collar", fine)
    mesh = offsets["next"] - step
    norm = math.hypot(step, mesh)
    shares = (
        {"step": abs(step) / norm, "mesh": abs(mesh) / norm} if norm else {"step": 0, "mesh": 1}
    )
    return replace(
        limit,
        sources={key: share * limit.discretisation for key, share in shares.items()}
        | {"collar": 0},
        fine_error={
            "step": step - collar,
            "mesh": offsets["limit"] - step,
            "collar": collar - fine,
        },
    )


def with_cheap_surrogates(study: CheckedStudy) -> CheckedStudy:
    """The study without its costly phase-field surrogates, for a run that aims at an accuracy.

    Such a run spends little on the high-fidelity model's own statistics, which are all that the
    surrogates serve.
    """
    first, *others = study.fidelities
    kept = [
        other
        for other in others
        if not (other.problem and first.problem)
        or relative_cost(other.problem, first.problem) < _CHEAP_SURROGATE_COST
    ]
    return replace(study, fidelities=(first, *kept))
