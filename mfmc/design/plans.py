"""Turns a pilot and a budget or tolerance into the plan of an estimate, for one output.

A plan names the method, chosen here if the user asked for `auto`, and holds its groups and counts.
Model 0 is the fine (high-fidelity) model, and σ_1² is its variance.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from mfmc.design import estimators
from mfmc.design.allocation import budget_too_small
from mfmc.design.fitted_surrogate import MAX_FITTED_EVALUATIONS, Training
from mfmc.design.groups import CountConstraints, Design, group_costs
from mfmc.design.moments import Moments, Pilot
from mfmc.errors import InputError
from mfmc.inputs.streams import SCRAMBLINGS, Stream

# The simplest method comes first, since `choose_method` prefers the earlier in a near tie.
_METHODS = {
    "mc": estimators.mc,
    "mfmc": estimators.mfmc,
    "mlmc": estimators.mlmc,
    "mlblue": estimators.mlblue,
    "qmc": estimators.mc,
    "mfmc-qmc": estimators.mfmc,
    "mlmc-qmc": estimators.mlmc,
    "mlblue-qmc": estimators.mlblue,
}
METHODS = ("auto", *_METHODS)
"""The names that `mfmc.estimate` accepts as its method."""

SINGLE_MODEL_METHODS = ("mc", "qmc")
"""The methods that sample the fine model alone."""

MIN_FINE_SAMPLES = 32
"""The minimum count of the fine model's group, where half the budget buys that many solves.

The method `mfmc`, with a budget and one output to plan for, has no minimum, as in the paper
(Khodabakhshi et al., arXiv 2310.10750)."""

# The constants below are heuristics.
_MIN_GROUP_SAMPLES = 10  # The minimum count of every other group.
_MAX_FITTED_VALUES = 2**22  # Evaluations of the fitted surrogate, times outputs.
_SIMPLICITY_MARGIN = 1.05  # A simpler method wins unless its variance is larger by this factor.
_SOBOL_MARGIN = 1.5  # Sobol points win unless their variance is larger by this factor.
# The share of the linear part's variance that Sobol points are taken to leave in small groups.
_SOBOL_LINEAR_SHARE = 1 / 32


@dataclass(frozen=True)
class Plan:
    """The decisions of an estimate. The store keeps them, so that a resumed run does the same.

    The names of the fields are part of the stored format.

    Attributes:
        costs: The cost of one evaluation of each model, and last that of the fitted surrogate if
            there is `training`.
        budget: What the design and the training may cost together.
        output: The index of the first of the outputs that the counts were chosen for.
        candidates: The predicted variance of each method that was compared, over σ_1². With several
            outputs, their ratios are those of the output that each method serves worst.
        hedged: Whether the weights come from a covariance that is regularised to allow for rare
            events that the pilot missed.
        training: How the fitted surrogate is trained, if there is one.
        no_fit: Why no surrogate was fitted, if one was wanted.
        reserved: The cost set aside, on top of `budget`, to estimate the discretisation error.
        pilot: Each model's number of pilot samples. None if all had the number requested.
        trial: Whether trial samples fix the counts, as they do for every tolerance. Only release
            0.2.0 reads this field.
    """

    method: str
    design: Design
    costs: list[float]
    budget: float
    output: int
    candidates: dict[str, float]
    hedged: bool
    training: Training | None = None
    no_fit: str = ""
    reserved: float = 0.0
    pilot: list[int] | None = None
    trial: bool = False

    @property
    def sobol(self) -> bool:
        """Whether the inputs are scrambled Sobol points, and not independent ones."""
        return _uses_sobol(self.method)

    @property
    def training_cost(self) -> float:
        return _training_cost(self.training, self.costs)

    def streams(self, names: Sequence[str], purpose: str = "main") -> list[Stream]:
        """The stream of inputs of each group, for the `main` or the `trial` samples.

        A stream is named after the group's most expensive model, so that another plan with such a
        group reuses the stored samples.
        """
        seen, streams = Counter[int](), []
        for group in self.design.groups:
            costliest = max(group, key=lambda k: (self.costs[k], -k))
            seen[costliest] += 1
            streams.append(Stream(f"{purpose} {seen[costliest]} of {names[costliest]}", self.sobol))
        return streams


def _uses_sobol(method: str) -> bool:
    return method.endswith("qmc")


def _training_cost(training: Training | None, costs: Sequence[float]) -> float:
    return training.count * costs[training.source] if training else 0.0


def assumed_moments(pilot: Pilot, output: int, method: str, *, regularised: bool) -> Moments:
    """The moments from which a method derives its counts and weights for one output.

    They are the pilot's, adjusted for Sobol points if the method uses those.
    """
    moments = pilot.moments(output)
    if _uses_sobol(method):
        values = pilot.values[:, :, output]
        moments = moments.for_sobol_points(values, pilot.thetas, _SOBOL_LINEAR_SHARE)
    return moments.regularised() if regularised else moments


def count_constraints(method: str, fine_solves: float) -> CountConstraints:
    """The constraints on a method's sample counts, for a budget worth so many fine solves."""
    first = int(max(1, min(MIN_FINE_SAMPLES, fine_solves / 2)))
    if _uses_sobol(method):
        return CountConstraints(
            SCRAMBLINGS, SCRAMBLINGS, max(first // SCRAMBLINGS, 1) * SCRAMBLINGS
        )
    return CountConstraints(1, min(_MIN_GROUP_SAMPLES, first), first)


def require_budget(method: str, budget: float, fine_name: str, fine_cost: float) -> None:
    """Raise `InputError` unless the budget buys one fine solve, or one for each scrambling."""
    solves = SCRAMBLINGS if _uses_sobol(method) else 1
    if not CountConstraints(min_first_count=solves).allocate([1.0], [fine_cost], budget):
        what = f"{SCRAMBLINGS} scramblings" if solves > 1 else "one sample"
        raise budget_too_small(budget, solves * fine_cost, f"{what} of {fine_name}")


class DesignSearch:
    """Builds the designs of the candidate methods for one budget, which includes the training.

    With `min_counts` false, the method `mfmc` is exactly the paper's, with no minimum counts.

    Attributes:
        methods: The candidates: the method that was asked for, or for `auto` all that suit.
        regularised: Whether the designs rest on a regularised covariance.
    """

    def __init__(
        self,
        pilot: Pilot,
        method: str,
        budget: float,
        training: Training | None,
        *,
        min_counts: bool,
    ) -> None:
        self._pilot, self._has_fitted, costs = pilot, training is not None, pilot.costs
        self._sampling_budget = budget - _training_cost(training, costs)
        if not self._sampling_budget / min(costs) < 1e15:
            raise InputError(
                "that takes more than 1e15 evaluations; lower the budget or raise the tolerance"
            )
        self.methods, self.regularised = [method], method not in ("mc", "mfmc")
        self._as_published = method == "mfmc" and not min_counts
        if method == "auto":
            # Sixteen scramblings of a point or two are no better than independent points.
            sobol_pays = self._sampling_budget >= 2 * MIN_FINE_SAMPLES * costs[0]
            self.methods = [name for name in _METHODS if sobol_pays or not _uses_sobol(name)]

    def _constraints(self, method: str) -> CountConstraints:
        fine_solves = self._sampling_budget / self._pilot.costs[0]
        return CountConstraints() if self._as_published else count_constraints(method, fine_solves)

    def design(self, method: str, output: int) -> Design | None:
        """The method's best design for this output alone, or None if the budget is too small."""
        moments = assumed_moments(self._pilot, output, method, regularised=self.regularised)
        costs, budget, limits = self._pilot.costs, self._sampling_budget, self._constraints(method)
        design = _METHODS[method](moments, costs, budget, limits)
        if design and (capped := self._cap_fitted_count(design)) != design:
            # A fitted surrogate that hits its cap may be better left out. Giving it the fine
            # model's cost excludes it.
            without = _METHODS[method](moments, [*costs[:-1], costs[0]], budget, limits) or capped
            design = min(capped, without, key=lambda d: d.variance(moments))
        return design

    def allocate(self, method: str, design: Design, proportions: Sequence[float]) -> Design | None:
        """The design with admissible counts near these proportions; None if none are affordable."""
        prices = group_costs(design.groups, self._pilot.costs)
        counts = self._constraints(method).allocate(proportions, prices, self._sampling_budget)
        return self._cap_fitted_count(replace(design, counts=counts)) if counts else None

    def _cap_fitted_count(self, design: Design) -> Design:
        """The design, with a bound on the count of the group of the fitted surrogate alone."""
        if not self._has_fitted:
            return design
        cap = min(MAX_FITTED_EVALUATIONS, max(_MAX_FITTED_VALUES // len(self._pilot.outputs), 4096))
        cap, fitted = CountConstraints(SCRAMBLINGS).round_down(cap), (len(self._pilot.costs) - 1,)
        pairs = zip(design.groups, design.counts, strict=True)
        return replace(design, counts=tuple(min(n, cap) if g == fitted else n for g, n in pairs))


def choose_method(variances: Mapping[str, float]) -> str:
    """The method to use, given each one's predicted variance, with the simplest listed first."""
    # The pilot sees only what Sobol points gain on the linear part, so a near tie goes to them.
    sobol = {name: variance for name, variance in variances.items() if _uses_sobol(name)}
    prefer_sobol = sobol and min(sobol.values()) <= _SOBOL_MARGIN * min(variances.values())
    eligible = sobol if prefer_sobol else variances
    least = min(eligible.values())
    return next(name for name in eligible if eligible[name] <= _SIMPLICITY_MARGIN * least)


def plan_budget(
    pilot: Pilot,
    output: int,
    method: str,
    budget: float,
    training: Training | None,
    *,
    min_counts: bool = False,
) -> Plan:
    """The method's plan for one output and a budget, or the best method's plan for `auto`.

    The budget includes the training. `min_counts` imposes the minimum counts on `mfmc` too.
    """
    search = DesignSearch(pilot, method, budget, training, min_counts=min_counts)
    regularised = search.regularised
    designs = {name: d for name in search.methods if (d := search.design(name, output))}
    variances = {
        name: design.variance(assumed_moments(pilot, output, name, regularised=regularised))
        for name, design in designs.items()
    }
    name = choose_method(variances)
    return Plan(name, designs[name], pilot.costs, budget, output, variances, regularised, training)


def plan_tolerance(
    pilot: Pilot, output: int, method: str, tolerance: float, training: Training | None
) -> Plan:
    """A plan whose predicted standard error in one output is close to the tolerance."""
    ratio = float(pilot.moments(output).std[0]) / tolerance

    def plan_for(budget: float) -> tuple[Plan, float]:
        plan = plan_budget(pilot, output, method, budget, training, min_counts=True)
        return plan, plan.candidates[plan.method] * ratio * ratio

    return search_budget(pilot, training, plan_for)


def search_budget(
    pilot: Pilot, training: Training | None, plan_for: Callable[[float], tuple[Plan, float]]
) -> Plan:
    """Find a plan that about meets a target variance, by fixed-point iteration on the budget.

    `plan_for(budget)` returns the plan for a budget, and its variance over the target. The
    iteration takes the variance to fall as 1 / budget, and aims about 10% below the target.
    """
    training_cost = _training_cost(training, pilot.costs)
    # With a smaller budget, the estimated error would be too uncertain to stop on.
    budget = min_budget = 2 * MIN_FINE_SAMPLES * pilot.costs[0]
    for _ in range(8):
        plan, variance_ratio = plan_for(training_cost + budget)
        growth = 1.1 * variance_ratio
        if 0.8 < growth < 1.2 or (growth < 1 and budget == min_budget):
            break
        budget = max(budget * growth, min_budget)
    return plan


def with_counts(plan: Plan, counts: Iterable[float]) -> Plan:
    """The plan with these counts for its groups, rounded up to meet the method's constraints."""
    limits = count_constraints(plan.method, math.inf)
    rounded = tuple(
        limits.round_up(max(count, limits.min_count if g else limits.min_first_count))
        for g, count in enumerate(counts)
    )
    return replace(plan, design=replace(plan.design, counts=rounded))


def explain_choice(plan: Plan) -> str:
    """The text that tells users why `auto` chose the plan's method."""
    variances = plan.candidates
    chosen, least = variances[plan.method], min(variances.values())
    text = "it has the least predicted variance"
    if _SIMPLICITY_MARGIN * least < chosen:
        text = "it is near the least predicted variance, which understates Sobol points' gain"
    elif least < chosen:
        text = "it is within 5% of the least predicted variance, and simpler"
    others = [
        f"{name} {variances[name] / chosen:.3g}"
        for name in ("mc", "mfmc", "mlmc", "mlblue", "qmc")
        if name in variances and name != plan.method
    ]
    return f"{text} (by the pilot, as multiples of its own: {', '.join(others)})"
