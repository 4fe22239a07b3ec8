"""From a pilot and a budget to a plan: the method, its groups, and the reasons."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from mfmc.design import estimators
from mfmc.design.allocation import too_small
from mfmc.design.fitted_surrogate import MOST_EVALUATIONS, Training
from mfmc.design.groups import Design, Limits, group_costs
from mfmc.design.moments import Moments, Pilot
from mfmc.errors import InputError
from mfmc.inputs.streams import SCRAMBLINGS, Stream

# From the simplest up.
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
SINGLE = ("mc", "qmc")

FINE_FLOOR = 32
"""Fine samples in the first group, where half the budget buys them. The paper's method has none."""

_GROUP_FLOOR = 10
_MOST_FITTED = 2**22  # Values of the fitted surrogate, over all outputs.
_SIMPLER = 1.05  # A simpler method wins unless it has this much more variance.
_SOBOL_CREDIT = 1.5
_LINEAR_LEFT = 1 / 32  # Of the linear part's variance, by Sobol points in small groups.


@dataclass(frozen=True)
class Plan:
    """What the store keeps, so that a resumed run does the same.

    Attributes:
        costs: Of each model, and last of the fitted one if there is `training`.
        output: The first of the outputs that the counts were chosen for.
        candidates: The predicted variance of each method that was weighed, over σ_1². With several
            outputs they are in the proportions of the one that each method serves worst.
        hedged: Whether the weights allow for what the pilot missed.
        no_fit: Why no surrogate was fitted, if one was wanted.
        reserved: For the limit, beyond `budget`.
        pilot: Each model's samples in it. None where all had those of the request.
        trial: Whether trial samples fix the counts for a tolerance.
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
        return self.method.endswith("qmc")

    @property
    def training_cost(self) -> float:
        return self.training.count * self.costs[self.training.source] if self.training else 0.0

    def streams(self, names: Sequence[str], use: str = "main") -> list[Stream]:
        """One for each group, named after its dearest model so that other plans meet it again."""
        seen, streams = Counter[int](), []
        for group in self.design.groups:
            lead = max(group, key=lambda k: (self.costs[k], -k))
            seen[lead] += 1
            streams.append(Stream(f"{use} {seen[lead]} of {names[lead]}", self.sobol))
        return streams


def assumed_moments(pilot: Pilot, output: int, method: str, *, hedged: bool) -> Moments:
    """The covariance on which a method plans."""
    moments = pilot.moments(output)
    if method.endswith("qmc"):
        moments = moments.beyond_linear(pilot.values[:, :, output], pilot.thetas, _LINEAR_LEFT)
    return moments.hedged() if hedged else moments


def limits_of(method: str, fine_solves: float) -> Limits:
    fine = int(max(1, min(FINE_FLOOR, fine_solves / 2)))
    if method.endswith("qmc"):
        return Limits(SCRAMBLINGS, SCRAMBLINGS, max(fine // SCRAMBLINGS, 1) * SCRAMBLINGS)
    return Limits(1, min(_GROUP_FLOOR, fine), fine)


def require_budget(method: str, budget: float, fine: str, cost: float) -> None:
    solves = SCRAMBLINGS if method.endswith("qmc") else 1
    if not Limits(fine=solves).round([1.0], [cost], budget):
        what = f"{SCRAMBLINGS} scramblings" if solves > 1 else "one sample"
        raise too_small(budget, solves * cost, f"{what} of {fine}")


class Search:
    """The designs that a method, or for `auto` every method, has for a budget with its training."""

    def __init__(
        self, pilot: Pilot, method: str, budget: float, training: Training | None, *, floors: bool
    ) -> None:
        self._pilot, self._trained, costs = pilot, training is not None, pilot.costs
        self._left = budget - (training.count * costs[training.source] if training else 0)
        if not self._left / min(costs) < 1e15:
            raise InputError(
                "that takes more than 1e15 evaluations; lower the budget or raise the tolerance"
            )
        self.names, self.hedged = [method], method not in ("mc", "mfmc")
        self._as_published = method == "mfmc" and not floors
        if method == "auto":
            # Sixteen scramblings of a point or two are no better than independent points.
            enough = self._left >= 2 * FINE_FLOOR * costs[0]
            self.names = [name for name in _METHODS if enough or not name.endswith("qmc")]

    def _limits(self, name: str) -> Limits:
        solves = self._left / self._pilot.costs[0]
        return Limits() if self._as_published else limits_of(name, solves)

    def design(self, name: str, output: int) -> Design | None:
        """For this output alone."""
        moments = assumed_moments(self._pilot, output, name, hedged=self.hedged)
        costs, left, limits = self._pilot.costs, self._left, self._limits(name)
        design = _METHODS[name](moments, costs, left, limits)
        if design and (capped := self._capped(design)) != design:
            # A fit that would be wanted beyond its cap may be better left out, by a high price.
            without = _METHODS[name](moments, [*costs[:-1], costs[0]], left, limits) or capped
            design = min(capped, without, key=lambda d: d.variance(moments))
        return design

    def rounded(self, name: str, design: Design, shares: Sequence[float]) -> Design | None:
        """These groups, with counts near these proportions."""
        prices = group_costs(design.groups, self._pilot.costs)
        counts = self._limits(name).round(shares, prices, self._left)
        return self._capped(replace(design, counts=counts)) if counts else None

    def _capped(self, design: Design) -> Design:
        if not self._trained:
            return design
        most = min(MOST_EVALUATIONS, max(_MOST_FITTED // len(self._pilot.outputs), 4096))
        most, fitted = Limits(SCRAMBLINGS).down(most), (len(self._pilot.costs) - 1,)
        pairs = zip(design.groups, design.counts, strict=True)
        return replace(design, counts=tuple(min(n, most) if g == fitted else n for g, n in pairs))


def choose(variances: Mapping[str, float]) -> str:
    """The method to take, of these from the simplest up."""
    # The pilot sees only what Sobol points gain on the linear part, so a near tie goes to them.
    sobol = {name: variance for name, variance in variances.items() if name.endswith("qmc")}
    near = sobol and min(sobol.values()) <= _SOBOL_CREDIT * min(variances.values())
    field = sobol if near else variances
    return next(name for name in field if field[name] <= _SIMPLER * min(field.values()))


def plan_budget(
    pilot: Pilot,
    output: int,
    method: str,
    budget: float,
    training: Training | None,
    *,
    floors: bool = False,
) -> Plan:
    """The method's plan, or the best method's for `auto`. The budget includes the training."""
    search = Search(pilot, method, budget, training, floors=floors)
    designs = {name: d for name in search.names if (d := search.design(name, output))}
    variances = {
        name: design.variance(assumed_moments(pilot, output, name, hedged=search.hedged))
        for name, design in designs.items()
    }
    name = choose(variances)
    return Plan(
        name, designs[name], pilot.costs, budget, output, variances, search.hedged, training
    )


def plan_tolerance(
    pilot: Pilot, output: int, method: str, tolerance: float, training: Training | None
) -> Plan:
    """The plan whose predicted error is just below the tolerance."""
    ratio = float(pilot.moments(output).std[0]) / tolerance

    def attempt(budget: float) -> tuple[Plan, float]:
        plan = plan_budget(pilot, output, method, budget, training, floors=True)
        return plan, plan.candidates[plan.method] * ratio * ratio

    return least_plan(pilot, training, attempt)


def least_plan(
    pilot: Pilot, training: Training | None, attempt: Callable[[float], tuple[Plan, float]]
) -> Plan:
    """`attempt` gives the plan for a budget, and its variance over the one that is wanted."""
    fixed = training.count * pilot.costs[training.source] if training else 0
    # With less, the error itself would be too uncertain to stop on.
    budget = least = 2 * FINE_FLOOR * pilot.costs[0]
    for _ in range(8):
        plan, miss = attempt(fixed + budget)
        excess = 1.1 * miss
        if 0.8 < excess < 1.2 or (excess < 1 and budget == least):
            break
        budget = max(budget * excess, least)
    return plan


def resized(plan: Plan, counts: Iterable[float]) -> Plan:
    """The same groups with at least these counts."""
    limits = limits_of(plan.method, math.inf)
    whole = tuple(
        limits.up(max(count, limits.least if g else limits.fine)) for g, count in enumerate(counts)
    )
    return replace(plan, design=replace(plan.design, counts=whole))


def explain(plan: Plan) -> str:
    """Why `auto` took its method."""
    variances = plan.candidates
    own, best = variances[plan.method], min(variances, key=variances.__getitem__)
    text = "it has the least predicted variance"
    if _SIMPLER * variances[best] < own:
        text = "it is near the least predicted variance, which understates Sobol points' gain"
    elif variances[best] < own:
        text = "it is within 5% of the least predicted variance, and simpler"
    rivals = [
        f"{name} {variances[name] / own:.3g}"
        for name in ("mc", "mfmc", "mlmc", "mlblue", "qmc")
        if name in variances and name != plan.method
    ]
    return f"{text} (by the pilot, as multiples of its own: {', '.join(rivals)})"
