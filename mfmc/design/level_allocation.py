"""How many samples each group of a ladder of levels should get, and from which level it starts."""

import math
from dataclasses import dataclass

import numpy as np

from mfmc.design.groups import Limits
from mfmc.inputs.streams import SCRAMBLINGS

START = 3
"""The finest level to start with. Three differences give an order, and a check of it."""

FIRST = 4
"""Samples of a new level. Its variance then borrows from the level below."""

ENOUGH = 2 * SCRAMBLINGS
"""Samples that tell their own variance, and from which Sobol points gain."""

_SPARE = 0.02  # Of the whole cost, which any group may spend on getting `ENOUGH`.
_SOBOL_CREDIT = 4.0  # How much more Sobol points tend to gain on a level than on a difference.


@dataclass(frozen=True)
class Sizing:
    """Counts, with what they cost in all and the variance that they leave in each output."""

    counts: np.ndarray
    cost: float
    variances: np.ndarray


def size(
    spreads: np.ndarray, prices: np.ndarray, counts: np.ndarray, targets: np.ndarray, budget: float
) -> Sizing:
    """The cheapest counts, from the present ones up, that meet the targets; else the budget's best.

    Args:
        spreads: What one sample of each group adds to each output's variance, (outputs, groups).
        prices: Of one sample of each group.
        counts: The samples that the groups have.
        targets: The variance wanted for each output.
        budget: For all samples, those already made included.
    """
    # For one output, n ∝ √(spread / price). The most demanding output decides for each group.
    needs = spreads / targets[:, None]
    shares = (np.sqrt(needs / prices) * np.sqrt(needs * prices).sum(axis=1)[:, None]).max(axis=0)

    def sizing(factor: float) -> Sizing:
        wanted = np.maximum(factor * shares, counts)
        spare = np.minimum(_SPARE * (wanted @ prices) / prices, ENOUGH) // 1 * (factor > 0)
        wanted = np.maximum(wanted, spare)
        return Sizing(wanted, float(wanted @ prices), (spreads / wanted).sum(axis=1))

    if (present := sizing(0.0)).cost > budget:
        return present
    low, high = -300.0, 0.0  # Powers of ten, as a target may be far beyond the budget.
    for _ in range(50):
        middle = sizing(10 ** (power := (low + high) / 2))
        if middle.cost > budget or (middle.variances <= targets).all():
            high = power
        else:
            low = power
    return next(s for s in map(sizing, (10**high, 10**low, 0.0)) if s.cost <= budget)


def whole(wanted: np.ndarray, counts: np.ndarray, prices: np.ndarray, budget: float) -> np.ndarray:
    """Counts that Sobol points can have: rounded up, or down where the budget demands it."""
    sobol = Limits(SCRAMBLINGS)
    up = np.array([sobol.up(n) if n > ENOUGH else math.ceil(n - 0.05) for n in wanted])
    down = np.array([sobol.down(n) if n > ENOUGH else math.floor(n) for n in wanted])
    return np.maximum(up if up @ prices <= budget else down, counts)


def foot_efforts(variance: float, spreads: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """For each level but the last as the one to sample alone, the root of the ladder's cost.

    `spreads[k]` is the variance of level k + 1 less level k, and `variance` that of the output.
    """
    efforts = np.sqrt(spreads * (costs[1:] + costs[:-1]))
    totals = [
        math.sqrt(variance / _SOBOL_CREDIT * costs[k]) + efforts[k:].sum()
        for k in range(len(spreads))
    ]
    return np.array(totals)
