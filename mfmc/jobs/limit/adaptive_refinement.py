"""When a ladder should sample more, climb a level, or stop."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfmc.design.level_allocation import ENOUGH, FIRST, START, Sizing, size, whole
from mfmc.ensemble.evaluation.sampler import MOST_SAMPLES
from mfmc.inference.diagnostics import gathered
from mfmc.inference.limits import Evidence
from mfmc.jobs.limit.level_hierarchy import Ladder
from mfmc.results.curves import spaced
from mfmc.results.limit import Limit

_MOST_BIAS = 0.8  # Of the accuracy. Beyond it, the estimate would rest on the extrapolation.
_POINTLESS = 0.4  # Of the discretisation error. A smaller sampling error hardly lowers the whole.
_MOST_GROWTH = 3.0  # In one round, as early variances are rough and Sobol points beat them.
_AIM = 0.93  # Of the variance that is allowed, so that the next round is likely to be the last.
_SPARSE = 64  # Samples of a group that are mostly 0, before that is believed.
_PATIENCE = 32  # Times the first look's finest level, for one that is tried in hope of an order.
_TOO_MANY = "it would take more samples than a run can hold"
_MOST_AHEAD = 12  # Levels that a forecast looks beyond the top.
_MOST_SERVED = 12  # Outputs that share a budget. They stand for those between them.
_MOST_CREDIT = 8.0  # For what Sobol points have yet to gain.


@dataclass(frozen=True)
class _Course:
    """What it takes to finish so many levels above the top. `miss` is the error over the goal."""

    ahead: int
    sizing: Sizing
    miss: float
    hopeful: bool = False


def climb(ladder: Ladder, accuracy: float | None, budget: float, *, ceiling: str) -> str:
    """Sample until every output meets the accuracy, or the budget has done its best.

    Returns what stopped it short of the accuracy, if anything. `ceiling` says why the levels end.
    """
    announced, first = 0.0, ladder.prices[-1]
    while True:
        ladder.reconsider_foot(budget)
        evidence, left = ladder.evidence(), budget - ladder.sunk
        if accuracy is None:  # A budget serves the outputs that can gain from it.
            hopeful = [e for e in evidence if e.noise.stderr and not e.doubt]
            evidence = spaced(hopeful, _MOST_SERVED) or evidence[:1]
        counts = ladder.counts
        sparse = np.any([e.sparse & (not e.doubt) for e in evidence], axis=0) & (counts < _SPARSE)
        if (
            sparse.any()
            and (doubled := np.where(sparse, 2 * counts, counts)) @ ladder.prices <= left
        ):
            ladder.sample(whole(doubled, counts, ladder.prices, left))
            continue
        course, obstacle = _choose(ladder, evidence, accuracy or 0.0, left, ceiling, first)
        reserve = FIRST * ladder.next_price() * bool(course.ahead)
        if course.hopeful and course.ahead:
            finer = ladder.name(ladder.top + 1)
            ladder.sampler.say(
                f"No order shows yet; {finer} should take {ladder.sampler.effort(reserve)}."
            )
            ladder.climb()
            continue
        if course.sizing.counts.sum() > MOST_SAMPLES / 4:
            return _TOO_MANY
        if accuracy and not course.hopeful and course.sizing.cost > 1.5 * announced:
            announced = course.sizing.cost
            _announce(ladder, course, accuracy, obstacle)
        grown = np.minimum(course.sizing.counts[: len(counts)], _MOST_GROWTH * counts)
        grown = whole(grown, counts, ladder.prices, left - reserve)
        # A level is added only once the cheap samples that might argue against it are in.
        cheap = (grown - counts) @ ladder.prices < reserve / 2
        if course.ahead and not (cheap and (grown > 1.2 * counts).any()):
            ladder.climb()
        elif (grown > counts).any() and (course.ahead or not _met(evidence, accuracy or 0.0)):
            ladder.sample(grown)
        else:
            return obstacle


def _met(evidence: Sequence[Evidence], accuracy: float) -> bool:
    return all(e.noise.stderr**2 <= _allowed(e, e.beyond.error, accuracy) for e in evidence)


def _allowed(evidence: Evidence, bias: float, accuracy: float) -> float:
    """The sampling variance to aim at."""
    if bias < accuracy:
        return max(accuracy**2 - bias**2, (0.3 * accuracy) ** 2)
    return max(((1 if evidence.doubt else _POINTLESS) * bias) ** 2, 1e-200)


def _choose(
    ladder: Ladder,
    evidence: Sequence[Evidence],
    accuracy: float,
    budget: float,
    ceiling: str,
    first: float,
) -> tuple[_Course, str]:
    """The course that comes nearest to the accuracy, and of those the cheapest.

    `first` is the price of the finest group of the first look.
    """
    here = _course(ladder, evidence, 0, accuracy, budget)
    left, courses, obstacle = len(ladder.levels) - 1 - ladder.top, [here], "the budget is spent"
    step = FIRST * ladder.next_price()
    reach = max(ladder.next_price() / first, 2 ** (ladder.top - START))
    hopeful = replace(here, ahead=1, hopeful=True)
    may_try = left > 0 and ladder.counts @ ladder.prices + step <= budget
    unsettled = [e for e in evidence if e.beyond.error > _MOST_BIAS * accuracy]
    if unsettled and all(e.doubt for e in unsettled):
        # The levels may only be too coarse to show an order yet.
        patient = reach <= _PATIENCE * (4 if any(e.beyond.stalled for e in unsettled) else 1)
        return replace(hopeful, ahead=int(may_try and patient)), ""
    # Levels that merely agree may all miss the same thing, so a look further is taken if cheap.
    blind = accuracy and not unsettled and all(e.beyond.order is None for e in evidence)
    if blind and may_try and reach <= _PATIENCE and step < here.sizing.cost:
        return hopeful, ""
    # The forecast allows for one level beyond the last, as orders often rise.
    for ahead in range(1, min(left + 1, _MOST_AHEAD) + 1):
        course = _course(ladder, evidence, ahead, accuracy, budget)
        if course.sizing.cost > budget:
            break
        courses.append(course)
        obstacle = ceiling if ahead >= left else obstacle
    best = min(courses, key=lambda course: (round(math.log(course.miss), 2), course.sizing.cost))
    if accuracy and best.miss > 1 and budget == math.inf and len(courses) <= _MOST_AHEAD:
        return here, obstacle  # Hours on the finest levels would still not give what was asked.
    if best.sizing.counts.sum() > MOST_SAMPLES / 4:
        # Coarse levels that are unstable make any accuracy look hopeless.
        wild = any(e.beyond.order is None for e in evidence) or ladder.foot < ladder.top - 1
        return (
            hopeful if wild and may_try and reach <= _PATIENCE else replace(best, ahead=0)
        ), _TOO_MANY
    return (best if left else here), obstacle


def _course(
    ladder: Ladder, evidence: Sequence[Evidence], ahead: int, accuracy: float, budget: float
) -> _Course:
    prices = np.r_[ladder.prices, [ladder.next_price(k + 1) for k in range(ahead)]]
    counts = np.r_[ladder.counts, [FIRST] * ahead]
    spreads, biases = [], []
    for e in evidence:
        own = np.array([term.variance for term in e.terms]) * ladder.counts
        # The variance of a difference is taken to go on shrinking, and the tail to weigh as now.
        decay = min(max(own[-1] / own[-2], 1 / 256), 1) if own[-2] else 1.0
        used = np.r_[1, np.arange(1, len(counts)) > ladder.foot]
        weights = used + np.r_[np.zeros(1 + ahead), e.beyond.slopes]
        spreads.append(weights**2 * np.r_[own, own[-1] * decay ** np.arange(1, ahead + 1)])
        biases.append(e.beyond.error * (1 if e.doubt else e.beyond.ratio) ** ahead)
    targets = _AIM * np.array(
        [_allowed(*pair, accuracy) for pair in zip(evidence, biases, strict=True)]
    )
    if not accuracy and len(evidence) > 1:
        # An output with next to no bias would otherwise ask for far more than the whole budget.
        targets = np.maximum(targets, np.sqrt(spreads * prices).sum(axis=1) ** 2 / budget)
    sizing = size(np.array(spreads), prices, counts, targets, budget)
    # Sobol points gain more as they grow. The next round shows whether they did.
    growth = np.maximum(sizing.counts / np.maximum(counts, ENOUGH), 1)
    credit = np.minimum(growth ** (1 / 3), _MOST_CREDIT)
    sizing = size(np.array(spreads) / credit, prices, counts, targets, budget)
    errors = [
        max(math.hypot(bias, math.sqrt(variance)), bias / _MOST_BIAS * bool(accuracy))
        for e, bias, variance in zip(evidence, biases, sizing.variances, strict=True)
        if not e.doubt
    ]
    if accuracy:
        return _Course(ahead, sizing, max(max(errors, default=0.0) / accuracy, 1))
    # In the geometric mean, no output's scale matters.
    return _Course(ahead, sizing, statistics.geometric_mean(max(e, 1e-300) for e in errors or [0]))


def _announce(ladder: Ladder, course: _Course, accuracy: float, obstacle: str) -> None:
    finest = ladder.name(min(ladder.top + course.ahead, len(ladder.levels) - 1))
    text = f"An accuracy of {accuracy:g} should take"
    if course.miss > 1 and obstacle:
        text = f"An accuracy of {accuracy:g} seems out of reach, as {obstacle}. The rest takes"
    effort = ladder.sampler.effort(course.sizing.cost - ladder.cost)
    ladder.sampler.say(f"{text} about {effort} from here, with levels up to {finest}.")


def shortfalls(
    limits: dict[str, Limit], accuracy: float | None, obstacle: str, *, over_budget: bool
) -> list[str]:
    """A warning for each output that has no limit, or misses the accuracy."""
    found: dict[str, list[str]] = {name: [] for name in limits}
    for name, limit in limits.items():
        if limit.doubt:
            found[name].append(
                f"{name}: no limit shows, as {limit.doubt}. The mean given is the finest level's, "
                f"and its error may be larger than {limit.error:.2g}"
            )
        elif accuracy and limit.error > accuracy:
            found[name].append(
                f"{name}: the error is {limit.error:.2g}, short of the accuracy {accuracy:g}, as "
                f"{obstacle or 'another output has no limit'}"
            )
    warnings = gathered(found, ())
    if over_budget:
        warnings.append("the first look at the levels alone cost more than the budget")
    return warnings
