"""Sample counts for a hierarchy of discretisation levels, and the choice of its base level.

As in multilevel Monte Carlo (Giles, 2008), one group samples the base level, the coarsest in use,
and each other group the difference of two neighbouring levels. `cheapest_counts` holds for any
independent groups, and also serves estimates with a tolerance.
"""

import math
from dataclasses import dataclass

import numpy as np

from mfmc.design.groups import CountConstraints
from mfmc.inputs.streams import SCRAMBLINGS

INITIAL_FINEST_LEVEL = 3
"""The finest level to start with. Three differences give a convergence order, and a check of it."""

INITIAL_SAMPLES = 4
"""The samples that a new level starts with. Its variance is then partly inferred from below."""

SAMPLES_FOR_VARIANCE = 2 * SCRAMBLINGS
"""The count from which a group estimates its own variance, and Sobol points begin to gain."""

# Heuristic: any group may spend this share of the total cost to reach `SAMPLES_FOR_VARIANCE`.
_TOP_UP_SHARE = 0.02
# Heuristic: Sobol points cut the variance of a level by this factor more than that of a difference.
_SOBOL_GAIN_ON_LEVEL = 4.0


@dataclass(frozen=True)
class SampleSizes:
    """Real-valued counts by group, their total cost, and the resulting variance of each output."""

    counts: np.ndarray
    cost: float
    variances: np.ndarray


def cheapest_counts(
    sample_variances: np.ndarray,
    prices: np.ndarray,
    counts: np.ndarray,
    targets: np.ndarray,
    budget: float,
) -> SampleSizes:
    """The cheapest counts that meet the target variances, or else the best within the budget.

    No count falls below its present value, even if the present counts exceed the budget.

    Args:
        sample_variances: The variance of one sample of each group, shape (outputs, groups).
        prices: The cost of one sample of each group.
        counts: The samples that each group already has.
        targets: The variance wanted for each output.
        budget: The bound on the cost of all samples, with those already made.
    """
    # For one output, n ∝ √(variance / price). The most demanding output decides for each group.
    relative = sample_variances / targets[:, None]
    optimal = np.sqrt(relative / prices) * np.sqrt(relative * prices).sum(axis=1)[:, None]
    proportions = optimal.max(axis=0)

    def scaled(factor: float) -> SampleSizes:
        wanted = np.maximum(factor * proportions, counts)
        top_up = (
            np.minimum(_TOP_UP_SHARE * (wanted @ prices) / prices, SAMPLES_FOR_VARIANCE)
            // 1
            * (factor > 0)
        )
        wanted = np.maximum(wanted, top_up)
        return SampleSizes(wanted, float(wanted @ prices), (sample_variances / wanted).sum(axis=1))

    if (present := scaled(0.0)).cost > budget:
        return present
    # Bisect on the factor's power of ten, as a target may be far beyond the budget.
    low, high = -300.0, 0.0
    for _ in range(50):
        middle = scaled(10 ** (power := (low + high) / 2))
        if middle.cost > budget or (middle.variances <= targets).all():
            high = power
        else:
            low = power
    return next(s for s in map(scaled, (10**high, 10**low, 0.0)) if s.cost <= budget)


def round_counts(
    wanted: np.ndarray, counts: np.ndarray, prices: np.ndarray, budget: float
) -> np.ndarray:
    """Round `wanted` to counts that suit Sobol points: up if the budget allows it, or else down.

    No result is below the present `counts`. `prices` holds the cost of one sample of each group.
    """
    sobol = CountConstraints(SCRAMBLINGS)
    up = np.array(
        [sobol.round_up(n) if n > SAMPLES_FOR_VARIANCE else math.ceil(n - 0.05) for n in wanted]
    )
    down = np.array(
        [sobol.round_down(n) if n > SAMPLES_FOR_VARIANCE else math.floor(n) for n in wanted]
    )
    return np.maximum(up if up @ prices <= budget else down, counts)


def root_costs_by_base_level(
    variance: float, difference_variances: np.ndarray, costs: np.ndarray
) -> np.ndarray:
    """Σ √(variance · cost) over the groups, with each level but the finest as the base level.

    The square of this sum is the cost of reaching unit variance.

    Args:
        variance: The variance of the output, which is taken to be the same on all levels.
        difference_variances: Entry k is the variance of level k + 1 minus level k.
        costs: The cost of one evaluation of each level.
    """
    difference_terms = np.sqrt(difference_variances * (costs[1:] + costs[:-1]))
    totals = [
        math.sqrt(variance / _SOBOL_GAIN_ON_LEVEL * costs[k]) + difference_terms[k:].sum()
        for k in range(len(difference_variances))
    ]
    return np.array(totals)
