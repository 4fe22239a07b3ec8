"""Plans one set of groups and counts that serves several outputs.

With v_q the estimator's variance for output q and u_q a reference variance, the plan has the least
max_q v_q / u_q that the search finds. With tolerances, u_q is the tolerance squared. With a budget,
u_q is the variance that a plan for q alone would give, so an output gains no influence from its
scale or from a lack of good surrogates. Only a few representative outputs take part in the search.
Model 0 is the fine (high-fidelity) model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mfmc.design import plans
from mfmc.design.fitted_surrogate import Training
from mfmc.design.groups import Design, Members, group_costs, nested_groups, without_round_off
from mfmc.design.moments import Moments, Pilot
from mfmc.design.plans import Plan
from mfmc.design.tolerances import round_off_levels

# All of these constants are heuristics.
_MAX_REPRESENTATIVES = 6
# Two outputs are alike if their log(1 − ρ²) differ by less than this for every surrogate.
_ALIKE_DISTANCE = 0.7
# A std below this share of the mean is taken for a solver's noise, as in a conserved quantity.
_SOLVER_NOISE = 1e-8
_MINIMAX_STEPS = 25
_NEGLIGIBLE_BUDGET_SHARE = 0.01  # A group that gets less of the budget may be dropped.


def representative_outputs(pilot: Pilot, target_errors: np.ndarray | None = None) -> list[int]:
    """The indices of the few outputs that stand for all in planning.

    The first is the first output that varies. Each further one is the output whose correlations ρ
    with the surrogates differ most from those of the outputs chosen so far (farthest-point
    sampling). With `target_errors`, the standard error that each output must reach, they are
    instead the hardest output for plain Monte Carlo and the hardest with each surrogate.
    """
    if len(pilot.outputs) == 1:
        return [0]
    fine, per_output = pilot.values[:, 0], [pilot.moments(q) for q in range(len(pilot.outputs))]
    std = np.array([moments.std[0] for moments in per_output])
    unexplained = np.array([1 - moments.regularised().correlations ** 2 for moments in per_output])
    unexplained[:, 0] = 1  # Column 0 stands for using no surrogate.
    if target_errors is not None:
        ratios = np.divide(std, target_errors, out=np.zeros_like(std), where=std > 0)
        models = [0, *np.argsort(pilot.costs, kind="stable")]
        hardest = np.argmax(ratios[:, None] * np.sqrt(unexplained[:, models]), axis=0)
        return list(dict.fromkeys(hardest.tolist()))[:_MAX_REPRESENTATIVES]
    solver_noise = _SOLVER_NOISE * np.abs(fine.mean(axis=0))
    varying = np.flatnonzero(std > np.maximum(round_off_levels(pilot.outputs, fine), solver_noise))
    if not len(varying):
        return [pilot.leading]
    points, chosen = np.log(unexplained[varying]), [0]
    while len(chosen) < _MAX_REPRESENTATIVES:
        distances = np.abs(points[:, None] - points[chosen]).max(axis=2).min(axis=1)
        if distances.max() < _ALIKE_DISTANCE:
            break
        chosen.append(int(np.argmax(distances)))
    return varying[chosen].tolist()


def plan_budget(pilot: Pilot, method: str, budget: float, training: Training | None) -> Plan:
    """The plan that serves all outputs best within a budget, which includes the training."""
    outputs = representative_outputs(pilot)
    if len(outputs) == 1 and (len(pilot.outputs) == 1 or method != "auto"):
        return plans.plan_budget(pilot, outputs[0], method, budget, training)
    return _minimax_plan(pilot, outputs, None, method, budget, training)


def plan_tolerances(
    pilot: Pilot, method: str, target_errors: np.ndarray, training: Training | None
) -> Plan:
    """A plan whose predicted standard errors about meet the targets, one for each output."""
    outputs = representative_outputs(pilot, target_errors)
    if len(outputs) == 1:
        # A relative tolerance of an output that was always 0 gives the target 0. Ask nothing then.
        error = float(target_errors[outputs[0]]) or np.inf
        return plans.plan_tolerance(pilot, outputs[0], method, error, training)
    ratios = np.array([pilot.moments(q).std[0] / target_errors[q] for q in outputs])
    references = (ratios[0] / ratios) ** 2
    ratio = float(ratios[0])

    def plan_for(budget: float) -> tuple[Plan, float]:
        plan = _minimax_plan(pilot, outputs, references, method, budget, training)
        moments = _stacked_moments(pilot, outputs, plan.method, regularised=plan.hedged)
        worst = float(np.max(plan.design.output_variances(moments) / references))
        return plan, worst * ratio * ratio

    return plans.search_budget(pilot, training, plan_for)


def _stacked_moments(
    pilot: Pilot, outputs: Sequence[int], method: str, *, regularised: bool
) -> Moments:
    each = [plans.assumed_moments(pilot, q, method, regularised=regularised) for q in outputs]
    return Moments.stack(each)


def _minimax_plan(
    pilot: Pilot,
    outputs: Sequence[int],
    references: np.ndarray | None,
    method: str,
    budget: float,
    training: Training | None,
) -> Plan:
    """The plan within the budget that has the least max_q v_q / u_q over these outputs.

    `references` holds the u_q, each in units of the fine model's variance in that output. With
    None, u_q is the least variance that any of the single-output designs gives output q.
    """
    search = plans.DesignSearch(pilot, method, budget, training, min_counts=True)
    costs, regularised = pilot.costs, search.regularised
    # MLMC's fixed weights would harm an output whose surrogates are on another scale.
    names = [name for name in search.methods if method != "auto" or "mlmc" not in name]
    single = {name: [d for q in outputs if (d := search.design(name, q))] for name in names}
    moments = {n: _stacked_moments(pilot, outputs, n, regularised=regularised) for n in names}
    if references is None:
        variances = [d.output_variances(moments[name]) for name in names for d in single[name]]
        references = np.min(variances, axis=0)
    designs, worst = {}, {}
    for name in filter(single.get, names):
        options = list(single[name])
        for start in _starting_designs(single[name], costs, blue="mlblue" in name):
            pruned, proportions = _prune_and_balance(start, moments[name], references, costs)
            options += filter(None, [search.allocate(name, pruned, proportions)])
        scores = [
            without_round_off(np.max(d.output_variances(moments[name]) / references))
            for d in options
        ]
        designs[name], worst[name] = options[int(np.argmin(scores))], min(scores)
    name = plans.choose_method(worst)
    first_variance = float(designs[name].output_variances(moments[name])[0])
    candidates = {other: first_variance * score / worst[name] for other, score in worst.items()}
    return Plan(name, designs[name], costs, budget, outputs[0], candidates, regularised, training)


def _starting_designs(
    single: Sequence[Design], costs: Sequence[float], *, blue: bool
) -> Iterator[Design]:
    """Yield sets of groups that might serve all outputs, given each output's own design.

    They are the groups of those designs, and nested groups of all the models that any of them uses.
    The best linear unbiased estimator (`blue`) takes all these groups together. The counts mean
    nothing yet. If all outputs have the same design, there is nothing to yield.
    """
    if len(set(single)) == 1:
        return
    used = {k for design in single for group in design.groups for k in group}
    nested = nested_groups((0, *sorted(used - {0}, key=lambda k: (-costs[k], k))))
    if blue:
        groups = [*nested, *(group for design in single for group in design.groups)]
        groups = list({frozenset(group): group for group in groups}.values())
        yield Design(tuple(groups), (1,) * len(groups), "blue")
        return
    yield from {design.groups: design for design in single}.values()
    if single[0].rule == "nested":
        yield Design(nested, (1,) * len(nested), "nested")


def _prune_and_balance(
    design: Design, moments: Moments, references: np.ndarray, costs: Sequence[float]
) -> tuple[Design, list[float]]:
    """The design without its negligible groups, and their minimax counts for a budget of 1."""
    counts = _minimax_counts(design, moments, references, costs)
    if design.rule == "differences":
        return design, counts.tolist()
    spent, groups = counts * group_costs(design.groups, costs), design.groups
    first = max((g for g, group in enumerate(groups) if 0 in group), key=lambda g: counts[g])
    # A cheap group may matter although it costs little, but then it has many samples.
    others = [
        g
        for g in range(len(groups))
        if spent[g] > _NEGLIGIBLE_BUDGET_SHARE or counts[g] > counts[first]
    ]
    kept: tuple[Members, ...] = tuple(groups[g] for g in dict.fromkeys([first, *others]))
    if design.rule == "nested":  # A model that leads no group cancels from the telescoping sum.
        kept = nested_groups([group[0] for group in kept])
    if kept != groups:
        design = Design(kept, (1,) * len(kept), design.rule)
        counts = _minimax_counts(design, moments, references, costs)
    return design, counts.tolist()


def _minimax_counts(
    design: Design, moments: Moments, references: np.ndarray, costs: Sequence[float]
) -> np.ndarray:
    """Real-valued counts for a budget of 1 that approximately minimise max_q v_q / u_q.

    Each step takes the best counts for a weighted sum of the v_q / u_q, after shifting the weights
    toward the worst output (multiplicative weights).
    """
    prices = np.array(group_costs(design.groups, costs))
    counts, output_weights = 1 / (len(prices) * prices), np.ones(len(references))
    for _ in range(_MINIMAX_STEPS if len(prices) > 1 else 0):
        current = replace(design, counts=tuple(counts))
        sample_variances = current.sample_variances(moments) / references[:, None]
        variances = sample_variances @ (1 / counts)
        output_weights *= np.sqrt(variances / variances.max())
        counts = np.sqrt(output_weights @ sample_variances / prices)
        counts = np.maximum(counts / (counts @ prices), 1e-9 / prices)
    return counts
