"""Adds the discretisation error to an estimate, by extrapolating to the continuum limit.

The fine (high-fidelity) model is one discretisation of an equation. A hierarchy of levels around it
gives the mean at zero mesh width and time step, with a total error of sampling and discretisation.
With a budget or a tolerance, the levels only estimate what the limit adds to the fine model's mean.
With an accuracy, they estimate the limit by themselves.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mfmc.design.level_allocation import INITIAL_FINEST_LEVEL, INITIAL_SAMPLES
from mfmc.design.plans import MIN_FINE_SAMPLES
from mfmc.ensemble.evaluation.sampler import Sampler, SampleRequest
from mfmc.errors import ComputationError
from mfmc.inference.continuum_limit import LimitEstimate
from mfmc.inference.means import Mean
from mfmc.jobs.estimate.stages import LIMIT_SHARE, EstimateRun, Request
from mfmc.jobs.limit.adaptive_refinement import limit_warnings, refine
from mfmc.jobs.limit.level_hierarchy import STAGE, LevelHierarchy
from mfmc.jobs.pilot import model_cost
from mfmc.model import Model
from mfmc.results.estimate import Output, Result
from mfmc.results.limit import Limit

# With an accuracy, this share of the cost goes to the fine model's own statistics.
_FINE_MODEL_SHARE = 0.1
# The fewest samples that compare the fine model with the level most like it.
_MIN_COMPARISON_SAMPLES = 8

type AddErrorSources = Callable[[Limit, Mapping[str, float]], Limit]


@dataclass(frozen=True)
class Refinement:
    """The discretisation levels around a fine model, or the reason that there are none.

    Attributes:
        no_levels_reason: The reason that there are no levels, or "" if there are some.
        levels: The models of the levels, coarsest first. Each halves the widths of the one before.
        home: The index in `levels` of the one that is most like the fine model.
        no_finer_reason: The reason that there is no level beyond the last.
        initial_solves: The cost of the first samples of the levels, in solves of the fine model.
        probes: Variants of the fine model by name, which separate the sources of its error.
        add_error_sources: Returns a limit with the sources of its error added. Its second argument
            holds mean differences from the home level: of each probe, of `fine`, of the `next`
            level and of the `limit`.
        accuracy: The total error to reach. With None, the levels get a share of the budget.
        refinable: Whether a request for an accuracy would have levels, though this run has none.
    """

    no_levels_reason: str = ""
    levels: Sequence[Model] = ()
    home: int = 0
    no_finer_reason: str = ""
    initial_solves: float = math.inf
    probes: Mapping[str, Model] = field(default_factory=dict)
    add_error_sources: AddErrorSources = lambda limit, _: limit
    accuracy: float | None = None
    refinable: bool = False

    @property
    def models(self) -> list[Model]:
        """The models that the sampler needs beyond the estimate's own: levels, then probes."""
        return [*self.levels, *self.probes.values()]


def _with_fine_allowances(limit: Limit, fine: Output, mean: Mean) -> Limit:
    """Widen the interval of a limit that is built on the fine model's `mean`.

    The fine model's interval exceeds Student's where it allows for skewness or heavy tails. That
    excess is added to each side of the limit's interval, in quadrature.
    """
    student = mean.t_quantile * mean.stderr
    down, up = (
        math.sqrt((end - limit.mean) ** 2 + max((fine_end - fine.mean) ** 2 - student**2, 0))
        for end, fine_end in zip(limit.interval, fine.interval, strict=True)
    )
    return replace(limit, interval=(limit.mean - down, limit.mean + up))


class TotalError:
    """Samples the levels of a `Refinement`, and adds each output's continuum limit to a result.

    The sampler's models must be those of the estimate, followed by the refinement's `models`.
    """

    def __init__(self, sampler: Sampler, refinement: Refinement) -> None:
        self._sampler, self._refinement = sampler, refinement
        self._hierarchy: LevelHierarchy | None = None
        self._fine_cost = 0.0
        self._comparison_cost = 0.0  # What was sampled beyond the hierarchy's own groups.
        self._offsets: dict[str, np.ndarray] = {}  # Mean differences from the home level.
        self._stop_reason = ""

    def reach_accuracy(self, request: Request) -> Request:
        """Sample the levels alone until their limit meets the accuracy, or the budget is spent.

        Returns the request with a budget for the fine model's own statistics, which come next.
        """
        budget = request.budget or math.inf
        self._sample_levels((1 - _FINE_MODEL_SHARE) * budget, anchored=False)
        wanted = max(2 * MIN_FINE_SAMPLES * self._fine_cost, _FINE_MODEL_SHARE * self._cost)
        return replace(request, budget=min(wanted, max(budget - self._cost, self._fine_cost)))

    def estimate_bias(self, budget: float) -> None:
        """Spend the budget on estimating how far the limit lies from the fine model's mean."""
        try:
            self._sample_levels(budget, anchored=True)
        except ComputationError as error:
            raise ComputationError(
                f"{error}. This was in the check of the discretisation error, which "
                "ensemble.limit = false leaves out"
            ) from None

    def _sample_levels(self, budget: float, *, anchored: bool) -> None:
        """Compare the fine model and the probes with the home level, then refine adaptively.

        If `anchored`, the hierarchy estimates the limit minus the fine model's mean.
        """
        sampler, refinement, first = self._sampler, self._refinement, len(self._sampler.pool)
        levels = range(first, first + len(refinement.levels))
        finest = min(max(refinement.home + 1, INITIAL_FINEST_LEVEL), len(levels) - 1)
        anchor = (0, refinement.home) if anchored else None
        hierarchy = self._hierarchy = LevelHierarchy(sampler, levels, finest, anchor)

        # With an anchor, this is the stream of the hierarchy's group 0, whose samples are reused.
        stream = hierarchy.stream((levels[refinement.home], 0))
        count = max(_MIN_COMPARISON_SAMPLES, int(hierarchy.counts[0]) if anchored else 0)
        home, fine = (
            SampleRequest(levels[refinement.home], stream, count),
            SampleRequest(0, stream, count),
        )
        probes = [
            SampleRequest(k, stream, INITIAL_SAMPLES)
            for k in range(levels.stop, len(sampler.models))
        ]
        parts = [home, fine, *probes]
        sampler.fill(STAGE, parts)
        costs = {part: model_cost(sampler, [part]) for part in parts}
        self._fine_cost = costs[fine]
        self._comparison_cost = sum(
            part.count * costs[part] for part in (probes if anchored else parts)
        )
        at_home = sampler.values(home, hierarchy.outputs)
        self._offsets = {
            name: np.mean(sampler.values(part, hierarchy.outputs) - at_home[: part.count], axis=0)
            for name, part in zip(["fine", *refinement.probes], [fine, *probes], strict=True)
        }
        remaining = budget - self._comparison_cost
        self._stop_reason = refine(
            hierarchy, refinement.accuracy, remaining, no_finer_reason=refinement.no_finer_reason
        )

    @property
    def _cost(self) -> float:
        """The cost of all samples that were made for the limit."""
        return self._hierarchy.cost + self._comparison_cost if self._hierarchy else 0.0

    def add_limits(self, result: Result, run: EstimateRun, budget: float | None) -> Result:
        """The result with each output's continuum limit, or with the reason that there is none.

        `budget` is the one that the user gave, for the levels and the fine model together.
        """
        hierarchy, refinement = self._hierarchy, self._refinement
        if hierarchy is None:
            reason = refinement.no_levels_reason or self._too_little_effort_reason(run)
            refinable = refinement.refinable or bool(refinement.levels)
            return replace(result, no_limit=reason, refinable=refinable)
        accuracy, limits = refinement.accuracy, {}
        pairs = zip(hierarchy.outputs, hierarchy.evidence(), strict=True)
        for q, (name, evidence) in enumerate(pairs):
            if accuracy:
                limit = hierarchy.limit(evidence, accuracy)
            else:
                mean = run.mean(name)
                limit = hierarchy.limit(evidence, accuracy, mean.terms)
                limit = _with_fine_allowances(limit, result.outputs[name], mean)
            limits[name] = refinement.add_error_sources(limit, self._offsets_from_home(q, evidence))
        over_budget = bool(accuracy) and self._cost > (budget or math.inf)
        warnings = limit_warnings(limits, accuracy, self._stop_reason, over_budget=over_budget)
        return replace(
            result,
            outputs={name: replace(o, limit=limits[name]) for name, o in result.outputs.items()},
            warnings=result.warnings + warnings,
            budget=budget,
            accuracy=accuracy,
            limit_cost=self._cost,
        )

    def _offsets_from_home(self, output: int, evidence: LimitEstimate) -> dict[str, float]:
        """One output's mean differences from the home level: probes, `fine`, `next` and `limit`."""
        above = [term.mean for term in evidence.terms[self._refinement.home + 1 :]]
        offsets = {name: float(values[output]) for name, values in self._offsets.items()}
        if not self._refinement.accuracy:  # Group 0 is home minus fine, and has more samples.
            offsets["fine"] = -evidence.terms[0].mean
        tail = evidence.extrapolation.tail
        return offsets | {"next": above[0] if above else tail, "limit": math.fsum(above) + tail}

    def _too_little_effort_reason(self, run: EstimateRun) -> str:
        """The text that tells users that their budget or tolerance does not pay for the levels."""
        if run.request.tolerance:
            return "so loose a tolerance does not pay for the rest"
        least = self._refinement.initial_solves * run.plan.costs[0] / LIMIT_SHARE
        unit = self._sampler.provenance.unit
        return f"a budget below about {least:.2g} {unit} is too small to estimate the rest"
