"""Runs the stages of an estimate on rank 0: pilot, training of a surrogate, plan and main samples.

Model 0 is the fine (high-fidelity) model.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace

import numpy as np

from mfmc.design import multi_output, plans, tolerances
from mfmc.design.fitted_surrogate import TRAINING_STREAM, Training, choose_training
from mfmc.design.groups import Design
from mfmc.design.moments import Moments, Pilot
from mfmc.design.plans import Plan
from mfmc.design.tolerances import CheckedTolerance, ErrorTargets
from mfmc.ensemble.evaluation.sampler import MAX_SAMPLES, Sampler, SampleRequest
from mfmc.errors import InputError
from mfmc.inference.means import Mean, Samples
from mfmc.jobs.model_pool import ModelPool
from mfmc.jobs.pilot import run_pilot, screened_pilot_counts
from mfmc.legacy import is_plan_of_release_0_1
from mfmc.results.from_json import revive

LIMIT_SHARE = 0.25
"""The share of the total cost that is reserved for estimating the discretisation error."""

# Heuristic: with its trial samples and safety margin, a tolerance costs this many times its plan.
_TOLERANCE_COST_FACTOR = 1.3


@dataclass(frozen=True)
class Request:
    """The checked arguments of `mfmc.estimate` that decide the plan.

    Exactly one of `budget`, `tolerance` and `samples` is set by the time of planning. The names and
    values of the fields identify the run in the store.
    """

    method: str
    budget: float | None
    tolerance: CheckedTolerance | None
    samples: int | None
    pilot: int
    fitted: bool


class EstimateRun:
    """The state of one estimate. Creating it runs the pilot, and makes a plan or resumes one.

    Args:
        threshold_outputs: The output names that the thresholds use, to be checked early.
        min_limit_solves: The least cost of estimating the discretisation error, in fine solves. The
            plan reserves `LIMIT_SHARE` of the total cost for that, if this share is enough.
        screen_pilot: Whether the pilot drops poor surrogates early. The requested number of pilot
            samples is then only an upper bound.

    Attributes:
        pilot: None if a single model's sample count follows from the request alone.
        samples: Each output's main samples under `plan`, once `sample` has been called.
        trial_cost: With a tolerance, the cost of the trial samples that fixed the counts.
        target_stderrs: With a tolerance, the absolute standard error that it sets for each output.
        trial_stderrs: With a tolerance, each output's standard error at the final counts, as the
            trial samples predict it, with their safety margin.
    """

    def __init__(
        self,
        sampler: Sampler,
        request: Request,
        threshold_outputs: set[str],
        min_limit_solves: float = math.inf,
        *,
        screen_pilot: bool = False,
    ) -> None:
        self.sampler, self.request, self.models = sampler, request, ModelPool(sampler)
        self.pilot: Pilot | None = None
        self.samples: dict[str, Samples] = {}
        self.trial_cost = 0.0
        self.target_stderrs: dict[str, float] = {}
        self.trial_stderrs: dict[str, float] = {}
        self._threshold_outputs, self._min_limit_solves = threshold_outputs, min_limit_solves
        self._assumed_moments: dict[str, Moments] = {}
        self._announced = False

        record = sampler.stored_plan()
        stored = revive(Plan, record) if record and not is_plan_of_release_0_1(record) else None
        count = self._count_without_pilot()
        pilot_counts: list[int] | None = None
        if not count:
            models = 1 if request.method in plans.SINGLE_MODEL_METHODS else len(self.models.names)
            pilot_counts = stored.pilot if stored else None
            if screen_pilot and not stored and models > 1:
                pilot_counts = screened_pilot_counts(sampler, request.pilot, request.budget)
            self.pilot = run_pilot(sampler, pilot_counts or [request.pilot] * models)
            self._check_threshold_outputs(self.pilot.outputs)
        # The run's key in the store does not tell whether the discretisation error is wanted, so a
        # stored plan holds only if it reserves the same cost for that.
        if stored and stored.reserved == self._reserved_for_limit(stored.budget):
            self.plan: Plan = stored
            self._train_surrogate(stored.training)
        else:
            plan = self._plan_from_pilot(self.pilot) if self.pilot else self._plain_plan(count)
            reserved, trial = self._reserved_for_limit(plan.budget), bool(request.tolerance)
            self.plan = replace(plan, reserved=reserved, pilot=pilot_counts, trial=trial)
            sampler.store_plan(asdict(self.plan))

    def _reserved_for_limit(self, planned_cost: float) -> float:
        """The cost to reserve for the discretisation error, or 0 if its share would be too small.

        The total cost is the requested budget, or else `planned_cost` plus the reserve itself.
        """
        share = LIMIT_SHARE * (self.request.budget or planned_cost / (1 - LIMIT_SHARE))
        enough = self.pilot and share >= self._min_limit_solves * self.pilot.costs[0]
        return share if enough else 0.0

    def _check_threshold_outputs(self, outputs: tuple[str, ...]) -> None:
        """Raise `InputError` if the thresholds name an output that is not among `outputs`."""
        tolerances.by_output(dict.fromkeys(sorted(self._threshold_outputs)), outputs, "thresholds")

    @property
    def targets(self) -> ErrorTargets | None:
        """The tolerance of each output, or None if no tolerance was requested."""
        tolerance, pilot = self.request.tolerance, self.pilot
        if tolerance and pilot:
            return ErrorTargets.from_tolerance(tolerance, pilot.outputs)
        return None

    def _count_without_pilot(self) -> int:
        """The fine model's sample count if the request alone fixes it, or 0 if a pilot is needed.

        A count is fixed by `samples`, or by a budget for `mc` or `qmc` with a stated cost.
        """
        request, cost = self.request, self.sampler.pool[0].cost
        if request.method in plans.SINGLE_MODEL_METHODS and request.budget and cost:
            constraints = plans.count_constraints(request.method, 0)
            count = constraints.round_down(min(request.budget / cost, 1e18))
            return count if count > 1 else 0  # One sample has no error without a pilot.
        return request.samples or 0

    def _plain_plan(self, count: int) -> Plan:
        """The plan of `count` samples of the fine model alone."""
        design, cost = Design(((0,),), (count,), "nested"), float(self.sampler.pool[0].cost or 1)
        return Plan(self.request.method, design, [cost], count * cost, 0, {}, hedged=False)

    def _plan_from_pilot(self, pilot: Pilot) -> Plan:
        """Plan for the budget or tolerance, after training a surrogate if wanted and worthwhile."""
        request, fine, targets = self.request, pilot.values[:, 0], self.targets
        errors = targets.standard_errors(fine.mean(axis=0), fine) if targets else None
        if request.budget:
            fine_name = self.models.names[0]
            plans.require_budget(request.method, request.budget, fine_name, pilot.costs[0])

        def plan(pilot: Pilot, training: Training | None) -> Plan:
            if errors is not None:
                return multi_output.plan_tolerances(pilot, request.method, errors, training)
            budget = (request.budget or 0) - self._reserved_for_limit(0)
            return multi_output.plan_budget(pilot, request.method, budget, training)

        without_fit = plan(pilot, None)
        if not request.fitted:
            return without_fit
        if without_fit.budget < 2 * plans.MIN_FINE_SAMPLES * pilot.costs[0]:
            return replace(without_fit, no_fit="the budget is too small to spend any on training")
        pool, inputs = self.sampler.pool, len(self.sampler.inputs.names)
        # One surrogate serves all outputs. It is trained in the way that most of them would choose.
        choices = [
            choose_training(pool, inputs, pilot.moments(q), pilot.costs, without_fit.budget)
            for q in multi_output.representative_outputs(pilot, errors)
        ]
        if not (votes := Counter(choice for choice in choices if isinstance(choice, Training))):
            return replace(without_fit, no_fit=str(choices[0]))
        training = votes.most_common(1)[0][0]
        self.announce_effort(without_fit)
        self._train_surrogate(training)
        return plan(self.pilot or pilot, training)

    def _train_surrogate(self, training: Training | None) -> None:
        """Evaluate the training samples, fit the surrogate, and add it to the models and pilot."""
        if training is None or self.pilot is None:
            return
        sample_request = SampleRequest(training.source, TRAINING_STREAM, training.count)
        self.sampler.fill("training", [sample_request])
        self.models.add_fitted("fitted", self.sampler.values(sample_request, self.pilot.outputs))
        values = self.models.with_fitted_columns(self.pilot.values)
        self.pilot = replace(self.pilot, values=values, costs=[*self.pilot.costs, training.cost])

    def announce_effort(self, plan: Plan) -> None:
        """Tell the user how long the tolerance should take under this plan, at most once a run."""
        if self._announced or not self.request.tolerance:
            return
        self._announced = True
        text = self.sampler.describe_cost(_TOLERANCE_COST_FACTOR * plan.design.cost(plan.costs))
        text += ", or less if Sobol points do well" if plan.sobol else ""
        wanted = tolerances.as_text(self.request.tolerance)
        self.sampler.say(f"An error of {wanted} should take about {text}.")

    def require_memory(self, counts: Iterable[float]) -> None:
        """Raise `InputError` if these counts of the plan's groups give too many values to hold."""
        outputs = len(self.pilot.outputs) if self.pilot else 1
        total = math.sumprod(counts, map(len, self.plan.design.groups))
        if total * outputs > MAX_SAMPLES:
            each = f" of {outputs} outputs" * (outputs > 1)
            raise InputError(
                f"that takes {total:.3g} evaluations{each}, and a run holds at most "
                f"{MAX_SAMPLES:.0e} values; lower the budget or raise the tolerance"
            )

    def sample(self) -> None:
        """Evaluate the main samples of the current plan, and keep them in `samples`."""
        self.samples = self.evaluate(self.plan)

    def requests(self, plan: Plan, purpose: str = "main") -> list[SampleRequest]:
        """What the ranks must evaluate for a plan's `main` or `trial` samples.

        A fitted surrogate is left out, as rank 0 evaluates it.
        """
        streams = plan.streams(self.models.names, purpose)
        parts = zip(plan.design.groups, streams, plan.design.counts, strict=True)
        return [sample_request for part in parts for sample_request in self.models.requests(*part)]

    def evaluate(self, plan: Plan, *, trial: bool = False) -> dict[str, Samples]:
        """Evaluate a plan's main samples, or separate `trial` ones, and return them by output."""
        sampler, design, purpose = self.sampler, plan.design, "trial" if trial else "main"
        streams = plan.streams(self.models.names, purpose)
        self.require_memory(design.counts)
        sampler.fill("trial" if trial else "sampling", self.requests(plan, purpose), plan.costs)
        outputs = self.pilot.outputs if self.pilot else sampler.outputs(streams[0])
        self._check_threshold_outputs(outputs)

        parts = zip(design.groups, streams, design.counts, strict=True)
        group_values = [self.models.values(*part, outputs) for part in parts]
        samples = {}
        for q, name in enumerate(outputs):
            pilot = self.pilot.values[:, :, q] if self.pilot else None
            values = tuple(np.ascontiguousarray(table[:, :, q]) for table in group_values)
            samples[name] = Samples(design.groups, values, plan.sobol, pilot)
        return samples

    def assumed_moments(self, output: str) -> Moments | None:
        """The moments from which an output's weights are derived; None if there is no pilot."""
        if self.pilot and output not in self._assumed_moments:
            q, plan = self.pilot.outputs.index(output), self.plan
            moments = plans.assumed_moments(self.pilot, q, plan.method, regularised=plan.hedged)
            self._assumed_moments[output] = moments
        return self._assumed_moments.get(output)

    def weights(self, output: str, plan: Plan | None = None) -> np.ndarray:
        """An output's weights on the groups' sample means, shape (groups, models).

        The weights are those of the run's own plan, unless `plan` gives other counts.
        """
        if (moments := self.assumed_moments(output)) is None:
            return np.ones((1, 1))
        return (plan or self.plan).design.weights(moments) * moments.scale

    def mean(self, output: str) -> Mean:
        """The estimate of an output's mean from the main samples, with its standard error."""
        return self.samples[output].mean(self.weights(output))
