"""Which models a pilot should go on sampling, and for how long."""

import itertools
import math
from collections.abc import Sequence

from mfmc.design.moments import Moments
from mfmc.design.subsets import Pool

PRICING, SCREENING = 3, 10
"""Samples after which a model may be dropped for its cost, and for its correlation."""

_DEAR = 0.6  # Of the fine model's cost. Even an exact surrogate at that cannot halve the variance.
_CHEAP = 0.1  # Likewise. Such a one is kept in any case, as a few samples may misjudge it.
_MOST_KEPT = 0.8  # Likewise, for all surrogates together.
_SHARE = 0.1  # Of the budget.
_MOST_COST = 115  # In fine solves, however large the budget.
_FEWEST = 20


def worth_screening(costs: Sequence[float]) -> list[int]:
    """All but the dear models, if there are others."""
    cheaper = [k for k in range(1, len(costs)) if costs[k] < _DEAR * costs[0]]
    return [0, *cheaper] if cheaper else list(range(len(costs)))


def worth_keeping(
    moments: Moments, costs: Sequence[float], others: Sequence[Moments] = ()
) -> list[int]:
    """The best subset, the cheap models, and what is affordable of the next best subsets.

    The best subset of each of the `others`, which are further outputs, is kept too.
    """
    pools = [Pool(own.correlations.tolist(), costs) for own in (moments, *others)]
    ranked = [list(itertools.islice(pool.feasible(), 5)) for pool in pools]
    kept = {0, *(k for own in ranked if own for k in own[0])}
    chains = [chain for rank in itertools.zip_longest(*ranked, fillvalue=()) for chain in rank]
    cheap = sorted(range(len(costs)), key=costs.__getitem__)
    for k in [*(k for k in cheap if costs[k] < _CHEAP * costs[0]), *itertools.chain(*chains)]:
        if sum(costs[j] for j in kept | {k}) <= (1 + _MOST_KEPT) * costs[0]:
            kept.add(k)
    return sorted(kept)


def pilot_size(
    most: int, inputs: int, budget: float | None, spent: float, price: float, fine: float
) -> int:
    """For the kept models, whose shared sample has this price, after `spent` on the screening."""
    allowed = min(_SHARE * (budget or math.inf), _MOST_COST * fine)
    count = SCREENING + math.floor((allowed - spent) / price)
    # Fewer cannot tell what Sobol points will gain, which matters where the budget admits them.
    linear = 2 * inputs + 10
    floor = linear if linear <= most and (budget or math.inf) > 4 * linear * price else _FEWEST
    return min(max(count, floor, _FEWEST), most)
