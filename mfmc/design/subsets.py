"""Model selection and sample allocation for MFMC, as in sections 3 and 4 of arXiv 2310.10750.

A chain is a subset of the models as a tuple of indices: the fine model 0, then surrogates by
falling ρ². With C the costs and δ_j = ρ²_j − ρ²_{j+1} along the chain (ρ = 0 after its end),

    feasible   C_{j−1} / C_j > δ_{j−1} / δ_j
    V          (Σ_j √(δ_j C_j / C_1))²
    B_min      C_1 √(V / δ_1)
    m_j        ∝ √(δ_j / C_j), rounded down
    variance   σ_1² Σ_j δ_j / m_j, with the weights α_j = ρ_j σ_1 / σ_j
"""

import functools
import heapq
import itertools
import math
from collections.abc import Iterator, Sequence

type Chain = tuple[int, ...]

SLACK = 1 + 1e-12
"""Round-off must not cost a sample: 0.3 / 0.1 is just below 3."""

_END = -1
_ALMOST_ONE = 1 - 2.0**-52  # At ρ = 1, B_min is infinite and the rule below it applies.
_MOST_TRIED = 5000


class Pool:
    """Models by their correlation with the fine one and their cost."""

    def __init__(self, correlations: Sequence[float], costs: Sequence[float]) -> None:
        self.costs = [float(cost) for cost in costs]
        # Rounding lets ties be ties, whatever the scale of the outputs was.
        squares = [min(round(float(rho) ** 2, 14), _ALMOST_ONE) for rho in correlations[1:]]
        self._squares = [1.0, *squares, 0.0]
        useful = [k for k in range(1, len(costs)) if self._squares[k] and costs[k] < costs[0]]
        self.surrogates = sorted(useful, key=lambda k: (-self._squares[k], costs[k]))
        self._rest = functools.cache(self._least_rest)

    def order(self, models: Sequence[int]) -> Chain:
        return (0, *sorted(set(models) - {0}, key=lambda k: (-self._squares[k], k)))

    def _gaps(self, chain: Chain) -> list[float]:
        return [self._squares[j] - self._squares[k] for j, k in itertools.pairwise((*chain, _END))]

    def _admits(self, before: int, model: int, after: int) -> bool:
        gap, next_gap = self._gaps((before, model, after))[:2]
        return gap > 0 and self.costs[before] * next_gap > self.costs[model] * gap

    def offender(self, chain: Chain) -> int | None:
        """The first model at which the chain is infeasible."""
        triples = zip(chain, chain[1:], (*chain[2:], _END), strict=False)
        return next((triple[1] for triple in triples if not self._admits(*triple)), None)

    def _term(self, model: int, after: int) -> float:
        return math.sqrt(
            (self._squares[model] - self._squares[after]) * self.costs[model] / self.costs[0]
        )

    def variance_ratio(self, chain: Chain) -> float:
        return sum(itertools.starmap(self._term, itertools.pairwise((*chain, _END)))) ** 2

    def min_budget(self, chain: Chain) -> float:
        return self.costs[0] * math.sqrt(self.variance_ratio(chain) / self._gaps(chain)[0])

    def least_budget(self, chain: Chain) -> float:
        """The least at which `counts` gives an allocation."""
        return min(self.min_budget(chain), self._staircase(chain))

    def _staircase(self, chain: Chain) -> float:
        return sum(j * self.costs[k] for j, k in enumerate(chain, start=1))

    def shares(self, chain: Chain, budget: float, fixed: int = 0) -> list[float]:
        """The optimal m before rounding, given m_j = j for the first `fixed` models."""
        costs = [self.costs[k] for k in chain[fixed:]]
        ratios = [
            math.sqrt(gap / c) for gap, c in zip(self._gaps(chain)[fixed:], costs, strict=True)
        ]
        unit = (budget - self._staircase(chain[:fixed])) / math.sumprod(costs, ratios)
        return [*range(1, fixed + 1), *(unit * ratio for ratio in ratios)]

    def counts(self, chain: Chain, budget: float) -> list[int] | None:
        """The samples of each model of a feasible chain, or None if the budget is too small."""
        if budget * SLACK < self.least_budget(chain):
            return None
        m = self.shares(chain, budget)
        if m[0] * SLACK < 1:
            for j in range(1, len(chain)):
                if m[j - 1] * SLACK < j:
                    m = self.shares(chain, budget, fixed=j)
        return [math.floor(count * SLACK) for count in m]

    def variance(self, chain: Chain, counts: Sequence[float]) -> float:
        """In units of σ_1²."""
        return sum(gap / m for gap, m in zip(self._gaps(chain), counts, strict=True))

    def _successors(self, before: int | None, model: int) -> list[int]:
        if before is None:
            return self.surrogates
        later = self.surrogates[self.surrogates.index(model) + 1 :]
        return [k for k in (*later, _END) if self._admits(before, model, k)]

    def _least_rest(self, before: int, model: int) -> tuple[float, int]:
        """The least √V that feasible chains add after these two models, and their number."""
        if model == _END:
            return 0.0, 1
        ways = [
            (self._term(model, k), *self._rest(model, k)) for k in self._successors(before, model)
        ]
        return min((a + b for a, b, _ in ways), default=math.inf), sum(n for *_, n in ways)

    def feasible_count(self) -> int:
        return sum(self._rest(0, k)[1] for k in self.surrogates)

    def feasible(self) -> Iterator[Chain]:
        """The feasible chains by rising V. The search is best-first, so it may be left early."""
        heap: list[tuple[float, Chain, float]] = [(0.0, (0,), 0.0)]
        while heap:
            _, chain, so_far = heapq.heappop(heap)
            if (model := chain[-1]) == _END:
                yield chain[:-1]
                continue
            for k in self._successors(chain[-2] if len(chain) > 1 else None, model):
                rest, ways = self._rest(model, k)
                if ways:
                    total = so_far + self._term(model, k)
                    heapq.heappush(heap, (total + rest, (*chain, k), total))

    def best(self, budget: float) -> Chain:
        """The chain with the least variance after rounding; (0,) is plain Monte Carlo.

        It is exact unless more than 5000 chains remain in question, which takes 14 models. The
        best of those is then improved by adding, dropping and exchanging models.
        """

        @functools.cache
        def variance(chain: Chain) -> float:
            counts = self.counts(chain, budget) if self.offender(chain) is None else None
            return self.variance(chain, counts) if counts else math.inf

        best: Chain = (0,)
        for tried, chain in enumerate(self.feasible()):
            if self.variance_ratio(chain) * self.costs[0] / budget >= variance(best):
                return best  # Rounding only adds to the variance.
            best = min(best, chain, key=variance)
            if tried == _MOST_TRIED:
                break
        else:
            return best
        short = (c for n in (1, 2, 3) for c in itertools.combinations(self.surrogates, n))
        best = min(best, *((0, *chain) for chain in short), key=variance)
        while True:
            changes = itertools.combinations_with_replacement(self.surrogates, 2)
            nearby = (self.order(list(set(best) ^ set(change))) for change in changes)
            if (better := min(best, *nearby, key=variance)) == best:
                return best
            best = better
