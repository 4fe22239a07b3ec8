"""Sections 3 and 4 of arXiv 2310.10750, against its tables and against brute force."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from analytic import PAPER
from hypothesis import given
from hypothesis import strategies as st

from mfmc import InputError, Statistics, plan
from mfmc.design.subsets import SubsetSearch

# Models: the rank by V, V, B_min / C_1 and the rank by B_min. The last B_min is misprinted there.
TABLE_2 = {
    "f1 f2 f3 f9": (1, 0.10122, 794.55, 72),
    "f1 f3 f9": (2, 0.10172, 36.23, 22),
    "f1 f9": (28, 0.10491, 12.43, 1),
    "f1 f4 f8": (93, 0.13372, 41.49, 55),
    "f1 f2 f5": (126, 0.53494, 1826.59, 129),
    "f1 f5": (127, 0.53639, 70.82, 69),
    "f1 f2": (131, 0.75076, 2163.90, 131),
}


def table(*rows):
    """From (correlation, cost) or (correlation, cost, std) of each surrogate."""
    rows = [(1, 1), *rows]
    return [Statistics(f"f{k}", *(*row, 1)[:3]) for k, row in enumerate(rows, start=1)]


pools = st.lists(st.tuples(st.floats(-1, 1), st.floats(1e-3, 2)), min_size=1, max_size=6)


@pytest.mark.parametrize("models", TABLE_2)
def test_the_papers_table_2(models):
    rank, ratio, min_budget, budget_rank = TABLE_2[models]
    selection = plan(PAPER)
    assert (selection.feasible, len(selection.subsets), selection.total) == (131, 131, 255)
    subset = selection.subsets[rank - 1]
    assert (subset.models, subset.budget_rank) == (models.split(), budget_rank)
    assert subset.variance_ratio == pytest.approx(ratio, abs=2e-4)
    if "f2" in subset.models:  # Its correlation is printed too coarsely for B_min.
        finer = plan([PAPER[0], replace(PAPER[1], correlation=0.99999992), *PAPER[2:]])
        subset = next(row for row in finer.subsets if row.models == subset.models)
    assert subset.min_budget / PAPER[0].cost == pytest.approx(min_budget, rel=2e-3)


def test_allocations_above_and_below_the_minimum_budget():
    above, below = (plan(PAPER, b, subset=["f9", "f1", "f3"]).chosen for b in (215443, 1000))
    assert (above.samples, above.below_min_budget) == ([94, 523, 35913], False)
    assert above.variance == pytest.approx(1.3353e-9, rel=1e-4)
    # The paper's own formula for the MSE, from m_1 before rounding.
    m1 = 215443 / math.sumprod(above.ratios, [PAPER[k].cost for k in (0, 2, 8)])
    theory = PAPER[0].std ** 2 * (1 - PAPER[2].correlation ** 2) * 215443 / (m1**2 * PAPER[0].cost)
    assert above.theoretical_mse == pytest.approx(theory)
    assert (below.samples, below.below_min_budget) == ([1, 2, 160], True)


@given(pools, st.floats(1, 1e4))
def test_the_choice_is_the_least_variance_of_all_subsets_after_rounding(rows, budget):
    models, variances = table(*rows), []
    for size in range(len(models)):
        for others in itertools.combinations([row.model for row in models[1:]], size):
            try:
                variances.append(plan(models, budget, subset=["f1", *others]).chosen.variance)
            except InputError:
                continue
    chosen = plan(models, budget).chosen
    assert chosen.variance == pytest.approx(min(variances), rel=1e-12)
    assert chosen.cost <= budget * (1 + 1e-11)
    assert chosen.samples[0] >= 1
    assert chosen.samples == sorted(chosen.samples)


@given(pools)
def test_the_search_lists_exactly_the_feasible_subsets_in_order(rows):
    search = SubsetSearch([1, *(rho for rho, _ in rows)], [1, *(cost for _, cost in rows)])
    every = (c for n in range(len(rows)) for c in itertools.combinations(search.surrogates, n + 1))
    expected = {(0, *chain) for chain in every if search.first_infeasible((0, *chain)) is None}
    listed = list(search.feasible_chains())
    assert set(listed) == expected
    assert len(listed) == search.feasible_count() == len(expected)
    assert np.all(np.diff([search.variance_ratio(chain) for chain in listed]) > -1e-12)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ((0.9, 0.01, 0), "constant"),
        ((0.999, 1.5), "no cheaper"),
        ((0, 0.01), "uncorrelated"),
        ((0.2, 0.5), "too little correlation"),
    ],
)
def test_a_useless_surrogate_leaves_plain_monte_carlo(row, reason):
    selection = plan(table(row), 100)
    assert (selection.chosen.models, selection.chosen.samples) == (["f1"], [100])
    assert reason in selection.left_out["f2"]


def test_a_constant_fine_model_has_no_variance():
    selection = plan([Statistics("f1", 1, 1, 0), Statistics("f2", 0.5, 0.1, 1)], 10)
    assert (selection.chosen.models, selection.chosen.variance) == (["f1"], 0)


def test_a_perfect_surrogate_takes_all_but_one_sample():
    selection = plan(table((1, 0.1)), 101)
    assert selection.chosen.samples == [1, 1000]
    assert selection.chosen.variance == pytest.approx(1e-3)
    assert math.isfinite(selection.subsets[0].min_budget)
    assert "|ρ| = 1" in selection.warnings[0]


def test_a_negative_correlation_only_turns_the_weight():
    plus, minus = (plan(table((sign * 0.99, 0.01)), 100).chosen for sign in (1, -1))
    assert minus == replace(plus, weights=[1, -0.99])


def test_of_tied_surrogates_the_cheaper_is_used():
    selection = plan(table((0.99, 0.05), (-0.99, 0.01), (0.99, 0.01)), 100)
    assert selection.chosen.models == ["f1", "f3"]
    assert all(len(subset.models) == 2 for subset in selection.subsets)
    assert selection.left_out["f2"] == "f3 is as well correlated and no dearer"


def test_round_off_costs_no_sample():
    assert plan([Statistics("f1", 1, 0.1, 1)], 0.3).chosen.samples == [3]


@pytest.mark.parametrize("subset", [None, ["f1", "f3", "f9"]])
def test_the_least_budget_named_works_and_a_little_less_does_not(subset):
    with pytest.raises(InputError, match="the least that works is") as caught:
        plan(PAPER, 10, subset=subset)
    least = float(str(caught.value).split()[-1])
    assert plan(PAPER, least, subset=subset).chosen.samples == ([1, 2, 3] if subset else [1])
    with pytest.raises(InputError):
        plan(PAPER, least * 0.9999, subset=subset)


def test_thirty_models_with_half_a_billion_feasible_subsets():
    models = table(*((math.sqrt(1 - 1e-6 * 1.5**k), 0.6 ** (k + 1)) for k in range(29)))
    selection = plan(models, 50)
    assert selection.feasible > 1e8
    assert len(selection.subsets) == 4096
    pairs = [plan([models[0], row], 50).chosen.variance for row in models[1:]]
    assert selection.chosen.variance < min(pairs)


@pytest.mark.parametrize(
    ("models", "subset", "message"),
    [
        (table((1.2, 0.1)), None, "correlation of f2 must be ≥ -1 and ≤ 1"),
        (table((0.9, 0)), None, "cost of f2 must be a finite number > 0"),
        (table((0.9, 0.1, math.nan)), None, "std of f2"),
        (table((0.9, 0.1))[::-1], None, "fine model comes first"),
        (table((0.9, 0.1)), ["f1", "f7"], "no model f7"),
        (table((0.9, 0.1)), ["f2"], "must hold the fine model"),
        (PAPER, ["f1", "f3", "f4"], "infeasible at f3"),
    ],
)
def test_bad_tables_and_subsets_are_named(models, subset, message):
    with pytest.raises(InputError, match=message):
        plan(models, 1000, subset=subset)
