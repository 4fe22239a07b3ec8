"""The form that all estimators share: a weighted sum of sample means over groups of models.

Group g evaluates its models on n_g inputs of its own. The estimate is

    Σ_g Σ_{k ∈ g} w_gk · (mean of model k in group g)

and is unbiased if Σ_g w_gk is 1 for the fine (high-fidelity) model 0 and 0 for every other. With C
the covariance of the models, its variance is Σ_g w_gᵀ C w_g / n_g. Variances are given in units of
σ_1², the variance of the fine model.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mfmc.design.moments import Moments
from mfmc.design.subsets import ROUND_OFF_SLACK

type Members = tuple[int, ...]
"""The indices of the models in one group."""

_JITTER = 1e-12  # Added to the diagonal, so that models that agree exactly leave C invertible.


@dataclass(frozen=True)
class Design:
    """An estimator's groups of models, their sample counts, and the rule for their weights.

    Attributes:
        rule: `nested` for the control variates of multifidelity Monte Carlo, `differences` for the
            weights 1 and −1 of multilevel Monte Carlo, or `blue` for the best linear unbiased
            estimator. A rule gives weights for any output, from that output's moments.
    """

    groups: tuple[Members, ...]
    counts: tuple[int, ...]
    rule: Literal["nested", "differences", "blue"]

    def cost(self, costs: Sequence[float]) -> float:
        """The cost of all samples, given the cost of one evaluation of each model."""
        return math.sumprod(self.counts, group_costs(self.groups, costs))

    def weights(self, moments: Moments) -> np.ndarray:
        """The weights w_gk for values divided by their standard deviation, shape (groups, models).

        Moments stacked over several outputs add a leading axis.
        """
        matrix, size = moments.matrix, moments.std.shape[-1]
        weights = np.zeros((*matrix.shape[:-2], len(self.groups), size))
        member, counts = _membership(self.groups, size), np.array(self.counts, float)
        if self.rule == "nested":
            # α_j (mean over m_j − mean over m_{j−1}), where group j holds samples m_{j−1} to m_j.
            samples = member * counts[:, None]
            first_models = np.array([group[0] for group in self.groups])
            earlier = samples * (first_models[:, None] != range(size))
            alpha = matrix[..., 0, :] / matrix.diagonal(axis1=-2, axis2=-1)
            weights = alpha[..., None, :] * (_column_shares(samples) - _column_shares(earlier))
        elif self.rule == "differences":
            scale = moments.scale
            inverse = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
            for g, group in enumerate(self.groups):
                for sign, k in zip((1, -1), group, strict=False):
                    weights[..., g, k] = sign * inverse[..., k]
        else:
            precisions = group_precisions(matrix, self.groups)
            multipliers = blue_multipliers(precisions, counts)[..., None, :, None]
            weights = counts[:, None] * (precisions @ multipliers)[..., 0]
        # Restore each model's sum of weights in its largest group, so that round-off in an
        # ill-conditioned solve may cost variance, but never bias.
        excess = weights.sum(axis=-2) - (np.arange(size) == 0)
        weights[..., np.argmax(member * counts[:, None], axis=0), range(size)] -= excess
        return weights

    def sample_variances(self, moments: Moments) -> np.ndarray:
        """w_gᵀ C w_g, the variance of one weighted sample of each group, shape (..., groups)."""
        weights = self.weights(moments)
        return np.maximum(np.sum(weights @ moments.matrix * weights, axis=-1), 0)

    def output_variances(self, moments: Moments) -> np.ndarray:
        """The estimator's variance for each output of stacked moments, in its own σ_1²."""
        return np.sum(self.sample_variances(moments) / np.array(self.counts, float), axis=-1)

    def variance(self, moments: Moments) -> float:
        """The estimator's variance for one output, in units of σ_1²."""
        return float(self.output_variances(moments))


def _membership(groups: Sequence[Members], size: int) -> np.ndarray:
    """Whether group g holds model k, shape (groups, `size` models)."""
    member = np.zeros((len(groups), size), bool)
    for g, group in enumerate(groups):
        member[g, list(group)] = True
    return member


def _column_shares(counts: np.ndarray) -> np.ndarray:
    """Each entry over the sum of its column. A column of zeros stays zero."""
    totals = counts.sum(axis=0)
    return counts / (totals + (totals == 0))


def group_costs(groups: Sequence[Members], costs: Sequence[float]) -> list[float]:
    """The cost of one sample of each group, which is the sum of its models' costs."""
    return [sum(costs[k] for k in group) for group in groups]


def nested_groups(chain: Sequence[int]) -> tuple[Members, ...]:
    """The groups of nested sampling: (0, 2, 3) gives (0, 2, 3), (2, 3) and (3,)."""
    return tuple(tuple(chain[j:]) for j in range(len(chain)))


def samples_per_model(groups: Sequence[Members], counts: Sequence[int]) -> Counter[int]:
    """Each model's samples, summed over the groups that hold it."""
    totals = Counter[int]()
    for group, count in zip(groups, counts, strict=True):
        totals.update(dict.fromkeys(group, count))
    return totals


def without_round_off(variance: float) -> float:
    """The variance to ten digits, so that designs that differ only by round-off tie."""
    return float(f"{variance:.9e}")


def group_precisions(matrix: np.ndarray, groups: Sequence[Members]) -> np.ndarray:
    """Each group's inverse covariance C_g⁻¹, padded with zeros to (..., groups, models, models)."""
    member, identity = _membership(groups, matrix.shape[-1]), np.eye(matrix.shape[-1])
    inside, jittered = member[:, :, None] & member[:, None, :], matrix + _JITTER * identity
    return np.linalg.inv(np.where(inside, jittered[..., None, :, :], identity)) * inside


def blue_multipliers(precisions: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The Lagrange multipliers λ = Ψ⁻¹ e_1 with Ψ = Σ_g n_g C_g⁻¹, shape (..., models).

    The best linear unbiased estimator has the weights w_g = n_g C_g⁻¹ λ and the variance λ_1
    (Schaden and Ullmann, 2020).
    """
    *stack, _, size, _ = precisions.shape
    identity = np.eye(size)
    psi = (counts @ precisions.reshape(*stack, len(counts), -1)).reshape(*stack, size, size)
    psi += identity * (psi == 0)  # A model that is in no group would make Ψ singular.
    return np.linalg.solve(psi, identity[:, :1])[..., 0]


@dataclass(frozen=True)
class CountConstraints:
    """Constraints on the sample counts of a design's groups. The defaults ask only for n_g ≥ 1.

    Attributes:
        multiple_of: Every count is a multiple of this: 1, or the scramblings of Sobol points.
        min_count: The fewest samples of each group but the first.
        min_first_count: The fewest samples of the first group, which holds the fine model.
    """

    multiple_of: int = 1
    min_count: int = 1
    min_first_count: int = 1

    def allocate(
        self, proportions: Sequence[float], prices: Sequence[float], budget: float
    ) -> tuple[int, ...] | None:
        """Admissible counts near the proportions, or None if the minimum counts exceed the budget.

        `prices` holds the cost of one sample of each group.
        """
        price, share = np.array(prices), np.maximum(proportions, 1e-300)
        minima = np.array([self.min_first_count, *[self.min_count] * (len(price) - 1)])
        if minima @ price > budget * ROUND_OFF_SLACK:
            return None
        counts, remaining = [0] * len(price), budget
        # Groups that fall short of their minimum are settled first, then the most expensive. What
        # rounding saves on one group passes to the rest.
        waiting = sorted(range(len(price)), key=lambda g: -price[g])
        while waiting:
            ideal = share * remaining / (share[waiting] @ price[waiting])
            g = next((g for g in waiting if ideal[g] < minima[g]), waiting[0])
            counts[g] = max(int(minima[g]), self.round_down(ideal[g]))
            remaining -= counts[g] * price[g]
            waiting.remove(g)
        return tuple(counts)

    def round_down(self, count: float) -> int:
        """Round down to a multiple of `multiple_of`, regardless of the minimum counts.

        Sobol points are balanced in blocks of 2^k, so each scrambling gets at most 15 such blocks.
        """
        multiples = math.floor(count / self.multiple_of * ROUND_OFF_SLACK)
        if self.multiple_of > 1:
            low_bits = max(multiples.bit_length() - 4, 0)
            multiples = multiples >> low_bits << low_bits
        return multiples * self.multiple_of

    def round_up(self, count: float) -> int:
        """Round up to the next of the counts that `round_down` can return."""
        multiples = math.ceil(count / self.multiple_of)
        block = 1 << max(multiples.bit_length() - 4, 0) if self.multiple_of > 1 else 1
        return -(-multiples // block) * block * self.multiple_of
