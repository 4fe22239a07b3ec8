"""The cases of a validation: choosing them, and measuring each on the replicates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mfmc import planning
from mfmc.combine import Samples
from mfmc.errors import InputError
from mfmc.methods import nested
from mfmc.pilots import Pilot
from mfmc.planning import Allocation, Selection, Statistics, Subset
from mfmc.results import Provenance


@dataclass(frozen=True)
class Point:
    """One case at one budget. `mse` is that of `estimates` about the reference mean."""

    budget: float
    allocation: Allocation
    estimates: list[float]
    mse: float
    mse_stderr: float


@dataclass(frozen=True)
class Case:
    """A subset chosen by a rule, with a point for each budget that it can use.

    Attributes:
        subset: Its row of the subset table; None for plain Monte Carlo or if it is infeasible.
        infeasible: Why the case has no points, or empty.
        shares: Each model's part of the samples at the largest budget.
    """

    name: str
    models: list[str]
    subset: Subset | None
    infeasible: str
    points: list[Point]
    shares: list[float]


@dataclass(frozen=True)
class Reference:
    """The mean of the fine model on a stream of its own."""

    mean: float
    stderr: float
    samples: int
    method: str


@dataclass(frozen=True)
class Validation:
    """Budgets and costs are in the unit of the pilot's costs. `cost` leaves out the pilot."""

    output: str
    pilot: list[Statistics]
    pilot_samples: int
    selection: Selection
    budgets: list[float]
    replicates: int
    reference: Reference
    cases: list[Case]
    cost: float
    evaluated: int
    seconds: dict[str, float]
    warnings: list[str]
    provenance: Provenance


def choose_cases(
    table: list[Statistics], selection: Selection, named: Mapping[str, list[str]]
) -> list[Case]:
    by_v = selection.subsets
    by_budget = sorted(by_v, key=lambda subset: subset.budget_rank)
    ruled = {"least V": by_v[:1], "next least V": by_v[1:2], "least B_min": by_budget[:1]}
    wanted = {name: found[0].models if found else [] for name, found in ruled.items()} | dict(named)
    cases = []
    for name, models in wanted.items():
        try:
            if len(models) < 2:
                raise InputError("the pool has no such subset")
            models = [table[k].model for k in planning.named_chain(table, models)]
            subset = next((subset for subset in by_v if subset.models == models), None)
            cases.append(Case(name, models, subset, "", [], []))
        except InputError as error:
            cases.append(Case(name, models, None, str(error), [], []))
    return [*cases, Case("Monte Carlo", [table[0].model], None, "", [], [])]


def allocations(
    table: list[Statistics], case: Case, budgets: Sequence[float]
) -> dict[float, Allocation]:
    if case.infeasible:
        return {}
    chain = planning.named_chain(table, case.models)
    least = planning.pool_of(table).least_budget(chain)
    return {b: planning.allocate(table, chain, b) for b in budgets if b >= least}


def replicate_counts(
    table: list[Statistics], cases: list[Case], budgets: Sequence[float]
) -> list[int]:
    """The samples of each model that one replicate needs for all cases and budgets."""
    counts = dict.fromkeys((row.model for row in table), 0)
    for case in cases:
        for allocation in allocations(table, case, budgets).values():
            for model, count in zip(allocation.models, allocation.samples, strict=True):
                counts[model] = max(counts[model], count)
    return list(counts.values())


def measure(
    budget: float,
    allocation: Allocation,
    names: list[str],
    pilot: Pilot,
    data: list[dict[int, np.ndarray]],
    reference: Reference,
) -> Point:
    design = nested(tuple(map(names.index, allocation.models)), allocation.samples)
    moments = pilot.moments(pilot.leading)
    weights, ends = design.weights(moments) * moments.scale, np.cumsum([0, *design.counts])
    estimates = []
    for replicate in data:
        values = tuple(
            np.column_stack([replicate[k][ends[g] : ends[g + 1]] for k in group])
            for g, group in enumerate(design.groups)
        )
        estimates.append(Samples(design.groups, values).mean(weights).value)
    squares = (np.array(estimates) - reference.mean) ** 2
    stderr = float(squares.std(ddof=1) / np.sqrt(len(squares)))
    return Point(budget, allocation, estimates, float(squares.mean()), stderr)


def doubts(cases: list[Case], reference: Reference) -> list[str]:
    from scipy.special import chdtri

    found, measured = [], [case for case in cases if case.points]
    least = min(case.points[-1].allocation.variance for case in measured)
    if reference.stderr**2 > 0.25 * least:
        found.append(
            f"the reference mean's own variance, {reference.stderr**2:.2g}, adds to every MSE, and "
            f"the least predicted is only {least:.2g}; take more reference samples"
        )
    for case in measured:
        last = case.points[-1]
        spread, dof = float(np.var(last.estimates, ddof=1)), len(last.estimates) - 1
        if spread > last.allocation.variance * max(3, chdtri(dof, 1e-3) / dof):
            found.append(
                f"the replicates of the case {case.name} contradict the pilot: their variance is "
                f"{spread:.2g}, and it predicts {last.allocation.variance:.2g}"
            )
    return found
