"""The form that all estimators share.

Group g evaluates its models on n_g inputs of its own. The estimate is

    Σ_g Σ_{k ∈ g} w_gk · (mean of model k in group g)

and is unbiased if Σ_g w_gk is 1 for the fine model and 0 for every other. With C the covariance
of the models, its variance is Σ_g w_gᵀ C w_g / n_g.
"""

import math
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
        """On standardised values, shape (groups, models)."""
        weights = np.zeros((len(self.groups), len(moments.std)))
        member = np.array([np.isin(range(len(moments.std)), group) for group in self.groups])
        counts = np.array(self.counts, float)
        if self.rule == "nested":
            # α_j (mean over m_j − mean over m_{j−1}), where group j holds samples m_{j−1} to m_j.
            totals = counts @ member
            for k in np.flatnonzero(totals).tolist():
                alpha = moments.matrix[0, k] / moments.matrix[k, k]
                weights[:, k] = alpha * member[:, k] * counts / totals[k]
                if k:
                    earlier = member[:, k] & np.array([group[0] != k for group in self.groups])
                    weights[:, k] -= alpha * earlier * counts / (counts @ earlier)
        elif self.rule == "differences":
            for g, group in enumerate(self.groups):
                for sign, k in zip((1, -1), group, strict=False):
                    weights[g, k] = sign / moments.scale[k] if moments.scale[k] else 0
        else:
            precisions = precision(moments.matrix, self.groups)
            weights = counts[:, None] * (precisions @ multipliers(precisions, counts))
        # Round-off in an ill-conditioned solve may cost variance, but never bias.
        excess = weights.sum(axis=0) - (np.arange(weights.shape[1]) == 0)
        weights[np.argmax(member * counts[:, None], axis=0), range(len(excess))] -= excess
        return weights

    def variance(self, moments: Moments) -> float:
        """In units of σ_1²."""
        weights = self.weights(moments)
        each = np.einsum("gj,jk,gk->g", weights, moments.matrix, weights)
        return float(np.sum(np.maximum(each, 0) / np.array(self.counts, float)))


def group_costs(groups: Sequence[Members], costs: Sequence[float]) -> list[float]:
    return [sum(costs[k] for k in group) for group in groups]


def precision(matrix: np.ndarray, groups: Sequence[Members]) -> np.ndarray:
    """The inverse covariance of each group, padded with zeros: shape (groups, models, models)."""
    member = np.zeros((len(groups), len(matrix)), bool)
    for g, group in enumerate(groups):
        member[g, list(group)] = True
    inside, identity = member[:, :, None] & member[:, None, :], np.eye(len(matrix))
    return np.linalg.inv(np.where(inside, matrix + _JITTER * identity, identity)) * inside


def multipliers(precisions: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """λ = Ψ⁻¹ e_1 with Ψ = Σ_g n_g C_g⁻¹. The best linear unbiased estimator has variance λ_1."""
    size = precisions.shape[1]
    psi = (counts @ precisions.reshape(len(counts), -1)).reshape(size, size)
    psi += np.diag(psi.diagonal() == 0)  # A model in no group.
    return np.linalg.solve(psi, np.eye(size)[0])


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
