"""A convergence study of one solve: refines the mesh, the time step and the collar in turn."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mfmc import InputError
from mfmc.ensemble.evaluation.progress import progress_bar
from mfmc.inference.extrapolation import MIN_ORDER, extrapolate
from nlch.api.solves import SolveOptions, solve_problem
from nlch.api.studies import Study, require_phase_field, unwrap_study
from nlch.problem import memory
from nlch.problem.models.level_models import dimension_and_memory
from nlch.study.fidelities import refinement
from nlch.study.schema.study_file import CheckedStudy, Problem
from nlch.study.theta import Theta, choose_theta

# A relative change of an output below this multiple of the solver's tolerance counts as noise.
_NOISE_FACTOR = 10


@dataclass(frozen=True)
class RefinementSequence:
    """The values of one output on a sequence of levels, and their extrapolated limit.

    Attributes:
        levels: A label for each level, the coarsest first.
        own: The index of the study's own level, or None if that is not among them.
        values: The output on each level.
        orders: The observed order log₂(dₖ₋₁ / dₖ) at each level, where d are the differences
            between neighbouring levels. None where they change sign or are noise.
        order: The order of the extrapolation, which is fitted to the last few differences.
        limit: The extrapolated value. None, like the next two, if the levels do not converge.
        uncertainty: The estimated error of the limit.
        error: The study's value minus the limit.
        verdict: Why no order could be measured, or "".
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
    """Each output's sequences, for refinement of the `mesh`, `step`, `collar`, and `all`."""

    outputs: dict[str, dict[str, RefinementSequence]]
    theta: dict[str, float]
    warnings: list[str]


def converge(study: Study, theta: Theta | None, seed: int | None, finer: int) -> Convergence:
    """Solves for one θ on coarser and finer levels, and estimates each output's order and limit.

    `finer` is the most levels beyond the study's own. `theta` and `seed` are as for `nlch.solve`.
    """
    checked = unwrap_study(study)
    inputs = choose_theta(checked, theta, seed)
    fine = require_phase_field(checked, "converge")
    dim, bytes_needed = dimension_and_memory(fine, checked.folder)
    refinements, warnings = _refined_problems(checked, fine, finer, bytes_needed)
    problems = [fine]
    for problem in itertools.chain(*(levels.values() for levels in refinements.values())):
        problems += [problem] * (problem not in problems)
    costs, solved = [refinement.relative_cost(problem, fine, dim) for problem in problems], []
    with progress_bar("solving", sum(costs), 0, shown=True, delay=2) as bar:
        for problem, cost in zip(problems, costs, strict=True):
            solved.append(solve_problem(problem, checked.folder, inputs, SolveOptions()).finished())
            bar.update(cost * (1 - 1e-12))

    def sequence(name: str, kind: str) -> RefinementSequence:
        """The output `name` on the levels of one kind of refinement."""
        levels, study_value = refinements[kind], solved[0].outputs[name]
        values = [solved[problems.index(problem)].outputs[name] for problem in levels.values()]
        if not np.isfinite(values).all():
            raise InputError(f"the output {name} is not finite on every level: {values}")
        own_index = list(levels).index(0) if 0 in levels and kind != "all" else None
        labels = [_level_label(problem, kind) for problem in levels.values()]
        study_value = study_value if own_index is None else values[own_index]
        if kind == "collar":  # The last collar is exact, so there is nothing to extrapolate.
            last, blank = values[-1], [None] * len(values)
            return RefinementSequence(
                labels, own_index, values, list(blank), None, last, 0.0, study_value - last, ""
            )
        return _extrapolate_sequence(
            labels, own_index, values, study_value, _NOISE_FACTOR * fine.solver.tolerance
        )

    return Convergence(
        {name: {kind: sequence(name, kind) for kind in refinements} for name in solved[0].outputs},
        dict(zip(checked.inputs, inputs.tolist(), strict=True)),
        solved[0].warnings + warnings,
    )


def _refined_problems(
    study: CheckedStudy, fine: Problem, finer: int, bytes_needed: Callable[[Problem], float]
) -> tuple[dict[str, dict[int, Problem]], list[str]]:
    """The problems of each kind of refinement by level, and warnings about what is left out.

    The mesh is refined under the full collar, ungraded and without a cutoff, as the errors of
    grading and cutoff do not vanish with the mesh width.
    """
    span = range(min(finer - 4, -1), finer + 1)
    full_collar, warnings = refinement.whole_collar(fine), []

    def usable(pairs: Iterable[tuple[int, Problem]]) -> dict[int, Problem]:
        """The valid problems by level, up to the first that would not fit in memory."""
        kept = {}
        for k, problem in pairs:
            if not refinement.is_valid_level(problem, study.folder):
                continue
            try:
                memory.require(bytes_needed(problem))
            except InputError:
                warnings.append(f"{problem.mesh.label} and more would not fit in memory")
                break
            kept[k] = problem
        return kept

    refinements = {"step": usable((k, refinement.finer_steps(fine, k)) for k in span)}
    if fine.mesh.file:
        cut = " and kernel.cutoff" * (0 < fine.collar_width < fine.kernel.horizon)
        warnings.append(f"refining a file keeps its flat facets{cut}, whose error is not shown")
    refinements = {
        "mesh": usable((k, refinement.finer_mesh(full_collar, k)) for k in span)
    } | refinements
    if full_collar != fine:
        ungraded = refinement.with_keys(fine, mesh={"graded": full_collar.mesh.graded})
        refinements["collar"] = usable(
            enumerate([fine, *[ungraded] * (fine != ungraded != full_collar), full_collar])
        )
    refinements["all"] = usable((k, refinement.level_of(fine, k)) for k in span)
    full_collar_fits = full_collar == fine or full_collar in refinements["collar"].values()
    kept = {
        kind: levels
        for kind, levels in refinements.items()
        if levels and (full_collar_fits or kind != "collar")
    }
    return kept, list(dict.fromkeys(warnings))


def _level_label(problem: Problem, kind: str) -> str:
    """A few words on what sets this level apart in its kind of refinement."""
    if kind == "collar":
        return f"{'graded' if problem.mesh.graded else 'ungraded'}, cutoff {problem.collar_width:g}"
    return refinement.level_label(problem)


def _extrapolate_sequence(
    labels: list[str],
    own_index: int | None,
    values: list[float],
    study_value: float,
    tolerance: float,
) -> RefinementSequence:
    """Measures the order of convergence, and finds the limit by Richardson extrapolation.

    Differences below `tolerance`, relative to the largest value, count as noise. `study_value` is
    the output on the study's own discretisation, whose error is reported.
    """
    differences, noise = np.diff(values), tolerance * max(map(abs, values)) + 1e-300
    orders: list[float | None] = [None] * min(len(values), 2)
    orders += [
        math.log2(a / b) if a * b > 0 and min(abs(a), abs(b)) > noise else None
        for a, b in itertools.pairwise(differences.tolist())
    ]

    def without_limit(verdict: str) -> RefinementSequence:
        return RefinementSequence(
            labels, own_index, values, orders, None, None, None, None, verdict
        )

    if len(differences) < 2:
        return without_limit("no order shows, as the levels are too few")
    if np.abs(differences[-2:]).max() <= noise:
        verdict = "no order shows, as the last three levels agree"
        last = values[-1]
        return RefinementSequence(
            labels, own_index, values, orders, None, last, noise, study_value - last, verdict
        )
    fit = extrapolate(differences, np.full(len(differences), noise))
    if fit.order is None or (orders[-1] or 0) < MIN_ORDER:
        return without_limit("no order shows, as the last differences change sign or do not shrink")
    limit = values[-1] + fit.tail
    return RefinementSequence(
        labels, own_index, values, orders, fit.order, limit, fit.error, study_value - limit, ""
    )
