"""How one solve converges, as the mesh, the step and the collar are refined."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mfmc import InputError
from mfmc.ensemble.evaluation.progress import progress_bar
from mfmc.inference.extrapolation import SLOWEST, extrapolate
from nlch.api.solves import march
from nlch.api.studies import Study, checked, require_phase_field
from nlch.problem import memory
from nlch.problem.models.level_models import sizes
from nlch.study.fidelities import refinement
from nlch.study.schema.study_file import CheckedStudy, Problem
from nlch.study.theta import Theta, choose_theta

_NOISE = 10  # Times the solver's tolerance. A smaller change of an output is none.


@dataclass(frozen=True)
class Refined:
    """One output along one refinement. `own` is the place of the level that is the study's.

    Attributes:
        orders: That the last three levels show at each level, or None.
        order: Of the extrapolation, which weighs the last few.
        limit: None, like the next two, where no order shows. `verdict` then says so.
        uncertainty: Of the limit.
        error: The study's value less the limit.
    """

    levels: list[str]
    own: int | None
    values: list[float]
    orders: list[float | None]
    order: float | None
    limit: float | None
    uncertainty: float | None
    error: float | None
    verdict: str


@dataclass(frozen=True)
class Convergence:
    """For each output, a sequence for the `mesh`, the `step`, the `collar`, and `all` together."""

    outputs: dict[str, dict[str, Refined]]
    theta: dict[str, float]
    warnings: list[str]


def converge(study: Study, theta: Theta | None, seed: int | None, finer: int) -> Convergence:
    """Solve on up to so many levels beyond the study's, and on some below."""
    definition = checked(study)
    values = choose_theta(definition, theta, seed)
    fine = require_phase_field(definition, "converge")
    dim, need = sizes(fine, definition.folder)
    ladders, warnings = _ladders(definition, fine, finer, need)
    problems = [fine]
    for problem in itertools.chain(*(ladder.values() for ladder in ladders.values())):
        problems += [problem] * (problem not in problems)
    efforts, solved = [refinement.work(problem, fine, dim) for problem in problems], []
    with progress_bar("solving", sum(efforts), 0, shown=True, delay=2) as bar:
        for problem, effort in zip(problems, efforts, strict=True):
            solved.append(march(problem, definition.folder, values, 1, False, None))
            bar.update(effort * (1 - 1e-12))

    def sequence(name: str, kind: str) -> Refined:
        ladder, own = ladders[kind], solved[0].outputs[name]
        found = [solved[problems.index(problem)].outputs[name] for problem in ladder.values()]
        if not np.isfinite(found).all():
            raise InputError(f"the output {name} is not finite on every level: {found}")
        at = list(ladder).index(0) if 0 in ladder and kind != "all" else None
        labels = [_label(problem, kind) for problem in ladder.values()]
        own = own if at is None else found[at]
        if kind == "collar":
            last, blank = found[-1], [None] * len(found)
            return Refined(labels, at, found, list(blank), None, last, 0.0, own - last, "")
        return _judge(labels, at, found, own, _NOISE * fine.solver.tolerance)

    return Convergence(
        {name: {kind: sequence(name, kind) for kind in ladders} for name in solved[0].outputs},
        dict(zip(definition.inputs, values.tolist(), strict=True)),
        solved[0].warnings + warnings,
    )


def _ladders(
    study: CheckedStudy, fine: Problem, finer: int, need: Callable[[Problem], float]
) -> tuple[dict[str, dict[int, Problem]], list[str]]:
    """The problems of each refinement by their level, and what had to be left out."""
    span, whole, warnings = range(min(finer - 4, -1), finer + 1), refinement.whole_collar(fine), []

    def usable(pairs: Iterable[tuple[int, Problem]]) -> dict[int, Problem]:
        kept = {}
        for k, problem in pairs:
            if not refinement.is_sound(problem, study.folder):
                continue
            try:
                memory.require(need(problem))
            except InputError:
                warnings.append(f"{problem.mesh.label} and more would not fit in memory")
                break
            kept[k] = problem
        return kept

    ladders = {"step": usable((k, refinement.finer_steps(fine, k)) for k in span)}
    if fine.mesh.file:
        cut = " and kernel.cutoff" * (0 < fine.collar < fine.kernel.horizon)
        warnings.append(f"refining a file keeps its flat facets{cut}, whose error is not shown")
    ladders = {"mesh": usable((k, refinement.finer_mesh(whole, k)) for k in span)} | ladders
    if whole != fine:
        even = refinement.changed(fine, mesh={"graded": whole.mesh.graded})
        ladders["collar"] = usable(enumerate([fine, *[even] * (fine != even != whole), whole]))
    ladders["all"] = usable((k, refinement.level_of(fine, k)) for k in span)
    whole_fits = whole == fine or whole in ladders["collar"].values()
    kept = {
        kind: found for kind, found in ladders.items() if found and (whole_fits or kind != "collar")
    }
    return kept, list(dict.fromkeys(warnings))


def _label(problem: Problem, kind: str) -> str:
    if kind == "collar":
        return f"{'graded' if problem.mesh.graded else 'ungraded'}, cutoff {problem.collar:g}"
    return refinement.label(problem)


def _judge(
    labels: list[str], at: int | None, values: list[float], own: float, tolerance: float
) -> Refined:
    d, noise = np.diff(values), tolerance * max(map(abs, values)) + 1e-300
    orders: list[float | None] = [None] * min(len(values), 2)
    orders += [
        math.log2(a / b) if a * b > 0 and min(abs(a), abs(b)) > noise else None
        for a, b in itertools.pairwise(d.tolist())
    ]

    def without_limit(verdict: str) -> Refined:
        return Refined(labels, at, values, orders, None, None, None, None, verdict)

    if len(d) < 2:
        return without_limit("no order shows, as the levels are too few")
    if np.abs(d[-2:]).max() <= noise:
        verdict = "no order shows, as the last three levels agree"
        return Refined(
            labels, at, values, orders, None, values[-1], noise, own - values[-1], verdict
        )
    found = extrapolate(d, np.full(len(d), noise))
    if found.order is None or (orders[-1] or 0) < SLOWEST:
        return without_limit("no order shows, as the last differences change sign or do not shrink")
    limit = values[-1] + found.tail
    return Refined(labels, at, values, orders, found.order, limit, found.error, own - limit, "")
