"""The cases of a validation, and the samples that each needs."""

from collections.abc import Mapping, Sequence

from mfmc.design.allocation import allocate, named_chain, pool_of
from mfmc.errors import InputError
from mfmc.results.tables import Allocation, Selection, Statistics
from mfmc.results.validation import Case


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
            models = [table[k].model for k in named_chain(table, models)]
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
    chain = named_chain(table, case.models)
    least = pool_of(table).least_budget(chain)
    return {b: allocate(table, chain, b) for b in budgets if b >= least}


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
