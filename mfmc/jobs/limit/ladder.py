"""The samples of a ladder of levels, and what they show."""

import math
from collections.abc import Sequence

import numpy as np

from mfmc.design.levels import ENOUGH, FIRST, best_base, whole
from mfmc.ensemble.sampler import Need, Sampler
from mfmc.inference.limits import Evidence, weigh, whole_error
from mfmc.inference.means import Mean, Term
from mfmc.inputs.streams import Stream
from mfmc.jobs.pilot import model_cost
from mfmc.results.limit import Limit, Rung

STAGE = "levels"

_FIRST_LOOK = 0.25  # Of the dearest group's first cost, which each other may spend at once.


class Ladder:
    """Group k > 0 is level k less level k − 1. Group 0 is the level `foot`, less any `anchor`.

    With an anchor, the ladder estimates what the limit adds to that model's mean. All that it does
    depends on stored values and timings alone, so a resumed run takes the same course.

    Args:
        sampler: Of the job.
        levels: The numbers of the models that are the levels, coarsest first.
        top: The finest level to start with.
        anchor: The number of a model whose mean is known otherwise, and the level nearest to it.
    """

    def __init__(
        self, sampler: Sampler, levels: Sequence[int], top: int, anchor: tuple[int, int] | None
    ) -> None:
        self.sampler, self.levels = sampler, levels
        self._costs: dict[int, float] = {}
        self.groups: list[tuple[int, ...]] = [(levels[k], levels[k - 1]) for k in range(1, top + 1)]
        if anchor:
            self.foot = anchor[1]
            self.groups.insert(0, (levels[self.foot], anchor[0]))
        self.counts = np.full(len(self.groups), FIRST)
        self.sample(self.counts)
        affordable = np.clip(_FIRST_LOOK * FIRST * self.prices.max() / self.prices, FIRST, ENOUGH)
        self.sample(whole(affordable, self.counts, self.prices, 0))
        if not anchor:
            self.foot = self._best_foot()
            self.groups.insert(0, (levels[self.foot],))
            self.sample(np.r_[ENOUGH // 2, self.counts])

    @property
    def top(self) -> int:
        return len(self.groups) - 1

    @property
    def prices(self) -> np.ndarray:
        return np.array([sum(self._costs[k] for k in group) for group in self.groups])

    @property
    def cost(self) -> float:
        return float(self.counts @ self.prices)

    def next_price(self, ahead: int = 1) -> float:
        """Of a sample of a finer group, by the growth so far unless the costs are stated."""
        costs = [self._costs[k] for k in self.levels[self.top - 1 : self.top + 1]]
        for level in range(self.top + 1, self.top + 1 + ahead):
            stated = level < len(self.levels) and self.sampler.models[self.levels[level]].cost
            costs.append(stated or costs[-1] * max(costs[-1] / costs[-2], 1))
        return costs[-1] + costs[-2]

    def name(self, level: int) -> str:
        return self.sampler.models[self.levels[level]].name

    def climb(self) -> None:
        """Add the next level."""
        self.groups.append((self.levels[self.top + 1], self.levels[self.top]))
        self.sample(np.r_[self.counts, FIRST])

    def stream(self, group: tuple[int, ...]) -> Stream:
        names = " less ".join(self.sampler.models[k].name for k in group)
        return Stream(f"limit: {names}", sobol=True)

    def sample(self, counts: np.ndarray) -> None:
        """Bring the groups to these counts."""
        self.counts, models = counts, self.sampler.models
        pairs = zip(self.groups, counts.tolist(), strict=True)
        needs = [[Need(k, self.stream(group), n) for k in group] for group, n in pairs]
        flat = [need for group in needs for need in group]
        dearest = 4 * max(self._costs.values(), default=1)
        self.sampler.fill(STAGE, flat, [self._costs.get(k, dearest) for k in range(len(models))])
        for k in {need.model for need in flat}:
            self._costs[k] = model_cost(self.sampler, [need for need in flat if need.model == k])
        self.outputs = self.sampler.outputs(flat[0].stream, flat[0].model)
        self._values = [
            np.stack([self.sampler.values(need, self.outputs) for need in group], axis=1)
            for group in needs
        ]

    def _best_foot(self) -> int:
        """For the first output that varies."""
        varying = np.ptp(self._values[0][:, 0], axis=0) > 0
        pairs = [values[:, :, int(np.argmax(varying))] for values in self._values]
        variance = float(np.var(np.concatenate([pair[:, 0] for pair in pairs])))
        spreads = np.array([np.var(pair[:, 0] - pair[:, 1]) for pair in pairs])
        costs = np.array([self._costs[k] for k in self.levels[: len(pairs) + 1]])
        return best_base(variance, spreads, costs)

    def evidence(self) -> list[Evidence]:
        """For each output."""
        return [
            weigh([values[:, :, q] for values in self._values], self.foot)
            for q in range(len(self.outputs))
        ]

    def limit(self, evidence: Evidence, anchor: Sequence[Term] = ()) -> Limit:
        """The conclusion, given the terms of the anchor's own mean."""
        noise = Mean((*evidence.noise.terms, *anchor))
        mean = evidence.value + math.fsum(term.mean for term in anchor)
        error, half = whole_error(noise, evidence.beyond.error)
        rungs = [
            Rung(
                self.name(k),
                int(self.counts[k]),
                self._costs[self.levels[k]],
                term.mean,
                math.sqrt(term.variance),
            )
            for k, term in enumerate(evidence.terms)
            if k
        ]
        return Limit(
            mean=mean,
            error=error,
            interval=(mean - half, mean + half),
            sampling=noise.stderr,
            discretisation=evidence.beyond.error,
            order=evidence.beyond.order,
            doubt=evidence.doubt,
            levels=rungs,
        )
