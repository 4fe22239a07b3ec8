"""Multifidelity estimates of first-order and total Sobol indices, by the pick-freeze method.

A pick-freeze row holds an output's values, less a fixed centre. The values a and b are those at two
independent inputs A and B. For each Sobol index, a value c is that at A with the index's inputs
taken from B. The partial variances are

    first-order   E[b (c − a)]       (Saltelli et al., 2010)
    total         E[(c − a)²] / 2    (Jansen, 1999)

An index is a partial variance over the output's variance. Each of these means is a telescoping sum
over levels of cheaper and cheaper predictors, which act as control variates (Qian et al., 2018).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfmc.inputs.streams import SCRAMBLINGS
from mfmc.results.sensitivity import Index

type LevelValues = tuple[np.ndarray, np.ndarray]
"""The values of a level's predictor and of the next cheaper one, on the level's pick-freeze rows.

Both have shape (rows, 2 + indices), with the columns a, b and each c. The last level's second array
is zero. Row i belongs to the Sobol scrambling i % `SCRAMBLINGS`.
"""


@dataclass(frozen=True)
class SobolEstimate:
    """The Sobol indices of one output.

    Attributes:
        first: The first-order indices, in the order of the columns c.
        total: The total indices, in the same order.
        std: The output's standard deviation.
        variance_relative_error: The relative standard error of the output's estimated variance.
    """

    first: list[Index]
    total: list[Index]
    std: float
    variance_relative_error: float


def _integrands(values: np.ndarray) -> np.ndarray:
    """The quantities whose means give the indices, for each row: shape (rows, 2 + 2 · indices).

    The columns estimate E[f], E[f²], each first-order variance, and each total variance.
    """
    a, b, change = values[:, :1], values[:, 1:2], values[:, 2:] - values[:, :1]
    return np.hstack([(a + b) / 2, (a**2 + b**2) / 2, b * change, change**2 / 2])


def estimate_indices(levels: Sequence[LevelValues]) -> SobolEstimate | None:
    """The first-order and total Sobol indices of one output, with their 95% intervals.

    `levels` starts with the high-fidelity model's. Returns None if the estimate of the output's
    variance is not positive and finite.
    """
    scale = float(np.abs(levels[0][0]).max())
    terms = [_integrands(upper / scale) - _integrands(lower / scale) for upper, lower in levels]
    means = np.sum([term.mean(axis=0) for term in terms], axis=0)
    # The square of an estimated mean is too large by its variance.
    variance = means[1] - means[0] ** 2 + _variances_of_means([term[:, :1] for term in terms]).sum()
    if not 0 < variance < math.inf:
        return None
    values = means[2:] / variance
    # The delta method: to first order, the relative error of the variance and the error of each
    # index are the errors of the means of these influence values.
    variance_influence = [(term[:, 1:2] - 2 * means[0] * term[:, :1]) / variance for term in terms]
    index_influence = [
        t[:, 2:] / variance - values * w for t, w in zip(terms, variance_influence, strict=True)
    ]
    indices = [
        Index(value, (value - half, value + half))
        for value, half in zip(values.tolist(), _half_widths(index_influence).tolist(), strict=True)
    ]
    count = len(indices) // 2
    first, total = indices[:count], indices[count:]
    variance_relative_error = math.sqrt(_variances_of_means(variance_influence).sum())
    return SobolEstimate(first, total, scale * math.sqrt(variance), variance_relative_error)


def _variances_of_means(terms: Sequence[np.ndarray]) -> np.ndarray:
    """The variance of each column's mean on each level, shape (levels, columns).

    `terms` holds an array (rows, columns) for each level. The variance is that between the means of
    the independent Sobol scramblings, over their number.
    """
    means = [term.reshape(-1, SCRAMBLINGS, term.shape[1]).mean(axis=0) for term in terms]
    return np.var(means, axis=1, ddof=1) / SCRAMBLINGS


def _half_widths(influences: Sequence[np.ndarray]) -> np.ndarray:
    """The half-width of each index's 95% interval, from each level's influence values.

    The interval is Student's t, with Welch-Satterthwaite degrees of freedom over the levels, up to
    1000. A level of n rows with the excess kurtosis κ > 0, where a few rows dominate, has only ν
    degrees of freedom: 1/ν = 1/(`SCRAMBLINGS` − 1) + κ/(2n).
    """
    from scipy.special import stdtrit

    level_variances = _variances_of_means(influences)
    variance = level_variances.sum(axis=0)
    inverse_dof = np.zeros_like(variance)
    for influence, level_variance in zip(influences, level_variances, strict=True):
        squares = (influence - influence.mean(axis=0)) ** 2
        weights = squares / np.maximum(squares.sum(axis=0), 1e-300)
        kurtosis_per_row = np.maximum((weights**2).sum(axis=0) - 3 / len(influence), 0)
        share = level_variance / np.maximum(variance, 1e-300)
        inverse_dof += share**2 * (1 / (SCRAMBLINGS - 1) + kurtosis_per_row / 2)
    return np.asarray(stdtrit(1 / np.maximum(inverse_dof, 1e-3), 0.975) * np.sqrt(variance))
