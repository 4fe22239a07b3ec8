"""Model selection and sample allocation for multifidelity Monte Carlo (MFMC).

This follows sections 3 and 4 of Khodabakhshi et al., arXiv 2310.10750. A chain is a subset of the
models as a tuple of indices: the fine (high-fidelity) model 0, then surrogates by falling ρ², where
ρ is the correlation with the fine model. The formulas count along the chain from j = 1. With C the
costs, σ the standard deviations and δ_j = ρ²_j − ρ²_{j+1} (ρ = 0 after the chain's end),

    feasible if                    C_{j−1} / C_j > δ_{j−1} / δ_j
    variance over Monte Carlo's    V = (Σ_j √(δ_j C_j / C_1))²
    budget at which m_1 = 1        B_min = C_1 √(V / δ_1)
    sample counts                  m_j ∝ √(δ_j / C_j), rounded down
    variance                       σ_1² Σ_j δ_j / m_j, with the weights α_j = ρ_j σ_1 / σ_j
"""

import functools
import heapq
import itertools
import math
from collections.abc import Iterator, Sequence

type Chain = tuple[int, ...]

ROUND_OFF_SLACK = 1 + 1e-12
"""A factor on budgets and counts, so that round-off costs no sample: 0.3 / 0.1 is just below 3."""

_END = -1  # The index of an imaginary model with ρ = 0, which ends every chain.
# The cap on a surrogate's ρ². At ρ = 1, B_min would be infinite. With the cap it is merely huge, so
# the allocation for budgets below B_min applies.
_MAX_RHO_SQUARED = 1 - 2.0**-52
_MAX_CHAINS_TRIED = 5000  # `best_chain` then turns to a local search.


class SubsetSearch:
    """Finds feasible chains and their sample counts, from each model's correlation and cost.

    Attributes:
        surrogates: The models that are correlated with the fine one and cheaper, by falling ρ².
    """

    def __init__(self, correlations: Sequence[float], costs: Sequence[float]) -> None:
        self.costs = [float(cost) for cost in costs]
        # Rounding keeps equal correlations equal, whatever the scale of the outputs was.
        squares = [min(round(float(rho) ** 2, 14), _MAX_RHO_SQUARED) for rho in correlations[1:]]
        self._rho_squared = [1.0, *squares, 0.0]
        useful = [k for k in range(1, len(costs)) if self._rho_squared[k] and costs[k] < costs[0]]
        self.surrogates = sorted(useful, key=lambda k: (-self._rho_squared[k], costs[k]))
        self._completions = functools.cache(self._search_completions)

    def as_chain(self, models: Sequence[int]) -> Chain:
        """The fine model, followed by the given surrogates in order of falling ρ²."""
        return (0, *sorted(set(models) - {0}, key=lambda k: (-self._rho_squared[k], k)))

    def _deltas(self, chain: Chain) -> list[float]:
        """δ_j for each model of the chain."""
        neighbours = itertools.pairwise((*chain, _END))
        return [self._rho_squared[j] - self._rho_squared[k] for j, k in neighbours]

    def _is_feasible_at(self, before: int, model: int, after: int) -> bool:
        """Whether the feasibility condition holds for `model` between these two neighbours."""
        delta, next_delta = self._deltas((before, model, after))[:2]
        return delta > 0 and self.costs[before] * next_delta > self.costs[model] * delta

    def first_infeasible(self, chain: Chain) -> int | None:
        """The first model that violates the feasibility condition; None for a feasible chain."""
        triples = zip(chain, chain[1:], (*chain[2:], _END), strict=False)
        return next((triple[1] for triple in triples if not self._is_feasible_at(*triple)), None)

    def _root_term(self, model: int, after: int) -> float:
        """√(δ_j C_j / C_1): what `model` adds to √V when `after` follows it in the chain."""
        delta = self._rho_squared[model] - self._rho_squared[after]
        return math.sqrt(delta * self.costs[model] / self.costs[0])

    def variance_ratio(self, chain: Chain) -> float:
        """V: the chain's variance over that of plain Monte Carlo at equal cost, before rounding."""
        return sum(itertools.starmap(self._root_term, itertools.pairwise((*chain, _END)))) ** 2

    def min_budget(self, chain: Chain) -> float:
        """B_min: the budget at which the optimal allocation gives the fine model one sample."""
        return self.costs[0] * math.sqrt(self.variance_ratio(chain) / self._deltas(chain)[0])

    def least_workable_budget(self, chain: Chain) -> float:
        """The smallest budget for which `counts` returns an allocation. It is at most B_min."""
        return min(self.min_budget(chain), self._cost_of_least_counts(chain))

    def _cost_of_least_counts(self, chain: Chain) -> float:
        """The cost of m_j = j, the smallest counts at which no model cancels from the estimator."""
        return sum(j * self.costs[k] for j, k in enumerate(chain, start=1))

    def unrounded_counts(self, chain: Chain, budget: float, fixed: int = 0) -> list[float]:
        """The optimal real-valued counts m, given that m_j = j for the first `fixed` models."""
        costs, deltas = [self.costs[k] for k in chain[fixed:]], self._deltas(chain)[fixed:]
        ratios = [math.sqrt(delta / cost) for delta, cost in zip(deltas, costs, strict=True)]
        factor = (budget - self._cost_of_least_counts(chain[:fixed])) / math.sumprod(costs, ratios)
        return [*range(1, fixed + 1), *(factor * ratio for ratio in ratios)]

    def counts(self, chain: Chain, budget: float) -> list[int] | None:
        """The sample count of each model of a feasible chain, or None if the budget is too small.

        Below B_min, each m_j < j is raised to j in turn and the later models share what is left,
        as in section 4 of the paper.
        """
        if budget * ROUND_OFF_SLACK < self.least_workable_budget(chain):
            return None
        m = self.unrounded_counts(chain, budget)
        if m[0] * ROUND_OFF_SLACK < 1:
            for j in range(1, len(chain)):
                if m[j - 1] * ROUND_OFF_SLACK < j:
                    m = self.unrounded_counts(chain, budget, fixed=j)
        return [math.floor(count * ROUND_OFF_SLACK) for count in m]

    def variance(self, chain: Chain, counts: Sequence[float]) -> float:
        """The variance of the MFMC estimator with these counts, in units of σ_1²."""
        return sum(delta / m for delta, m in zip(self._deltas(chain), counts, strict=True))

    def _successors(self, before: int | None, model: int) -> list[int]:
        """The surrogates that can be appended to a chain of MFMC models and keep it feasible.

        The chain ends in `before` and `model`; `before` is None if it holds only the fine model.
        `_END` in the result means that the chain may also stop here.
        """
        if before is None:
            return self.surrogates
        later = self.surrogates[self.surrogates.index(model) + 1 :]
        return [k for k in (*later, _END) if self._is_feasible_at(before, model, k)]

    def _search_completions(self, before: int, model: int) -> tuple[float, int]:
        """Dynamic programming over the feasible ways to finish a chain that ends in these models.

        Returns the least that a completion adds to √V, and the number of completions.
        """
        if model == _END:
            return 0.0, 1
        options = [
            (self._root_term(model, k), *self._completions(model, k))
            for k in self._successors(before, model)
        ]
        least = min((term + rest for term, rest, _ in options), default=math.inf)
        return least, sum(count for *_, count in options)

    def feasible_count(self) -> int:
        """The number of feasible chains with at least one surrogate."""
        return sum(self._completions(0, k)[1] for k in self.surrogates)

    def feasible_chains(self) -> Iterator[Chain]:
        """Yield the feasible chains with at least one surrogate, by rising V.

        The search is best-first, so taking only the first few chains is cheap.
        """
        # Each entry: the least √V of any completion, the partial chain, and its √V so far.
        heap: list[tuple[float, Chain, float]] = [(0.0, (0,), 0.0)]
        while heap:
            _, chain, so_far = heapq.heappop(heap)
            if (model := chain[-1]) == _END:
                yield chain[:-1]
                continue
            for k in self._successors(chain[-2] if len(chain) > 1 else None, model):
                rest, completions = self._completions(model, k)
                if completions:
                    total = so_far + self._root_term(model, k)
                    heapq.heappush(heap, (total + rest, (*chain, k), total))

    def best_chain(self, budget: float) -> Chain:
        """The chain with the least variance after rounding; (0,) is plain Monte Carlo.

        The answer is exact unless more than 5000 chains remain in question, which takes 14 models.
        The best chain so far is then improved by adding, dropping and exchanging models.
        """

        @functools.cache
        def variance(chain: Chain) -> float:
            counts = self.counts(chain, budget) if self.first_infeasible(chain) is None else None
            return self.variance(chain, counts) if counts else math.inf

        best: Chain = (0,)
        for tried, chain in enumerate(self.feasible_chains()):
            if self.variance_ratio(chain) * self.costs[0] / budget >= variance(best):
                return best  # Rounding only adds variance, so no later chain can do better.
            best = min(best, chain, key=variance)
            if tried == _MAX_CHAINS_TRIED:
                break
        else:
            return best
        short = (c for n in (1, 2, 3) for c in itertools.combinations(self.surrogates, n))
        best = min(best, *((0, *chain) for chain in short), key=variance)
        while True:
            changes = itertools.combinations_with_replacement(self.surrogates, 2)
            nearby = (self.as_chain(list(set(best) ^ set(change))) for change in changes)
            if (better := min(best, *nearby, key=variance)) == best:
                return best
            best = better
