"""How each estimation method chooses its groups of models and their sample counts, for one output.

`mc`, `mfmc`, `mlmc` and `mlblue` all take the output's moments, the cost of each model, a budget in
the unit of these costs, and constraints on the counts. They return None if the budget is too small.
Model 0 is the fine (high-fidelity) model.
"""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from mfmc.design.groups import (
    CountConstraints,
    Design,
    Members,
    blue_multipliers,
    group_costs,
    group_precisions,
    nested_groups,
    without_round_off,
)
from mfmc.design.moments import Moments
from mfmc.design.subsets import Chain, SubsetSearch

_MAX_BLUE_MODELS = 6  # For up to this many models, MLBLUE tries every subset as a group.
_MAX_MLMC_LEVELS = 8
_OPTIMALITY_RATIO = 1.001  # MLBLUE's counts are optimised until within this factor of the optimum.
# Heuristic: a further model must cut the variance to this share. A smaller gain may be pilot noise.
_REQUIRED_VARIANCE_RATIO = 0.97


def mc(
    moments: Moments, costs: Sequence[float], budget: float, limits: CountConstraints
) -> Design | None:
    """Plain Monte Carlo: the whole budget goes to the fine model."""
    counts = limits.allocate([1.0], costs[:1], budget)
    return Design(((0,),), counts, "nested") if counts else None


def nested(chain: Chain, samples: Sequence[int]) -> Design:
    """The design of MFMC with the nested sample counts m_1 ≤ m_2 ≤ ... of the models in `chain`.

    Group j holds the models j, j + 1, ... of the chain, and has m_j − m_{j−1} samples.
    """
    increments = np.diff([0, *samples]).tolist()
    # A model with no more samples than the one before it cancels from the telescoping sum.
    kept = [k for k, increment in zip(chain, increments, strict=True) if increment]
    return Design(nested_groups(kept), tuple(filter(None, increments)), "nested")


def _least_variance(designs: Iterable[Design | None], moments: Moments) -> Design | None:
    """The design with the least variance. Of designs that tie but for round-off, the first wins."""
    return min(
        filter(None, designs), key=lambda d: without_round_off(d.variance(moments)), default=None
    )


def mfmc(
    moments: Moments, costs: Sequence[float], budget: float, limits: CountConstraints
) -> Design | None:
    """Multifidelity Monte Carlo (MFMC): control variates on nested samples of the best subset.

    With no constraints on the counts, this is exactly the estimator of Khodabakhshi et al., arXiv
    2310.10750. Constraints may favour another subset, so several are then compared.
    """
    search = SubsetSearch(moments.correlations.tolist(), costs)
    best = search.best_chain(budget)
    if limits == CountConstraints():
        samples = search.counts(best, budget)
        return nested(best, samples) if samples else None
    pairs = [(0, k) for k in search.surrogates if search.first_infeasible((0, k)) is None]
    top_ranked = itertools.islice(search.feasible_chains(), 20)
    designs = []
    for chain in dict.fromkeys([(0,), best, *pairs, *top_ranked]):
        groups = nested_groups(chain)
        proportions = np.diff([0, *search.unrounded_counts(chain, budget)]).tolist()
        if counts := limits.allocate(proportions, group_costs(groups, costs), budget):
            designs.append(Design(groups, counts, "nested"))
    return _least_variance(designs, moments)


def mlmc(
    moments: Moments, costs: Sequence[float], budget: float, limits: CountConstraints
) -> Design | None:
    """Plan the sample counts of multilevel Monte Carlo (MLMC; Giles, 2008) within the budget.

    The levels are the models that give the least variance, from the dearest to the cheapest.
    Each group of samples estimates the difference of two neighbouring levels, and the last group
    the cheapest level alone. The counts are n ∝ √(variance / cost).
    """
    usable = SubsetSearch(moments.correlations.tolist(), costs).surrogates
    levels = [0, *sorted(usable, key=lambda k: -costs[k])]

    def std(group: Members) -> float:
        """The standard deviation of the group's difference, over that of the fine model."""
        w = np.array([1, -1][: len(group)]) / moments.scale[list(group)]
        return math.sqrt(max(w @ moments.matrix[np.ix_(group, group)] @ w, 0))

    def root_cost(groups: tuple[Members, ...]) -> float:
        """Σ √(variance · cost), whose square is the cost of reaching unit variance."""
        return math.sumprod(map(std, groups), map(math.sqrt, group_costs(groups, costs)))

    designs = [mc(moments, costs, budget, limits)]
    # Dynamic programming: `best[k]` is the best hierarchy from level k down, and each pass allows
    # one more level. Every length is a candidate, as short hierarchies suit small budgets.
    best: dict[int, tuple[Members, ...]] = {k: ((k,),) for k in levels}
    for _ in range(min(len(levels), _MAX_MLMC_LEVELS) - 1):
        best = {
            k: min([best[k], *(((k, j), *best[j]) for j in levels[i + 1 :])], key=root_cost)
            for i, k in enumerate(levels)
        }
        prices = group_costs(best[0], costs)
        proportions = [std(g) / math.sqrt(c) for g, c in zip(best[0], prices, strict=True)]
        if counts := limits.allocate(proportions, prices, budget):
            designs.append(Design(best[0], counts, "differences"))
    return _least_variance(designs, moments)


def mlblue(
    moments: Moments, costs: Sequence[float], budget: float, limits: CountConstraints
) -> Design | None:
    """The multilevel best linear unbiased estimator (MLBLUE; Schaden and Ullmann, 2020).

    The groups are the best that a greedy search finds. The designs of MFMC and MLMC are among the
    candidates, so the result never predicts more variance than theirs.
    """
    simpler = [d for method in (mfmc, mlmc) if (d := method(moments, costs, budget, limits))]
    if not simpler:
        return None
    designs = [*simpler, *(Design(d.groups, d.counts, "blue") for d in simpler)]
    groups = _candidate_groups(_add_helpful_models(simpler[0].groups[0], moments, costs))
    proportions, _ = _optimal_blue_counts(moments.matrix, groups, costs, 400)
    # Few groups get any of the budget. Each of these costs at least its minimum count, so the one
    # with the smallest share of the budget is dropped in turn, and each stage is a candidate.
    spent = proportions * group_costs(groups, costs)
    groups = [groups[g] for g in np.argsort(-spent, kind="stable")[:10] if spent[g] > 1e-4]
    while any(0 in group for group in groups):
        proportions, _ = _optimal_blue_counts(moments.matrix, groups, costs, 40)
        order = sorted(range(len(groups)), key=lambda g: (0 not in groups[g], -proportions[g]))
        groups, proportions = [groups[g] for g in order], proportions[order]
        prices = group_costs(groups, costs)
        if counts := limits.allocate(proportions.tolist(), prices, budget):
            designs.append(Design(tuple(groups), counts, "blue"))
        if len(groups) == 1:
            break
        del groups[1 + int(np.argmin((proportions * prices)[1:]))]
    return _least_variance(designs, moments)


def _candidate_groups(models: Members) -> list[Members]:
    """Every non-empty subset of a few models; of many models, only the contiguous ranges."""
    if len(models) > _MAX_BLUE_MODELS:
        return [models[i:j] for i, j in itertools.combinations(range(len(models) + 1), 2)]
    return [c for n in range(len(models)) for c in itertools.combinations(models, n + 1)]


def _add_helpful_models(models: Members, moments: Moments, costs: Sequence[float]) -> Members:
    """Extend `models` greedily, each time by the surrogate that lowers MLBLUE's variance most."""

    def variance(models: Members) -> float:
        return _optimal_blue_counts(moments.matrix, _candidate_groups(models), costs, 40)[1]

    usable = SubsetSearch(moments.correlations.tolist(), costs).surrogates
    while len(models) < _MAX_BLUE_MODELS and (others := [k for k in usable if k not in models]):
        larger = min(((*models, k) for k in others), key=variance)
        if variance(larger) > _REQUIRED_VARIANCE_RATIO * variance(models):
            break
        models = larger
    return models


def _optimal_blue_counts(
    covariance: np.ndarray, groups: Sequence[Members], costs: Sequence[float], max_steps: int
) -> tuple[np.ndarray, float]:
    """MLBLUE's real-valued counts of the groups for a budget of 1, and the variance that results.

    Alternating minimisation: the best weights for the counts, then the best counts for the weights.
    No step raises the variance, which is convex in the counts.
    """
    used = sorted({k for group in groups for k in group})
    renumbered = [tuple(used.index(k) for k in group) for group in groups]
    precisions = group_precisions(covariance[np.ix_(used, used)], renumbered)
    prices = np.array(group_costs(groups, costs))
    counts = 1 / (len(prices) * prices)
    for _ in range(max_steps):
        multipliers = blue_multipliers(precisions, counts)
        gain_per_cost = np.maximum(precisions @ multipliers @ multipliers, 0) / prices
        # The largest marginal gain, over the variance, bounds what is left to gain.
        if gain_per_cost.max() < _OPTIMALITY_RATIO * multipliers[0]:
            break
        counts = counts * np.sqrt(gain_per_cost)
        counts = np.maximum(counts / (counts @ prices), 1e-9 / prices)
    return counts, float(blue_multipliers(precisions, counts)[0])
