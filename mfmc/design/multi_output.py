"""One plan for several outputs.

With v_q the variance of output q and u_q its unit, the plan has the least max_q v_q / u_q that was
found. With tolerances, u_q is the tolerance squared. With a budget, it is the variance that a plan
for q alone would give, so neither an output's scale nor its want of good surrogates gives it more
say. Only a few outputs, which stand for the rest, take part in the search.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mfmc.design import plans
from mfmc.design.fitted_surrogate import Training
from mfmc.design.groups import Design, Members, comparable, group_costs, nested_groups
from mfmc.design.moments import Moments, Pilot
from mfmc.design.plans import Plan
from mfmc.design.tolerances import round_off

_MOST = 6  # Outputs that stand for all.
_ALIKE = 0.7  # In log(1 − ρ²), for every surrogate.
_SOLVER_NOISE = 1e-8  # Of the mean, as in a conserved quantity.
_STEPS = 25
_SLIGHT = 0.01  # Of the budget, for a group.


def representatives(pilot: Pilot, errors: np.ndarray | None = None) -> list[int]:
    """The first output that varies, and then each time the one least like those chosen.

    Given the `errors` to reach, they are those for which each surrogate leaves most to do.
    """
    if len(pilot.outputs) == 1:
        return [0]
    fine, each = pilot.values[:, 0], [pilot.moments(q) for q in range(len(pilot.outputs))]
    std = np.array([moments.std[0] for moments in each])
    left = np.array([1 - moments.hedged().correlations ** 2 for moments in each])
    left[:, 0] = 1
    if errors is not None:
        ratios = np.divide(std, errors, out=np.zeros_like(std), where=std > 0)
        models = [0, *np.argsort(pilot.costs, kind="stable")]
        hardest = np.argmax(ratios[:, None] * np.sqrt(left[:, models]), axis=0)
        return list(dict.fromkeys(hardest.tolist()))[:_MOST]
    noise = np.maximum(round_off(pilot.outputs, fine), _SOLVER_NOISE * np.abs(fine.mean(axis=0)))
    varying = np.flatnonzero(std > noise)
    if not len(varying):
        return [pilot.leading]
    points, chosen = np.log(left[varying]), [0]
    while len(chosen) < _MOST:
        distances = np.abs(points[:, None] - points[chosen]).max(axis=2).min(axis=1)
        if distances.max() < _ALIKE:
            break
        chosen.append(int(np.argmax(distances)))
    return varying[chosen].tolist()


def plan_budget(pilot: Pilot, method: str, budget: float, training: Training | None) -> Plan:
    """As `plans.plan_budget`, for all outputs."""
    outputs = representatives(pilot)
    if len(outputs) == 1 and (len(pilot.outputs) == 1 or method != "auto"):
        return plans.plan_budget(pilot, outputs[0], method, budget, training)
    return _plan(pilot, outputs, None, method, budget, training)


def plan_errors(pilot: Pilot, method: str, errors: np.ndarray, training: Training | None) -> Plan:
    """The plan whose predicted standard errors are just below these."""
    outputs = representatives(pilot, errors)
    if len(outputs) == 1:
        error = float(errors[outputs[0]]) or np.inf  # A share of nothing but zeros.
        return plans.plan_tolerance(pilot, outputs[0], method, error, training)
    ratios = np.array([pilot.moments(q).std[0] / errors[q] for q in outputs])
    units = (ratios[0] / ratios) ** 2
    ratio = float(ratios[0])

    def attempt(budget: float) -> tuple[Plan, float]:
        plan = _plan(pilot, outputs, units, method, budget, training)
        moments = _stacked(pilot, outputs, plan.method, hedged=plan.hedged)
        return plan, float(np.max(plan.design.variances(moments) / units)) * ratio * ratio

    return plans.least_plan(pilot, training, attempt)


def _stacked(pilot: Pilot, outputs: Sequence[int], method: str, *, hedged: bool) -> Moments:
    return Moments.stack([plans.assumed_moments(pilot, q, method, hedged=hedged) for q in outputs])


def _plan(
    pilot: Pilot,
    outputs: Sequence[int],
    units: np.ndarray | None,
    method: str,
    budget: float,
    training: Training | None,
) -> Plan:
    """`units` are in each output's σ_1²."""
    search = plans.Search(pilot, method, budget, training, floors=True)
    # MLMC's fixed weights would harm an output whose surrogates are on another scale.
    names = [name for name in search.names if method != "auto" or "mlmc" not in name]
    own = {name: [d for q in outputs if (d := search.design(name, q))] for name in names}
    moments = {name: _stacked(pilot, outputs, name, hedged=search.hedged) for name in names}
    if units is None:
        units = np.min([d.variances(moments[name]) for name in names for d in own[name]], axis=0)
    designs, worst = {}, {}
    for name in filter(own.get, names):
        found = list(own[name])
        for start in _starts(own[name], pilot.costs, blue="mlblue" in name):
            shared = _balanced(start, moments[name], units, pilot.costs)
            found += filter(None, [search.rounded(name, *shared)])
        # Of designs that tie but for round-off, the first.
        scores = [comparable(np.max(d.variances(moments[name]) / units)) for d in found]
        designs[name], worst[name] = found[int(np.argmin(scores))], min(scores)
    name = plans.choose(worst)
    first = float(designs[name].variances(moments[name])[0])
    candidates = {other: first * score / worst[name] for other, score in worst.items()}
    costs, hedged = pilot.costs, search.hedged
    return Plan(name, designs[name], costs, budget, outputs[0], candidates, hedged, training)


def _starts(own: Sequence[Design], costs: Sequence[float], *, blue: bool) -> Iterator[Design]:
    """The groups of each output's own design, and groups that hold the models of them all."""
    if len(set(own)) == 1:
        return
    used = {k for design in own for group in design.groups for k in group}
    chain = (0, *sorted(used - {0}, key=lambda k: (-costs[k], k)))
    tails = nested_groups(chain)
    if blue:
        groups = [*tails, *(group for design in own for group in design.groups)]
        groups = list({frozenset(group): group for group in groups}.values())
        yield Design(tuple(groups), (1,) * len(groups), "blue")
        return
    yield from {design.groups: design for design in own}.values()
    if own[0].rule == "nested":
        yield Design(tails, (1,) * len(tails), "nested")


def _balanced(
    design: Design, moments: Moments, units: np.ndarray, costs: Sequence[float]
) -> tuple[Design, list[float]]:
    """The groups worth keeping, and their counts for a budget of 1."""
    shares = _shares(design, moments, units, costs)
    if design.rule == "differences":
        return design, shares.tolist()
    spent, groups = shares * group_costs(design.groups, costs), design.groups
    first = max((g for g, group in enumerate(groups) if 0 in group), key=lambda g: shares[g])
    # A cheap group may matter at a slight cost, but then it has many samples.
    others = [g for g in range(len(groups)) if spent[g] > _SLIGHT or shares[g] > shares[first]]
    kept: tuple[Members, ...] = tuple(groups[g] for g in dict.fromkeys([first, *others]))
    if design.rule == "nested":  # A model with no samples of its own cancels.
        chain = tuple(group[0] for group in kept)
        kept = nested_groups(chain)
    if kept != groups:
        design = Design(kept, (1,) * len(kept), design.rule)
        shares = _shares(design, moments, units, costs)
    return design, shares.tolist()


def _shares(
    design: Design, moments: Moments, units: np.ndarray, costs: Sequence[float]
) -> np.ndarray:
    """The best counts for a weighted sum of the variances, with ever more weight on the worst."""
    prices = np.array(group_costs(design.groups, costs))
    counts, say = 1 / (len(prices) * prices), np.ones(len(units))
    for _ in range(_STEPS if len(prices) > 1 else 0):
        spreads = replace(design, counts=tuple(counts)).spreads(moments) / units[:, None]
        variances = spreads @ (1 / counts)
        say *= np.sqrt(variances / variances.max())
        counts = np.sqrt(say @ spreads / prices)
        counts = np.maximum(counts / (counts @ prices), 1e-9 / prices)
    return counts
