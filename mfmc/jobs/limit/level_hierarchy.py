"""The samples of a ladder of levels, and what they show."""

import math
from collections.abc import Sequence

import numpy as np

from mfmc.design.level_allocation import ENOUGH, FIRST, foot_efforts, whole
from mfmc.ensemble.evaluation.sampler import Need, Sampler
from mfmc.inference.limits import Evidence, weigh, whole_error
from mfmc.inference.means import Mean, Term
from mfmc.inputs.streams import SCRAMBLINGS, Stream
from mfmc.jobs.pilot import model_cost
from mfmc.results.limit import Limit, Rung

STAGE = "levels"

_BETTER = 0.6  # A new foot must bring the root of the cost down to this.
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
        self.sunk = 0.0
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
            self.foot = int(np.argmin(self._foot_efforts(self._values)))
            self.groups.insert(0, (levels[self.foot],))
            self.sample(np.r_[SCRAMBLINGS, self.counts])

    @property
    def top(self) -> int:
        return len(self.groups) - 1

    @property
    def prices(self) -> np.ndarray:
        return np.array([sum(self._costs[k] for k in group) for group in self.groups])

    @property
    def cost(self) -> float:
        return float(self.counts @ self.prices) + self.sunk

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

    def reconsider_foot(self, budget: float) -> None:
        """Move it up if the levels above it prove too unlike each other to be of use."""
        efforts = self._foot_efforts(self._values[1:])
        best = int(np.argmin(efforts))
        anchored = len(self.groups[0]) > 1
        affordable = self.cost + SCRAMBLINGS * self._costs[self.levels[best]] <= budget
        if (
            best > self.foot
            and efforts[best] < _BETTER * efforts[self.foot]
            and affordable
            and not anchored
        ):
            self.sunk += float(self.counts[0] * self.prices[0])
            self.foot, self.groups[0] = best, (self.levels[best],)
            self.sample(np.r_[SCRAMBLINGS, self.counts[1:]])

    def _foot_efforts(self, tables: list[np.ndarray]) -> np.ndarray:
        """The geometric mean over the outputs that vary, in which no scale matters."""
        finest = np.concatenate([values[:, 0] for values in tables[-2:]])
        spreads = np.array([np.var(v[:, 0] - v[:, 1], axis=0) for v in tables])
        costs = np.array([self._costs[k] for k in self.levels[: len(tables) + 1]])
        efforts = [
            foot_efforts(float(np.var(finest[:, q])), spreads[:, q], costs)
            for q in np.flatnonzero(np.ptp(finest, axis=0)).tolist() or [0]
        ]
        return np.prod(np.power(efforts, 1 / len(efforts)), axis=0)

    def evidence(self) -> list[Evidence]:
        """For each output."""
        return [
            weigh([values[:, :, q] for values in self._values], self.foot)
            for q in range(len(self.outputs))
        ]

    def limit(
        self, evidence: Evidence, accuracy: float | None, anchor: Sequence[Term] = ()
    ) -> Limit:
        """The conclusion, given the terms of the anchor's own mean."""
        noise = Mean((*evidence.noise.terms, *anchor))
        mean = evidence.value + math.fsum(term.mean for term in anchor)
        error, half = whole_error(noise, evidence.beyond.error)
        doubt, order = evidence.doubt, evidence.beyond.order
        if evidence.beyond.unproven and not doubt and error > (accuracy or 0):
            doubt, order = "the differences between the last levels do not clearly shrink", None
            mean -= evidence.beyond.tail
            error, half = whole_error(
                noise, math.hypot(evidence.beyond.error, evidence.beyond.tail)
            )
        # The noise that reaches the estimate through the tail is doubt about what lies beyond.
        summed = [evidence.terms[0], *evidence.terms[self.foot + 1 :], *anchor]
        sampling = min(Mean(tuple(summed)).stderr, noise.stderr)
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
            sampling=sampling,
            discretisation=math.sqrt(max(error**2 - sampling**2, 0)),
            order=order,
            doubt=doubt,
            levels=rungs,
        )
