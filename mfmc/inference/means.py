"""The estimator that all methods share: a weighted sum of sample means, and its standard error.

The models of group g are evaluated on the same n_g inputs, and the groups are independent. With the
weights w and the value f_k of model k,

    y_g       = Σ_k w_gk f_k
    estimate  = Σ_g (sample mean of y_g)
    variance  = Σ_g (estimated variance of that sample mean)

Model 0 is the high-fidelity ("fine") model, whose mean is wanted. The others are its surrogates.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mfmc.design.groups import Members
from mfmc.inputs.streams import SCRAMBLINGS

FEW_SAMPLES = 10
"""The fewest samples whose sample variance is trusted. A smaller group also uses the pilot's."""

# The factor beyond which the variances of the pilot and the main samples disagree. A heuristic.
_VARIANCE_MISMATCH = 3.0


@dataclass(frozen=True)
class Term:
    """One group's contribution to an estimate.

    Attributes:
        mean: The sample mean of the group's weighted values.
        variance: The estimated variance of `mean`, not that of a single sample.
        dof: The degrees of freedom of `variance`.
    """

    mean: float
    variance: float
    dof: float


@dataclass(frozen=True)
class Mean:
    """An estimate of a mean, as the sum of independent terms, one for each group."""

    terms: tuple[Term, ...]

    @property
    def value(self) -> float:
        return math.fsum(term.mean for term in self.terms)

    @property
    def stderr(self) -> float:
        return math.sqrt(sum(term.variance for term in self.terms))

    @property
    def dof(self) -> float:
        """The effective degrees of freedom of the variance, by the Welch-Satterthwaite equation.

        With the terms' variances v_g and degrees of freedom ν_g, ν = (Σ v_g)² / Σ (v_g² / ν_g).
        """
        total = sum(term.variance for term in self.terms)
        if not total:
            return self.terms[0].dof
        return 1 / sum((term.variance / total) ** 2 / term.dof for term in self.terms)

    @property
    def t_quantile(self) -> float:
        """The 97.5% quantile of Student's t: half the 95% interval, in standard errors."""
        from scipy.special import stdtrit

        return float(stdtrit(self.dof, 0.975))


@dataclass(frozen=True)
class Samples:
    """The sampled values of one output, group by group.

    Attributes:
        groups: The indices of the models in each group.
        values: The main samples. `values[g]` has shape (samples of group g, len(groups[g])).
        sobol: Whether the inputs were Sobol points. Sample i then belongs to the scrambling
            i % `SCRAMBLINGS`, and every count is a multiple of `SCRAMBLINGS`.
        pilot: The pilot's values, shape (pilot samples, models), or None if there was no pilot.
    """

    groups: tuple[Members, ...]
    values: tuple[np.ndarray, ...]
    sobol: bool = False
    pilot: np.ndarray | None = None

    @property
    def fine(self) -> np.ndarray:
        """The high-fidelity model's main samples from all groups, shape (samples,)."""
        pairs = zip(self.groups, self.values, strict=True)
        return np.concatenate([values[:, group.index(0)] for group, values in pairs if 0 in group])

    @property
    def fine_with_pilot(self) -> np.ndarray:
        """Every value of the high-fidelity model: its main samples, then its pilot samples."""
        return self.fine if self.pilot is None else np.r_[self.fine, self.pilot[:, 0]]

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """A copy with the elementwise `function` applied to the main and the pilot values."""
        pilot = None if self.pilot is None else function(self.pilot)
        return replace(self, values=tuple(map(function, self.values)), pilot=pilot)

    def mean(self, weights: np.ndarray) -> Mean:
        """The weighted sum of the sample means, for `weights` of shape (groups, models)."""
        terms = []
        for group, values, row in zip(self.groups, self.values, weights, strict=True):
            w = row[list(group)]
            pilot = None if self.pilot is None else (self.pilot[:, group] * w).sum(axis=1)
            terms.append(_group_term((values * w).sum(axis=1), pilot, len(group), sobol=self.sobol))
        return Mean(tuple(terms))


def _sample_variance(y: np.ndarray) -> float:
    # Shifting by a sample makes the variance of equal values exactly zero.
    return float(np.var(y - y[0], ddof=1)) if len(y) > 1 else 0.0


def _group_term(y: np.ndarray, pilot: np.ndarray | None, models: int, *, sobol: bool) -> Term:
    """The sample mean of a group's weighted values `y`, with its variance and degrees of freedom.

    The variance comes from independent replicates: the n samples themselves, or on Sobol points the
    means of the scramblings (randomised quasi-Monte Carlo). An excess kurtosis κ > 0 makes a sample
    variance less certain, and lowers the degrees of freedom to

        1 / ν = 1 / (replicates − 1) + κ / (2 n)

    `pilot` is the same weighted sum of the group's `models` models on the m pilot samples. The two
    sample variances are pooled if the pilot's is the larger: by any margin for n < `FEW_SAMPLES`,
    and otherwise by more than the factor `_VARIANCE_MISMATCH`.
    """
    n, sample_variance = len(y), _sample_variance(y)
    replicates = y.reshape(-1, SCRAMBLINGS).mean(axis=0) if sobol else y
    variance, dof = _sample_variance(replicates) / len(replicates), float(len(replicates) - 1)
    if sample_variance:
        # A variance that rests on k rare jumps is as uncertain as one with 2k degrees of freedom.
        excess_kurtosis = float(np.mean(np.square(np.square(y - y.mean()) / sample_variance))) - 3
        dof = 1 / (1 / dof + max(excess_kurtosis, 0) / (2 * n))
    if pilot is not None:
        # The weights were fitted to the pilot, so its variance is biased low, and is inflated.
        m = len(pilot)
        pilot_variance = _sample_variance(pilot) * ((m - 1) / max(m - models, 1)) ** 2
        if pilot_variance > (1 if n < FEW_SAMPLES else _VARIANCE_MISMATCH) * sample_variance:
            variance += (pilot_variance - sample_variance) * (m - 1) / (m + n - 2) / n
        if n < FEW_SAMPLES and sample_variance <= _VARIANCE_MISMATCH * pilot_variance:
            # A pilot that the few samples do not contradict makes the variance more certain.
            dof += min(m - 1, FEW_SAMPLES)
    mean = float(y[0] + np.mean(y - y[0]))
    return Term(mean, variance, max(dof, 1))
