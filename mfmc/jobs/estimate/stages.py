"""The stages of an estimate on rank 0: pilot, training, plan and main samples."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mfmc.design import fitted_surrogate, multi_output, plans, tolerances
from mfmc.design.fitted_surrogate import Training, choose_training
from mfmc.design.groups import Design
from mfmc.design.moments import Moments, Pilot
from mfmc.design.plans import Plan
from mfmc.design.tolerances import Checked, Targets
from mfmc.ensemble.evaluation.sampler import MOST_SAMPLES, Need, Sampler
from mfmc.errors import InputError
from mfmc.inference.means import Mean, Samples
from mfmc.jobs.model_pool import ModelPool
from mfmc.jobs.pilot import run_pilot, screen
from mfmc.results.records import revive

LIMIT_SHARE = 0.25

_CAUTION = 1.3  # What the trial samples and the margin add to the cost of a tolerance.


@dataclass(frozen=True)
class Request:
    """Exactly one of `budget`, `tolerance` and `samples` is set."""

    method: str
    budget: float | None
    tolerance: Checked | None
    samples: int | None
    pilot: int
    fitted: bool


def _is_plan_of_0_1(record: dict[str, Any]) -> bool:
    """Whether release 0.1.0 made this stored plan of an estimate, which is then not resumed."""
    return record.get("reserved") is None


class Run:
    """After `sample`, `samples` holds each output's values under `plan`.

    The plan sets a share aside for the limit, if that buys the `least` fine solves that it needs.
    A `thrifty` pilot takes the request's count as the most, for the best models.

    Attributes:
        trial_cost: Of the samples that fixed the counts for a tolerance.
        errors: The standard error that the tolerance came to for each output.
        foreseen: The one that the trial samples vouch for.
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
        self.models = ModelPool(sampler)
        self.pilot: Pilot | None = None
        self.samples: dict[str, Samples] = {}
        self.trial_cost, self.errors, self.foreseen = 0.0, dict[str, float](), dict[str, float]()
        self._assumed: dict[str, Moments] = {}
        self._announced = False
        record = sampler.stored_plan()
        stored = revive(Plan, record) if record and not _is_plan_of_0_1(record) else None
        count = self._count_without_pilot()
        counts: list[int] | None = None
        if not count:
            models = 1 if request.method in plans.SINGLE else len(self.models.names)
            counts = stored.pilot if stored else None
            if thrifty and not stored and models > 1:
                counts = screen(sampler, request.pilot, request.budget)
            self.pilot = run_pilot(sampler, counts or [request.pilot] * models)
            self._check_names(self.pilot.outputs)
        if stored and stored.reserved == self._reserved(stored.budget):
            self.plan: Plan = stored
            self._train(stored.training)
        else:
            self.plan = self._plan_on(self.pilot) if self.pilot else self._plain_plan(count)
            reserved, trial = self._reserved(self.plan.budget), bool(request.tolerance)
            self.plan = replace(self.plan, reserved=reserved, pilot=counts, trial=trial)
            sampler.keep_plan(asdict(self.plan))

    def _reserved(self, planned: float) -> float:
        """A quarter of the budget; with a tolerance, as much in proportion to what is `planned`."""
        share = LIMIT_SHARE * (self.request.budget or planned / (1 - LIMIT_SHARE))
        return share if self.pilot and share >= self._least * self.pilot.costs[0] else 0.0

    def _check_names(self, outputs: tuple[str, ...]) -> None:
        tolerances.by_output(dict.fromkeys(sorted(self._named)), outputs, "thresholds")

    @property
    def targets(self) -> Targets | None:
        tolerance, pilot = self.request.tolerance, self.pilot
        return Targets.of(tolerance, pilot.outputs) if tolerance and pilot else None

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
        request, fine = self.request, pilot.values[:, 0]
        errors = targets.errors(fine.mean(axis=0), fine) if (targets := self.targets) else None
        if request.budget:
            plans.require_budget(
                request.method, request.budget, self.models.names[0], pilot.costs[0]
            )

        def plan(pilot: Pilot, training: Training | None) -> Plan:
            if errors is not None:
                return multi_output.plan_errors(pilot, request.method, errors, training)
            budget = (request.budget or 0) - self._reserved(0)
            return multi_output.plan_budget(pilot, request.method, budget, training)

        first = plan(pilot, None)
        if not request.fitted:
            return first
        if first.budget < 2 * plans.FINE_FLOOR * pilot.costs[0]:
            return replace(first, no_fit="the budget is too small to spend any on training")
        pool, inputs = self.sampler.pool, len(self.sampler.inputs.names)
        wishes = [
            choose_training(pool, inputs, pilot.moments(q), pilot.costs, first.budget)
            for q in multi_output.representatives(pilot, errors)
        ]
        if not (votes := Counter(wish for wish in wishes if isinstance(wish, Training))):
            return replace(first, no_fit=str(wishes[0]))
        training = votes.most_common(1)[0][0]
        self.announce(first)
        self._train(training)
        return plan(self.pilot or pilot, training)

    def _train(self, training: Training | None) -> None:
        """Add the fitted surrogate to the pilot as one more model."""
        if training is None or self.pilot is None:
            return
        need = Need(training.source, fitted_surrogate.STREAM, training.count)
        self.sampler.fill("training", [need])
        self.models.add_fitted("fitted", self.sampler.values(need, self.pilot.outputs))
        values = self.models.with_fitted_columns(self.pilot.values)
        self.pilot = replace(self.pilot, values=values, costs=[*self.pilot.costs, training.cost])

    def announce(self, plan: Plan) -> None:
        """Say once, before any work beyond the pilot, how long a tolerance should take."""
        if self._announced or not self.request.tolerance:
            return
        self._announced = True
        text = self.sampler.effort(_CAUTION * plan.design.cost(plan.costs))
        text += ", or less if Sobol points do well" if plan.sobol else ""
        wanted = tolerances.as_text(self.request.tolerance)
        self.sampler.say(f"An error of {wanted} should take about {text}.")

    def require_room(self, counts: Iterable[float]) -> None:
        """Refuse counts of the plan's groups whose values would not fit in memory."""
        outputs = len(self.pilot.outputs) if self.pilot else 1
        total = math.sumprod(counts, map(len, self.plan.design.groups))
        if total * outputs > MOST_SAMPLES:
            each = f" of {outputs} outputs" * (outputs > 1)
            raise InputError(
                f"that takes {total:.3g} evaluations{each}, and a run holds at most "
                f"{MOST_SAMPLES:.0e} values; lower the budget or raise the tolerance"
            )

    def sample(self) -> None:
        self.samples = self.collect(self.plan)

    def needs(self, plan: Plan | None = None, use: str = "main") -> list[Need]:
        """The samples that the ranks evaluate, which are all but the fitted surrogate's."""
        plan = plan or self.plan
        design = plan.design
        parts = zip(design.groups, plan.streams(self.models.names, use), design.counts, strict=True)
        return [need for part in parts for need in self.models.requests(*part)]

    def collect(self, plan: Plan, *, trial: bool = False) -> dict[str, Samples]:
        """Each output's main samples under the plan, or `trial` ones, on other streams."""
        sampler, use = self.sampler, "trial" if trial else "main"
        streams = plan.streams(self.models.names, use)
        self.require_room(plan.design.counts)
        sampler.fill("trial" if trial else "sampling", self.needs(plan, use), plan.costs)
        outputs = self.pilot.outputs if self.pilot else sampler.outputs(streams[0])
        self._check_names(outputs)

        tables = [
            self.models.values(group, stream, n, outputs)
            for group, stream, n in zip(
                plan.design.groups, streams, plan.design.counts, strict=True
            )
        ]
        samples = {}
        for q, name in enumerate(outputs):
            pilot = self.pilot.values[:, :, q] if self.pilot else None
            columns = tuple(np.ascontiguousarray(table[:, :, q]) for table in tables)
            samples[name] = Samples(plan.design.groups, columns, plan.sobol, pilot)
        return samples

    def assumed(self, output: str) -> Moments | None:
        """The covariance behind this output's weights."""
        if self.pilot and output not in self._assumed:
            q, plan = self.pilot.outputs.index(output), self.plan
            moments = plans.assumed_moments(self.pilot, q, plan.method, hedged=plan.hedged)
            self._assumed[output] = moments
        return self._assumed.get(output)

    def weights(self, output: str, plan: Plan | None = None) -> np.ndarray:
        """On the models' values, shape (groups, models)."""
        if (moments := self.assumed(output)) is None:
            return np.ones((1, 1))
        return (plan or self.plan).design.weights(moments) * moments.scale

    def mean(self, output: str) -> Mean:
        return self.samples[output].mean(self.weights(output))
