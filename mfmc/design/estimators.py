"""How each method chooses its groups and counts. All return None if the budget is too small."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from mfmc.design.groups import (
    Design,
    Limits,
    Members,
    comparable,
    group_costs,
    multipliers,
    nested_groups,
    precision,
)
from mfmc.design.moments import Moments
from mfmc.design.subsets import Chain, Pool

_MOST_MODELS = 6  # Of which MLBLUE tries every subset as a group.
_SETTLED = 1.001
_WORTHWHILE = 0.97  # A further model must cut the variance to this; less may be the pilot's noise.


def mc(moments: Moments, costs: Sequence[float], budget: float, limits: Limits) -> Design | None:
    counts = limits.round([1.0], costs[:1], budget)
    return Design(((0,),), counts, "nested") if counts else None


def nested(chain: Chain, samples: Sequence[int]) -> Design:
    """MFMC's nested samples m as groups: group j holds models j, j + 1, ... and m_j − m_{j−1}."""
    steps = np.diff([0, *samples]).tolist()
    # A model with no more samples than the one before it cancels from the telescoping sum.
    kept = tuple(k for k, step in zip(chain, steps, strict=True) if step)
    return Design(nested_groups(kept), tuple(filter(None, steps)), "nested")


def _least(designs: Iterable[Design | None], moments: Moments) -> Design | None:
    """Of designs that tie but for round-off, the first."""
    return min(filter(None, designs), key=lambda d: comparable(d.variance(moments)), default=None)


def mfmc(moments: Moments, costs: Sequence[float], budget: float, limits: Limits) -> Design | None:
    """Without limits this is the paper's estimator."""
    pool = Pool(moments.correlations.tolist(), costs)
    best = pool.best(budget)
    if limits == Limits():
        samples = pool.counts(best, budget)
        return nested(best, samples) if samples else None
    pairs = [(0, k) for k in pool.surrogates if pool.offender((0, k)) is None]
    designs = []
    for chain in dict.fromkeys([(0,), best, *pairs, *itertools.islice(pool.feasible(), 20)]):
        shares = np.diff([0, *pool.shares(chain, budget)]).tolist()
        if counts := limits.round(shares, group_costs(nested_groups(chain), costs), budget):
            designs.append(Design(nested_groups(chain), counts, "nested"))
    return _least(designs, moments)


def mlmc(moments: Moments, costs: Sequence[float], budget: float, limits: Limits) -> Design | None:
    """Differences of neighbouring levels, with n ∝ √(variance / cost) and the best levels."""
    usable = Pool(moments.correlations.tolist(), costs).surrogates
    levels = [0, *sorted(usable, key=lambda k: -costs[k])]

    def spread(group: Members) -> float:
        w = np.array([1, -1][: len(group)]) / moments.scale[list(group)]
        return math.sqrt(max(w @ moments.matrix[np.ix_(group, group)] @ w, 0))

    def effort(groups: tuple[Members, ...]) -> float:
        return math.sumprod(map(spread, groups), map(math.sqrt, group_costs(groups, costs)))

    designs = [mc(moments, costs, budget, limits)]
    # The best ladder of each length from each level down: short ones suit small budgets.
    ladders: dict[int, tuple[Members, ...]] = {k: ((k,),) for k in levels}
    for _ in range(min(len(levels), _MOST_MODELS + 2) - 1):
        ladders = {
            k: min([ladders[k], *(((k, j), *ladders[j]) for j in levels[i + 1 :])], key=effort)
            for i, k in enumerate(levels)
        }
        prices = group_costs(ladders[0], costs)
        shares = [spread(g) / math.sqrt(c) for g, c in zip(ladders[0], prices, strict=True)]
        if counts := limits.round(shares, prices, budget):
            designs.append(Design(ladders[0], counts, "differences"))
    return _least(designs, moments)


def mlblue(
    moments: Moments, costs: Sequence[float], budget: float, limits: Limits
) -> Design | None:
    """The best linear unbiased estimator on the best groups found.

    MFMC's and MLMC's own designs are among the candidates, so it never predicts more variance.
    """
    rivals = [d for method in (mfmc, mlmc) if (d := method(moments, costs, budget, limits))]
    if not rivals:
        return None
    designs = [*rivals, *(Design(d.groups, d.counts, "blue") for d in rivals)]
    groups = _groups(_choose_models(rivals[0].groups[0], moments, costs))
    shares, _ = _optimise(moments.matrix, groups, costs, 400)
    # Few groups get any of the budget. Drop the slightest in turn, as each has a floor to meet.
    spent = shares * group_costs(groups, costs)
    groups = [groups[g] for g in np.argsort(-spent, kind="stable")[:10] if spent[g] > 1e-4]
    while any(0 in group for group in groups):
        shares, _ = _optimise(moments.matrix, groups, costs, 40)
        order = sorted(range(len(groups)), key=lambda g: (0 not in groups[g], -shares[g]))
        groups, shares = [groups[g] for g in order], shares[order]
        prices = group_costs(groups, costs)
        if counts := limits.round(shares.tolist(), prices, budget):
            designs.append(Design(tuple(groups), counts, "blue"))
        if len(groups) == 1:
            break
        del groups[1 + int(np.argmin((shares * prices)[1:]))]
    return _least(designs, moments)


def _groups(models: Members) -> list[Members]:
    if len(models) > _MOST_MODELS:
        return [models[i:j] for i, j in itertools.combinations(range(len(models) + 1), 2)]
    return [c for n in range(len(models)) for c in itertools.combinations(models, n + 1)]


def _choose_models(models: Members, moments: Moments, costs: Sequence[float]) -> Members:
    """Add to MFMC's models, one at a time, whichever helps most."""

    def variance(models: Members) -> float:
        return _optimise(moments.matrix, _groups(models), costs, 40)[1]

    usable = Pool(moments.correlations.tolist(), costs).surrogates
    while len(models) < _MOST_MODELS and (others := [k for k in usable if k not in models]):
        larger = min(((*models, k) for k in others), key=variance)
        if variance(larger) > _WORTHWHILE * variance(models):
            break
        models = larger
    return models


def _optimise(
    matrix: np.ndarray, groups: Sequence[Members], costs: Sequence[float], steps: int
) -> tuple[np.ndarray, float]:
    """The counts for a budget of 1, and their variance.

    The best weights for the counts alternate with the best counts for the weights. No step raises
    the variance, which is convex in the counts.
    """
    used = sorted({k for group in groups for k in group})
    local = [tuple(used.index(k) for k in group) for group in groups]
    precisions = precision(matrix[np.ix_(used, used)], local)
    prices = np.array(group_costs(groups, costs))
    counts = 1 / (len(prices) * prices)
    for _ in range(steps):
        lam = multipliers(precisions, counts)
        worth = np.maximum(precisions @ lam @ lam, 0) / prices
        if worth.max() < _SETTLED * lam[0]:  # Their ratio bounds what is left to gain.
            break
        counts = counts * np.sqrt(worth)
        counts = np.maximum(counts / (counts @ prices), 1e-9 / prices)
    return counts, float(multipliers(precisions, counts)[0])
