"""The form that all estimators share.

Group g evaluates its models on n_g inputs of its own. The estimate is

    Σ_g Σ_{k ∈ g} w_gk · (mean of model k in group g)

and is unbiased if Σ_g w_gk is 1 for the fine model and 0 for every other. With C the covariance
of the models, its variance is Σ_g w_gᵀ C w_g / n_g.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mfmc.design.moments import Moments
from mfmc.design.subsets import SLACK

type Members = tuple[int, ...]

_JITTER = 1e-12  # Keeps the covariance of models that agree exactly invertible.


@dataclass(frozen=True)
class Design:
    """Groups, their counts, and the rule that gives their weights for any output."""

    groups: tuple[Members, ...]
    counts: tuple[int, ...]
    rule: Literal["nested", "differences", "blue"]

    def cost(self, costs: Sequence[float]) -> float:
        return math.sumprod(self.counts, group_costs(self.groups, costs))

    def weights(self, moments: Moments) -> np.ndarray:
        """On standardised values, shape (groups, models), after any axis of stacked moments."""
        matrix, size = moments.matrix, moments.std.shape[-1]
        weights = np.zeros((*matrix.shape[:-2], len(self.groups), size))
        member, counts = _members(self.groups, size), np.array(self.counts, float)
        if self.rule == "nested":
            # α_j (mean over m_j − mean over m_{j−1}), where group j holds samples m_{j−1} to m_j.
            own = member * counts[:, None]
            earlier = own * (np.array([group[0] for group in self.groups])[:, None] != range(size))
            alpha = matrix[..., 0, :] / matrix.diagonal(axis1=-2, axis2=-1)
            weights = alpha[..., None, :] * (_shares(own) - _shares(earlier))
        elif self.rule == "differences":
            scale = moments.scale
            inverse = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
            for g, group in enumerate(self.groups):
                for sign, k in zip((1, -1), group, strict=False):
                    weights[..., g, k] = sign * inverse[..., k]
        else:
            precisions = precision(matrix, self.groups)
            lam = multipliers(precisions, counts)[..., None, :, None]
            weights = counts[:, None] * (precisions @ lam)[..., 0]
        # Round-off in an ill-conditioned solve may cost variance, but never bias.
        excess = weights.sum(axis=-2) - (np.arange(size) == 0)
        weights[..., np.argmax(member * counts[:, None], axis=0), range(size)] -= excess
        return weights

    def spreads(self, moments: Moments) -> np.ndarray:
        """w_gᵀ C w_g for each group."""
        weights = self.weights(moments)
        return np.maximum(np.sum(weights @ moments.matrix * weights, axis=-1), 0)

    def variances(self, moments: Moments) -> np.ndarray:
        """For each of the stacked moments."""
        return np.sum(self.spreads(moments) / np.array(self.counts, float), axis=-1)

    def variance(self, moments: Moments) -> float:
        """In units of σ_1²."""
        return float(self.variances(moments))


def _members(groups: Sequence[Members], size: int) -> np.ndarray:
    member = np.zeros((len(groups), size), bool)
    for g, group in enumerate(groups):
        member[g, list(group)] = True
    return member


def _shares(counts: np.ndarray) -> np.ndarray:
    totals = counts.sum(axis=0)
    return counts / (totals + (totals == 0))


def group_costs(groups: Sequence[Members], costs: Sequence[float]) -> list[float]:
    return [sum(costs[k] for k in group) for group in groups]


def nested_groups(chain: Sequence[int]) -> tuple[Members, ...]:
    return tuple(tuple(chain[j:]) for j in range(len(chain)))


def samples_per_model(groups: Sequence[Members], counts: Sequence[int]) -> Counter[int]:
    totals = Counter[int]()
    for group, count in zip(groups, counts, strict=True):
        totals.update(dict.fromkeys(group, count))
    return totals


def comparable(variance: float) -> float:
    return float(f"{variance:.9e}")


def precision(matrix: np.ndarray, groups: Sequence[Members]) -> np.ndarray:
    """The inverse covariance of each group, padded with zeros: shape (groups, models, models)."""
    member, identity = _members(groups, matrix.shape[-1]), np.eye(matrix.shape[-1])
    inside, padded = member[:, :, None] & member[:, None, :], matrix + _JITTER * identity
    return np.linalg.inv(np.where(inside, padded[..., None, :, :], identity)) * inside


def multipliers(precisions: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """λ = Ψ⁻¹ e_1 with Ψ = Σ_g n_g C_g⁻¹. The best linear unbiased estimator has variance λ_1."""
    *stack, _, size, _ = precisions.shape
    identity = np.eye(size)
    psi = (counts @ precisions.reshape(*stack, len(counts), -1)).reshape(*stack, size, size)
    psi += identity * (psi == 0)  # A model in no group.
    return np.linalg.solve(psi, identity[:, :1])[..., 0]


@dataclass(frozen=True)
class Limits:
    """Counts are multiples of `unit`; at least `fine` for the first group, `least` for others."""

    unit: int = 1
    least: int = 1
    fine: int = 1

    def round(
        self, shares: Sequence[float], costs: Sequence[float], budget: float
    ) -> tuple[int, ...] | None:
        """Counts near the proportions `shares` within the budget, or None if there are none."""
        price, share = np.array(costs), np.maximum(shares, 1e-300)
        floors = np.array([self.fine, *[self.least] * (len(price) - 1)])
        if floors @ price > budget * SLACK:
            return None
        counts, left = [0] * len(price), budget
        # Those that fall short of their floors go first, then the dearest. What rounding saves
        # on one group passes to the rest.
        waiting = sorted(range(len(price)), key=lambda g: -price[g])
        while waiting:
            ideal = share * left / (share[waiting] @ price[waiting])
            g = next((g for g in waiting if ideal[g] < floors[g]), waiting[0])
            counts[g] = max(int(floors[g]), self.down(ideal[g]))
            left -= counts[g] * price[g]
            waiting.remove(g)
        return tuple(counts)

    def down(self, count: float) -> int:
        units = math.floor(count / self.unit * SLACK)
        if self.unit > 1:  # Sobol points are balanced in runs of 2^k; allow up to 15 such runs.
            spare = max(units.bit_length() - 4, 0)
            units = units >> spare << spare
        return units * self.unit

    def up(self, count: float) -> int:
        units = math.ceil(count / self.unit)
        run = 1 << max(units.bit_length() - 4, 0) if self.unit > 1 else 1
        return -(-units // run) * run * self.unit
