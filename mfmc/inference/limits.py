"""The limit of one output, from sampled differences of neighbouring levels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfmc.design.level_allocation import ENOUGH, FIRST
from mfmc.inference.extrapolation import Extrapolation, extrapolate
from mfmc.inference.means import Mean, Samples, Term
from mfmc.inputs.streams import SCRAMBLINGS

_BORROWED = 4  # Samples' worth of the variance that the levels below foretell.
_FASTEST_DECAY = 4.0**-8
_UNSETTLED = 0.3  # Of the last difference's spread. Without a limit, no more samples lower this.
_ROUND_OFF = 1e-13
_NOISE = 1e3  # Times round-off: by how much a solver lets a conserved output vary.
_UNRELATED = 0.3  # Of the output's variance. Levels whose difference keeps so much do not agree.


@dataclass(frozen=True)
class Evidence:
    """What the groups show about one output. Group 0 is the foot of the ladder, and group k > 0
    the difference of level k from level k − 1.

    Attributes:
        terms: The mean of each group.
        weights: How much of each one's sampling error reaches the estimate.
        value: The sum of the groups that lead up from the foot, and of the tail.
        doubt: Why no limit shows, or nothing.
        sparse: Whether each group has too few samples that differ from 0 to tell its variance.
    """

    terms: list[Term]
    weights: np.ndarray
    value: float
    beyond: Extrapolation
    doubt: str
    sparse: np.ndarray

    @property
    def noise(self) -> Mean:
        """The sampling error's parts."""
        pairs = zip(self.terms, self.weights.tolist(), strict=True)
        return Mean(tuple(replace(term, variance=w * w * term.variance) for term, w in pairs))


def group_term(values: np.ndarray) -> Term:
    """The mean of one column, or of the first less the second, on a Sobol stream."""
    members = tuple(range(values.shape[1]))
    # The first 16 points are each of another scrambling, and so independent.
    samples = Samples((members,), (values,), sobol=len(values) % SCRAMBLINGS == 0)
    return samples.mean(np.array([[1, -1][: len(members)]])).terms[0]


def weigh(groups: Sequence[np.ndarray], foot: int) -> Evidence:
    """From each group's values, shape (samples, models), where group 0 reaches the level `foot`."""
    pairs = groups[1:]
    spreads = [float(np.var(pair[:, 0] - pair[:, 1], ddof=1)) for pair in pairs]
    terms = [group_term(groups[0])]
    for k, pair in enumerate(pairs):
        term = group_term(pair)
        if k > 1 and len(pair) < ENOUGH and spreads[k - 2]:
            # A few samples of a skewed difference mostly show too little of its variance.
            decay = min(max(spreads[k - 1] / spreads[k - 2], _FASTEST_DECAY), 1)
            lack = max(decay * spreads[k - 1] - spreads[k], 0)
            lack *= _BORROWED / (_BORROWED + len(pair) - 1)
            spreads[k] += lack
            term = Term(term.mean, term.variance + lack / len(pair), term.dof + _BORROWED)
        terms.append(term)
    every = np.concatenate([pair[:, 0] for pair in pairs])
    least = max(_ROUND_OFF * np.abs(every).max(), 1e-100)
    differences = np.array([term.mean for term in terms[1:]])
    beyond = extrapolate(differences, np.sqrt([term.variance for term in terms[1:]]) + least)
    doubt, variance = "", np.var(np.concatenate([pair[:, 0] for pair in pairs[-2:]]))
    if beyond.stalled:
        doubt = "the differences between the last levels do not shrink"
    elif beyond.order is None and (every % 1 == 0).all() and every.any():
        doubt = "its samples are all whole numbers, as of a count, and show no order"
        beyond = replace(beyond, error=max(beyond.error, 1 / len(pairs[-1])))
    elif sum(spreads[-2:]) > 2 * _UNRELATED * variance + (_NOISE * least) ** 2 and (
        _UNRELATED * spreads[-2] < spreads[-1]
    ):
        doubt = "on the same inputs, the last levels give unrelated values"
    if doubt:
        error = max(beyond.error, math.hypot(terms[-1].mean, _UNSETTLED * math.sqrt(spreads[-1])))
        beyond = replace(beyond, tail=0.0, error=error, slopes=0 * differences, order=None)
    used = np.arange(len(terms)) > foot
    used[0] = True
    changes = [groups[0][:, 0], *(pair[:, 0] - pair[:, 1] for pair in pairs)]
    sparse = used & (np.array([np.count_nonzero(change) for change in changes]) < FIRST)
    value = math.fsum(term.mean for term, use in zip(terms, used, strict=True) if use)
    return Evidence(
        terms, used + np.r_[0, beyond.slopes], value + beyond.tail, beyond, doubt, sparse
    )


def whole_error(noise: Mean, discretisation: float) -> tuple[float, float]:
    """The root-mean-square error, and half the 95% interval."""
    half = math.hypot(noise.factor * noise.stderr, 1.96 * discretisation)
    return math.hypot(noise.stderr, discretisation), half
