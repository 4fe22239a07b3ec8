"""The stages of an estimate on rank 0: pilot, training, plan and main samples."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from mfmc.design import plans, surrogate
from mfmc.design.groups import Design, group_costs
from mfmc.design.moments import Pilot
from mfmc.design.plans import Plan
from mfmc.design.surrogate import Fitted, Training, choose_training
from mfmc.ensemble.sampler import Need, Sampler
from mfmc.errors import InputError
from mfmc.inference.means import Mean, Samples
from mfmc.jobs.pilot import PILOT_STREAM, run_pilot, screen
from mfmc.results.records import revive

LIMIT_SHARE = 0.25

_MOST_GROWTH = 4.0  # In one round toward a tolerance, as an early error is a rough guide.
_SOBOL_START = 1 / 32  # Sobol points often do far better than a pilot can foresee.


@dataclass(frozen=True)
class Request:
    """Exactly one of `budget`, `tolerance` and `samples` is set."""

    method: str
    budget: float | None
    tolerance: float | None
    samples: int | None
    pilot: int
    fitted: bool


class Run:
    """After `sample`, `samples` holds each output's values under `plan`.

    The plan sets a share aside for the limit, if that buys the `least` fine solves that it needs.
    A `thrifty` pilot takes the request's count as the most, for the best models.
    """

    def __init__(
        self,
        sampler: Sampler,
        request: Request,
        named_outputs: set[str],
        least: float = math.inf,
        *,
        thrifty: bool = False,
    ) -> None:
        self._least = least
        self.sampler, self.request, self._named = sampler, request, named_outputs
        self.names = [model.name for model in sampler.pool]
        self.pilot: Pilot | None = None
        self.samples: dict[str, Samples] = {}
        self._fitted: Fitted | None = None
        self._announced = False
        stored = revive(Plan, sampler.stored_plan())
        count = self._count_without_pilot()
        counts: list[int] | None = None
        if not count:
            models = 1 if request.method in plans.SINGLE else len(self.names)
            counts = stored.pilot if stored else None
            if thrifty and not stored and models > 1:
                counts = screen(sampler, request.pilot, request.budget)
            self.pilot = run_pilot(sampler, counts or [request.pilot] * models)
            self._check_names(self.pilot.outputs)
        if stored and stored.reserved in (None, self._reserved(stored.budget)):
            self.plan: Plan = stored
            self._train(stored.training)
        else:
            self.plan = self._plan_on(self.pilot) if self.pilot else self._plain_plan(count)
            self.plan = replace(self.plan, reserved=self._reserved(self.plan.budget), pilot=counts)
            sampler.keep_plan(asdict(self.plan))

    def _reserved(self, planned: float) -> float:
        """A quarter of the budget; with a tolerance, as much in proportion to what is `planned`."""
        share = LIMIT_SHARE * (self.request.budget or planned / (1 - LIMIT_SHARE))
        return share if self.pilot and share >= self._least * self.pilot.costs[0] else 0.0

    def _check_names(self, outputs: tuple[str, ...]) -> None:
        for name in sorted(self._named - set(outputs)):
            raise InputError(
                f"thresholds names the output {name}, but there are {', '.join(outputs)}"
            )

    def _count_without_pilot(self) -> int:
        """The samples of a single model, where neither its cost nor its spread is in question."""
        request, cost = self.request, self.sampler.pool[0].cost
        if request.method in plans.SINGLE and request.budget and cost:
            count = plans.limits_of(request.method, 0).down(min(request.budget / cost, 1e18))
            return count if count > 1 else 0
        return request.samples or 0

    def _plain_plan(self, count: int) -> Plan:
        design, cost = Design(((0,),), (count,), "nested"), float(self.sampler.pool[0].cost or 1)
        return Plan(self.request.method, design, [cost], count * cost, 0, {}, hedged=False)

    def _plan_on(self, pilot: Pilot) -> Plan:
        request, output = self.request, pilot.leading
        if request.budget:
            plans.require_budget(request.method, request.budget, self.names[0], pilot.costs[0])
        else:  # Every output must meet the tolerance, so the widest decides.
            output = int(np.argmax([pilot.moments(q).std[0] for q in range(len(pilot.outputs))]))

        def plan(pilot: Pilot, training: Training | None) -> Plan:
            if request.tolerance:
                return plans.plan_tolerance(
                    pilot, output, request.method, request.tolerance, training
                )
            budget = (request.budget or 0) - self._reserved(0)
            return plans.plan_budget(pilot, output, request.method, budget, training)

        first = plan(pilot, None)
        if not request.fitted:
            return first
        if first.budget < 2 * plans.FINE_FLOOR * pilot.costs[0]:
            return replace(first, no_fit="the budget is too small to spend any on training")
        inputs, moments = len(self.sampler.inputs.names), pilot.moments(output)
        training = choose_training(self.sampler.pool, inputs, moments, pilot.costs, first.budget)
        if isinstance(training, str):
            return replace(first, no_fit=training)
        if request.tolerance:
            self._announce(first)
        self._train(training)
        return plan(self.pilot or pilot, training)

    @property
    def fitted_name(self) -> str:
        name = "fitted"
        while any(model.name == name for model in self.sampler.pool):
            name += "_"
        return name

    def _train(self, training: Training | None) -> None:
        """Add the fitted surrogate to the pilot as one more model."""
        if training is None or self.pilot is None:
            return
        need = Need(training.source, surrogate.STREAM, training.count)
        self.sampler.fill("training", [need])
        self._fitted = Fitted(self.sampler.inputs, self.sampler.values(need, self.pilot.outputs))
        self.names.append(self.fitted_name)
        column = self._fitted.values(PILOT_STREAM, len(self.pilot.values))[:, None]
        values = np.concatenate([self.pilot.values, column], axis=1)
        self.pilot = replace(self.pilot, values=values, costs=[*self.pilot.costs, training.cost])

    def _announce(self, plan: Plan) -> None:
        """Say once, before any work beyond the pilot, how long the tolerance should take."""
        if self._announced:
            return
        self._announced = True
        text = self.sampler.effort(plan.design.cost(plan.costs))
        text += ", or less if Sobol points do well" if plan.sobol else ""
        self.sampler.say(f"An error of {self.request.tolerance:g} should take about {text}.")

    def sample(self) -> None:
        if self.request.tolerance is None:
            self._collect()
            return
        self._announce(self.plan)
        if self.plan.sobol:
            self.plan = plans.resized(
                self.plan, [n * _SOBOL_START for n in self.plan.design.counts]
            )
        # Each round depends on values alone, so a resumed run passes through the same rounds.
        while True:
            self._collect()
            worst = max(map(self.mean, self.samples), key=lambda mean: mean.stderr)
            if worst.stderr <= self.request.tolerance:
                return
            self.sampler.say(f"The error is {worst.stderr:.3g} so far; sampling goes on.")
            self.plan = plans.resized(self.plan, self._more(worst, self.request.tolerance))

    def _more(self, mean: Mean, tolerance: float) -> list[float]:
        """The cheapest counts for the tolerance by the main samples' own variances."""
        counts = np.array(self.plan.design.counts, float)
        spreads = np.array([term.variance for term in mean.terms]) * counts
        prices = np.array(group_costs(self.plan.design.groups, self.plan.costs))
        best = np.sqrt(spreads / prices) * np.sqrt(spreads * prices).sum() / (0.85 * tolerance**2)
        # Every group grows somewhat, as a quiet one may only have been lucky.
        least = math.sqrt(mean.stderr / tolerance)
        return (counts * np.minimum(np.maximum(best / counts, least), _MOST_GROWTH)).tolist()

    def needs(self) -> list[Need]:
        """The main samples that the ranks evaluate, which are all but the fitted surrogate's."""
        design, real = self.plan.design, len(self.sampler.pool)
        parts = zip(design.groups, self.plan.streams(self.names), design.counts, strict=True)
        return [Need(k, stream, n) for group, stream, n in parts for k in group if k < real]

    def _collect(self) -> None:
        plan, sampler = self.plan, self.sampler
        streams = plan.streams(self.names)
        sampler.fill("sampling", self.needs(), plan.costs)
        outputs = self.pilot.outputs if self.pilot else sampler.outputs(streams[0])
        self._check_names(outputs)

        def values(need: Need) -> np.ndarray:
            if self._fitted and need.model == len(sampler.pool):
                return self._fitted.values(need.stream, need.count)
            return sampler.values(need, outputs)

        tables = [
            np.stack([values(Need(k, stream, n)) for k in group], axis=1)
            for group, stream, n in zip(
                plan.design.groups, streams, plan.design.counts, strict=True
            )
        ]
        for q, name in enumerate(outputs):
            pilot = self.pilot.values[:, :, q] if self.pilot else None
            columns = tuple(table[:, :, q] for table in tables)
            self.samples[name] = Samples(plan.design.groups, columns, plan.sobol, pilot)

    def weights(self, output: str) -> np.ndarray:
        """On the models' values, shape (groups, models)."""
        if self.pilot is None:
            return np.ones((1, 1))
        q, plan = self.pilot.outputs.index(output), self.plan
        moments = plans.assumed_moments(self.pilot, q, plan.method, hedged=plan.hedged)
        return plan.design.weights(moments) * moments.scale

    def mean(self, output: str) -> Mean:
        return self.samples[output].mean(self.weights(output))
