"""An estimate that also finds the limit of which its fine model is one discretisation."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mfmc.design.level_allocation import FIRST, START
from mfmc.design.plans import FINE_FLOOR
from mfmc.ensemble.evaluation.sampler import Need, Sampler
from mfmc.errors import ComputationError
from mfmc.inference.limits import Evidence
from mfmc.inference.means import Mean
from mfmc.jobs.estimate.stages import LIMIT_SHARE, Request, Run
from mfmc.jobs.limit.adaptive_refinement import climb, shortfalls
from mfmc.jobs.limit.level_hierarchy import STAGE, Ladder
from mfmc.jobs.pilot import model_cost
from mfmc.model import Model
from mfmc.results.estimate import Output, Result
from mfmc.results.limit import Limit

_FINE_SHARE = 0.1  # Of the cost of an accuracy, for the fine model's own statistics.
_BRIDGE = 8  # Samples that compare the fine model with its level, where only its error needs them.

type Explain = Callable[[Limit, Mapping[str, float]], Limit]


@dataclass(frozen=True)
class Refinement:
    """The levels around a fine model, or the reason that there are none.

    Attributes:
        levels: As for `mfmc.limit`. The one at `home` is the most like the fine model.
        ceiling: Why they end where they do.
        least: The fine solves that a first look at them costs.
        probes: Variants of the fine model, which tell the sources of its error apart.
        explain: Adds those sources to a limit. It gets how far each probe lies above the home level
            in the mean, and likewise `fine`, the `next` level and the `limit`.
        accuracy: To reach, in place of spending a share of the budget.
        possible: Whether an accuracy would get levels, though this run has none.
    """

    absent: str = ""
    levels: Sequence[Model] = ()
    home: int = 0
    ceiling: str = ""
    least: float = math.inf
    probes: Mapping[str, Model] = field(default_factory=dict)
    explain: Explain = lambda limit, _: limit
    accuracy: float | None = None
    possible: bool = False

    @property
    def models(self) -> list[Model]:
        return [*self.levels, *self.probes.values()]


def _widened(limit: Limit, fine: Output, mean: Mean) -> Limit:
    """With what the fine model's interval has beyond Student's, as the limit is built on it."""
    student = mean.factor * mean.stderr
    down, up = (
        math.sqrt((own - limit.mean) ** 2 + max((end - fine.mean) ** 2 - student**2, 0))
        for own, end in zip(limit.interval, fine.interval, strict=True)
    )
    return replace(limit, interval=(limit.mean - down, limit.mean + up))


class WholeError:
    """Samples the levels, which follow the pool among the sampler's models, and concludes."""

    def __init__(self, sampler: Sampler, refinement: Refinement) -> None:
        self._sampler, self._refinement = sampler, refinement
        self._ladder: Ladder | None = None

    def reach_accuracy(self, request: Request) -> Request:
        """Climb on the levels alone. Returns what is left to ask of the fine model."""
        self._climb((1 - _FINE_SHARE) * (request.budget or math.inf), anchored=False)
        wanted = max(2 * FINE_FLOOR * self._fine_cost, _FINE_SHARE * self._cost)
        left = max((request.budget or math.inf) - self._cost, self._fine_cost)
        return replace(request, budget=min(wanted, left))

    def check(self, budget: float) -> None:
        """Find what the limit adds to the fine model's mean."""
        try:
            self._climb(budget, anchored=True)
        except ComputationError as error:
            raise ComputationError(
                f"{error}. This was in the check of the discretisation error, which "
                "ensemble.limit = false leaves out"
            ) from None

    def _climb(self, budget: float, *, anchored: bool) -> None:
        sampler, given, first = self._sampler, self._refinement, len(self._sampler.pool)
        levels = range(first, first + len(given.levels))
        top = min(max(given.home + 1, START), len(levels) - 1)
        ladder = self._ladder = Ladder(sampler, levels, top, (0, given.home) if anchored else None)
        home, probes = levels[given.home], range(levels.stop, len(sampler.models))
        stream = ladder.stream((home, 0))
        bridge = [
            Need(k, stream, max(_BRIDGE, anchored * int(ladder.counts[0]))) for k in (home, 0)
        ]
        others = [Need(k, stream, FIRST) for k in probes]
        sampler.fill(STAGE, bridge + others)
        costs = {need: model_cost(sampler, [need]) for need in bridge + others}
        self._fine_cost = costs[bridge[1]]
        self._extra = sum(n.count * costs[n] for n in (others if anchored else bridge + others))
        at_home = sampler.values(bridge[0], ladder.outputs)
        self._offsets = {
            name: np.mean(sampler.values(need, ladder.outputs) - at_home[: need.count], axis=0)
            for name, need in zip(["fine", *given.probes], [bridge[1], *others], strict=True)
        }
        self._obstacle = climb(ladder, given.accuracy, budget - self._extra, ceiling=given.ceiling)

    @property
    def _cost(self) -> float:
        return self._ladder.cost + self._extra if self._ladder else 0.0

    def added_to(self, result: Result, run: Run, budget: float | None) -> Result:
        """The result with its limits, or with the reason that it has none."""
        ladder, given = self._ladder, self._refinement
        if ladder is None:
            refinable = given.possible or bool(given.levels)
            return replace(result, no_limit=given.absent or self._why_not(run), refinable=refinable)
        limits = {}
        for q, (name, evidence) in enumerate(zip(ladder.outputs, ladder.evidence(), strict=True)):
            limit = ladder.limit(
                evidence, given.accuracy, () if given.accuracy else run.mean(name).terms
            )
            if not given.accuracy:
                limit = _widened(limit, result.outputs[name], run.mean(name))
            limits[name] = given.explain(limit, self._offsets_of(q, evidence))
        over_budget = bool(given.accuracy) and self._cost > (budget or math.inf)
        warnings = shortfalls(limits, given.accuracy, self._obstacle, over_budget=over_budget)
        return replace(
            result,
            outputs={name: replace(o, limit=limits[name]) for name, o in result.outputs.items()},
            warnings=result.warnings + warnings,
            budget=budget,
            accuracy=given.accuracy,
            limit_cost=self._cost,
        )

    def _offsets_of(self, output: int, evidence: Evidence) -> dict[str, float]:
        above = [term.mean for term in evidence.terms[self._refinement.home + 1 :]]
        found = {name: float(values[output]) for name, values in self._offsets.items()}
        if not self._refinement.accuracy:  # The ladder's foot has more samples of the same.
            found["fine"] = -evidence.terms[0].mean
        tail = evidence.beyond.tail
        return found | {"next": above[0] if above else tail, "limit": math.fsum(above) + tail}

    def _why_not(self, run: Run) -> str:
        if run.request.tolerance:
            return "so loose a tolerance does not pay for the rest"
        least = self._refinement.least * run.plan.costs[0] / LIMIT_SHARE
        unit = self._sampler.provenance.unit
        return f"a budget below about {least:.2g} {unit} is too small to estimate the rest"
