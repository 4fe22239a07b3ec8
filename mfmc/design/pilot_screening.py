"""Decides which models a pilot should go on sampling, and how many samples it should take.

Surrogates are dropped in two rounds: first for their cost, then for their correlation with the fine
(high-fidelity) model, which is model 0. All of the constants are heuristics.
"""

import itertools
import math
from collections.abc import Sequence

from mfmc.design.moments import Moments, min_regression_samples
from mfmc.design.subsets import SubsetSearch

COST_ROUND_SAMPLES = 3
"""The pilot samples after which a model may be dropped for its cost."""

CORRELATION_ROUND_SAMPLES = 10
"""The pilot samples after which a model may be dropped for its correlation."""

# These three are shares of the fine model's cost.
_EXPENSIVE = 0.6  # Even an exact surrogate at this cost cannot halve the variance.
_CHEAP = 0.1  # A cheaper surrogate is kept whatever its correlation, which few samples misjudge.
_MAX_SURROGATES_COST = 0.8  # No surrogate joins the best subsets if all would then cost more.

_PILOT_BUDGET_SHARE = 0.1
_MAX_PILOT_FINE_SOLVES = 115  # The bound on the pilot's cost, however large the budget.
_MIN_PILOT_SAMPLES = 20


def kept_by_cost(costs: Sequence[float]) -> list[int]:
    """The models that pass the first round: all but the expensive surrogates, unless all are so."""
    cheaper = [k for k in range(1, len(costs)) if costs[k] < _EXPENSIVE * costs[0]]
    return [0, *cheaper] if cheaper else list(range(len(costs)))


def kept_by_correlation(per_output: Sequence[Moments], costs: Sequence[float]) -> list[int]:
    """The models that pass the second round, given the moments of some outputs.

    Each output's best MFMC subset is kept. The cheap models, and then those of the next best
    subsets, are added as far as the bound on the surrogates' cost allows.
    """
    searches = [SubsetSearch(moments.correlations.tolist(), costs) for moments in per_output]
    rankings = [list(itertools.islice(search.feasible_chains(), 5)) for search in searches]
    kept = {0, *(k for ranking in rankings if ranking for k in ranking[0])}
    chains = [chain for rank in itertools.zip_longest(*rankings, fillvalue=()) for chain in rank]
    by_cost = sorted(range(len(costs)), key=costs.__getitem__)
    for k in [*(k for k in by_cost if costs[k] < _CHEAP * costs[0]), *itertools.chain(*chains)]:
        if sum(costs[j] for j in kept | {k}) <= (1 + _MAX_SURROGATES_COST) * costs[0]:
            kept.add(k)
    return sorted(kept)


def pilot_size(
    max_samples: int,
    inputs: int,
    budget: float | None,
    spent: float,
    sample_cost: float,
    fine_cost: float,
) -> int:
    """The total number of pilot samples for the models that passed both rounds.

    Args:
        max_samples: The upper bound on the result.
        inputs: The number of random inputs.
        budget: The budget of the job, or None if it has a tolerance.
        spent: What the two rounds have cost.
        sample_cost: The cost of evaluating all the kept models on one input.
        fine_cost: The cost of one evaluation of the fine model.
    """
    budget = budget or math.inf
    allowed = min(_PILOT_BUDGET_SHARE * budget, _MAX_PILOT_FINE_SOLVES * fine_cost)
    count = CORRELATION_ROUND_SAMPLES + math.floor((allowed - spent) / sample_cost)
    # Predicting the gain of Sobol points takes a regression, which is worth its samples if the
    # budget is large enough for Sobol points.
    for_regression = min_regression_samples(inputs)
    if for_regression <= max_samples and budget > 4 * for_regression * sample_cost:
        count = max(count, for_regression)
    return min(max(count, _MIN_PILOT_SAMPLES), max_samples)
