"""Chooses the subsets of models that a validation compares, and the samples that each needs.

A case is one subset, as in section 4 of Khodabakhshi et al., arXiv 2310.10750. V is a subset's
variance over that of plain Monte Carlo, and B_min the budget at which its optimal allocation has
one sample of the fine (high-fidelity) model.
"""

from collections.abc import Mapping, Sequence

from mfmc.design.allocation import allocate, named_chain, subset_search
from mfmc.errors import InputError
from mfmc.results.tables import Allocation, Selection, Statistics
from mfmc.results.validation import Case


def choose_cases(
    table: list[Statistics], selection: Selection, named: Mapping[str, list[str]]
) -> list[Case]:
    """The cases to compare, as yet without measurements.

    They are the subsets of least V, of next least V and of least B_min, then the `named` ones, then
    plain Monte Carlo. A subset that is missing or infeasible gives a case that holds the reason.
    """
    by_variance = selection.subsets
    by_budget = sorted(by_variance, key=lambda subset: subset.budget_rank)
    by_rule = {
        "least V": by_variance[:1],
        "next least V": by_variance[1:2],
        "least B_min": by_budget[:1],
    }
    wanted = {
        name: subsets[0].models if subsets else [] for name, subsets in by_rule.items()
    } | dict(named)
    cases = []
    for name, models in wanted.items():
        try:
            if len(models) < 2:
                raise InputError("the pool has no such subset")
            models = [table[k].model for k in named_chain(table, models)]
            subset = next((subset for subset in by_variance if subset.models == models), None)
            cases.append(Case(name, models, subset, "", [], []))
        except InputError as error:
            cases.append(Case(name, models, None, str(error), [], []))
    return [*cases, Case("Monte Carlo", [table[0].model], None, "", [], [])]


def case_allocations(
    table: list[Statistics], case: Case, budgets: Sequence[float]
) -> dict[float, Allocation]:
    """The case's allocation at each budget that is large enough; none if it is infeasible."""
    if case.infeasible:
        return {}
    chain = named_chain(table, case.models)
    least = subset_search(table).least_workable_budget(chain)
    return {b: allocate(table, chain, b) for b in budgets if b >= least}


def replicate_counts(
    table: list[Statistics], cases: list[Case], budgets: Sequence[float]
) -> list[int]:
    """The samples of each model that one replicate needs to serve all cases and budgets."""
    counts = dict.fromkeys((row.model for row in table), 0)
    for case in cases:
        for allocation in case_allocations(table, case, budgets).values():
            for model, count in zip(allocation.models, allocation.samples, strict=True):
                counts[model] = max(counts[model], count)
    return list(counts.values())
