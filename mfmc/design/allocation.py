"""The paper's tables and allocation, from a table of statistics."""

import itertools
import math
from collections.abc import Sequence

from mfmc.design.subsets import SLACK, Chain, Pool
from mfmc.errors import InputError, require_positive
from mfmc.results.tables import Allocation, Selection, Statistics, Subset

_MOST_LISTED = 4096


def plan(
    table: Sequence[Statistics], budget: float | None = None, *, subset: Sequence[str] | None = None
) -> Selection:
    """List the feasible subsets and, for a budget, allocate the best or the named one.

    The fine model comes first in the table. The budget is in the unit of its costs.
    """
    _check(table)
    names, pool = [row.model for row in table], pool_of(table)
    chains = list(itertools.islice(pool.feasible(), _MOST_LISTED))
    budgets = [pool.min_budget(chain) for chain in chains]
    ranks = {i: n for n, i in enumerate(sorted(range(len(chains)), key=budgets.__getitem__), 1)}
    subsets = [
        Subset([names[k] for k in chain], pool.variance_ratio(chain), budgets[i], i + 1, ranks[i])
        for i, chain in enumerate(chains)
    ]
    named = None if subset is None else named_chain(table, subset)
    chosen, left_out = None, useless(table)
    if budget is not None:
        require_positive("the budget", budget)
        chosen = allocate(table, named or pool.best(budget), budget)
        if named is None:
            left_out = unused(table, chosen.models)
    warnings = [
        f"{row.model} has |ρ| = 1, so B_min is unbounded and the fine model gets one sample; if "
        "the correlation was rounded, give more digits"
        for row in table[1:]
        if abs(row.correlation) == 1 and row.model not in left_out
    ]
    total = 2 ** (len(table) - 1) - 1
    return Selection(subsets, pool.feasible_count(), total, left_out, chosen, warnings)


def pool_of(table: Sequence[Statistics]) -> Pool:
    correlations = [row.correlation if row.std and table[0].std else 0.0 for row in table]
    return Pool(correlations, [row.cost for row in table])


def named_chain(table: Sequence[Statistics], subset: Sequence[str]) -> Chain:
    """The named models in the paper's order. Raises `InputError` unless they are feasible."""
    names, pool = [row.model for row in table], pool_of(table)
    for name in subset:
        if name not in names:
            raise InputError(f"there is no model {name}; there are {', '.join(names)}")
    if names[0] not in subset:
        raise InputError(f"a subset must hold the fine model, {names[0]}")
    chain = pool.order([names.index(name) for name in subset])
    reasons = useless(table)
    if (k := pool.offender(chain)) is not None:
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
    pool, rows, fine = pool_of(table), [table[k] for k in chain], table[0]
    if budget / min(row.cost for row in rows) > 1e18:
        raise InputError(f"the budget {budget:g} buys more than 1e18 samples; check its unit")
    counts = pool.counts(chain, budget)
    if counts is None:
        raise too_small(budget, pool.least_budget(chain), ", ".join(row.model for row in rows))
    shares = pool.shares(chain, budget)
    return Allocation(
        models=[row.model for row in rows],
        samples=counts,
        weights=[1.0, *(row.correlation * fine.std / row.std for row in rows[1:])],
        ratios=[share / shares[0] for share in shares],
        cost=math.sumprod(counts, [row.cost for row in rows]),
        variance=fine.std**2 * pool.variance(chain, counts),
        theoretical_mse=fine.std**2 * pool.variance_ratio(chain) * fine.cost / budget,
        mc_variance=fine.std**2 / max(math.floor(budget / fine.cost * SLACK), 1),
        below_min_budget=shares[0] * SLACK < 1,
    )


def too_small(budget: float, least: float, what: str) -> InputError:
    # Rounded up, so that the figure works as it is printed.
    unit = 10.0 ** (math.floor(math.log10(least)) - 5)
    least = math.ceil(least / unit / SLACK) * unit
    return InputError(
        f"the budget {budget:g} is too small for {what}; the least that works is {least:.6g}"
    )


def useless(table: Sequence[Statistics]) -> dict[str, str]:
    """The surrogates that can help in no subset, each with the reason."""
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


def unused(table: Sequence[Statistics], used: Sequence[str]) -> dict[str, str]:
    """Why each model beyond the used ones is left out."""
    known, reasons = useless(table), {}
    for row in table:
        if row.model in used:
            continue
        rivals = [
            other.model
            for other in table[1:]
            if other.model in used
            and other.cost <= row.cost
            and abs(other.correlation) >= abs(row.correlation)
        ]
        reasons[row.model] = known.get(row.model) or (
            f"{rivals[0]} is as well correlated and no dearer"
            if rivals
            else "too little correlation for the cost, at this effort"
        )
    return reasons


def _check(table: Sequence[Statistics]) -> None:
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
