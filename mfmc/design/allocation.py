"""`mfmc.plan`: the subsets and sample allocation of multifidelity Monte Carlo (MFMC), from a table.

The table gives each model's correlation with the fine (high-fidelity) model, its cost and its
standard deviation, and the fine model comes first. `subsets.py` has the formulas, from Khodabakhshi
et al., arXiv 2310.10750. This module checks the table, and puts names and reasons to the results.
"""

import itertools
import math
from collections.abc import Sequence

from mfmc.design.subsets import ROUND_OFF_SLACK, Chain, SubsetSearch
from mfmc.errors import InputError, require_positive
from mfmc.results.tables import Allocation, Selection, Statistics, Subset

_MAX_LISTED_SUBSETS = 4096


def plan(
    table: Sequence[Statistics], budget: float | None = None, *, subset: Sequence[str] | None = None
) -> Selection:
    """List the feasible subsets of models and, for a budget, allocate samples to one of them.

    Args:
        table: The statistics of each model, the fine model first.
        budget: In the unit of the table's costs. With None, no samples are allocated.
        subset: The names of the models to use. By default, the subset with the least variance.

    Raises:
        InputError: If the table is invalid, the subset infeasible, or the budget too small.
    """
    _check_table(table)
    names, search = [row.model for row in table], subset_search(table)
    chains = list(itertools.islice(search.feasible_chains(), _MAX_LISTED_SUBSETS))
    budgets = [search.min_budget(chain) for chain in chains]
    by_budget = sorted(range(len(chains)), key=budgets.__getitem__)
    budget_ranks = {i: rank for rank, i in enumerate(by_budget, start=1)}
    subsets = [
        Subset(
            [names[k] for k in chain],
            search.variance_ratio(chain),
            budgets[i],
            i + 1,
            budget_ranks[i],
        )
        for i, chain in enumerate(chains)
    ]
    named = None if subset is None else named_chain(table, subset)
    chosen, left_out = None, _useless_surrogates(table)
    if budget is not None:
        require_positive("the budget", budget)
        chosen = allocate(table, named or search.best_chain(budget), budget)
        if named is None:
            left_out = reasons_left_out(table, chosen.models)
    warnings = [
        f"{row.model} has |ρ| = 1, so B_min is unbounded and the fine model gets one sample; if "
        "the correlation was rounded, give more digits"
        for row in table[1:]
        if abs(row.correlation) == 1 and row.model not in left_out
    ]
    total = 2 ** (len(table) - 1) - 1
    return Selection(subsets, search.feasible_count(), total, left_out, chosen, warnings)


def subset_search(table: Sequence[Statistics]) -> SubsetSearch:
    """The search over the table's models, in which a constant model counts as uncorrelated."""
    correlations = [row.correlation if row.std and table[0].std else 0.0 for row in table]
    return SubsetSearch(correlations, [row.cost for row in table])


def named_chain(table: Sequence[Statistics], subset: Sequence[str]) -> Chain:
    """The indices of the named models: the fine model, then the others by falling ρ².

    Raises `InputError` unless they form a feasible subset.
    """
    names, search = [row.model for row in table], subset_search(table)
    for name in subset:
        if name not in names:
            raise InputError(f"there is no model {name}; there are {', '.join(names)}")
    if names[0] not in subset:
        raise InputError(f"a subset must hold the fine model, {names[0]}")
    chain = search.as_chain([names.index(name) for name in subset])
    reasons = _useless_surrogates(table)
    if (k := search.first_infeasible(chain)) is not None:
        reasons.setdefault(
            names[k], "for its cost it adds too little correlation to its neighbours"
        )
    for name in subset:
        if name in reasons:
            raise InputError(
                f"the subset {', '.join(subset)} is infeasible at {name}: {reasons[name]}"
            )
    return chain


def allocate(table: Sequence[Statistics], chain: Chain, budget: float) -> Allocation:
    """The sample counts, weights and variances of MFMC for a feasible chain of models.

    Raises `InputError` if the budget is too small for the chain, or absurdly large.
    """
    search, rows, fine = subset_search(table), [table[k] for k in chain], table[0]
    if budget / min(row.cost for row in rows) > 1e18:
        raise InputError(f"the budget {budget:g} buys more than 1e18 samples; check its unit")
    counts = search.counts(chain, budget)
    if counts is None:
        raise budget_too_small(
            budget, search.least_workable_budget(chain), ", ".join(row.model for row in rows)
        )
    unrounded = search.unrounded_counts(chain, budget)
    return Allocation(
        models=[row.model for row in rows],
        samples=counts,
        weights=[1.0, *(row.correlation * fine.std / row.std for row in rows[1:])],
        ratios=[count / unrounded[0] for count in unrounded],
        cost=math.sumprod(counts, [row.cost for row in rows]),
        variance=fine.std**2 * search.variance(chain, counts),
        theoretical_mse=fine.std**2 * search.variance_ratio(chain) * fine.cost / budget,
        mc_variance=fine.std**2 / max(math.floor(budget / fine.cost * ROUND_OFF_SLACK), 1),
        below_min_budget=unrounded[0] * ROUND_OFF_SLACK < 1,
    )


def budget_too_small(budget: float, least: float, what: str) -> InputError:
    """The error to raise when `budget` does not buy `what`, which needs the budget `least`."""
    # Round up to six digits, so that the figure works as it is printed.
    unit = 10.0 ** (math.floor(math.log10(least)) - 5)
    least = math.ceil(least / unit / ROUND_OFF_SLACK) * unit
    return InputError(
        f"the budget {budget:g} is too small for {what}; the least that works is {least:.6g}"
    )


def _useless_surrogates(table: Sequence[Statistics]) -> dict[str, str]:
    """The names of the surrogates that can help in no subset, each with the reason."""
    reasons, fine = {}, table[0]
    for row in table[1:]:
        if not fine.std:
            reasons[row.model] = "the fine model is constant"
        elif not row.std:
            reasons[row.model] = "it is constant"
        elif row.cost >= fine.cost:
            reasons[row.model] = "no cheaper than the fine model"
        elif abs(row.correlation) < 1e-7:
            reasons[row.model] = "it is uncorrelated with the fine model"
    return reasons


def reasons_left_out(table: Sequence[Statistics], used: Sequence[str]) -> dict[str, str]:
    """For each model of the table that is not in `used`, by name, the reason to show users."""
    useless, reasons = _useless_surrogates(table), {}
    for row in table:
        if row.model in used:
            continue
        better = [
            other.model
            for other in table[1:]
            if other.model in used
            and other.cost <= row.cost
            and abs(other.correlation) >= abs(row.correlation)
        ]
        reasons[row.model] = useless.get(row.model) or (
            f"{better[0]} is as well correlated and no dearer"
            if better
            else "too little correlation for the cost, at this effort"
        )
    return reasons


def _check_table(table: Sequence[Statistics]) -> None:
    """Raise `InputError` unless names are unique, values in range, and the fine model first."""
    if not table:
        raise InputError("the table has no models")
    names = [row.model for row in table]
    for row in table:
        if names.count(row.model) > 1:
            raise InputError(f"two models are named {row.model}")
        require_positive(f"the cost of {row.model}", row.cost)
        if not -1 <= row.correlation <= 1:
            raise InputError(
                f"the correlation of {row.model} must be ≥ -1 and ≤ 1, not {row.correlation}"
            )
        if not 0 <= row.std < 1e150:
            raise InputError(f"the std of {row.model} must be ≥ 0 and < 1e150, not {row.std}")
    if table[0].std and abs(table[0].correlation - 1) > 1e-12:
        raise InputError(
            f"the fine model comes first and has correlation 1, "
            f"but {names[0]} has {table[0].correlation}"
        )
