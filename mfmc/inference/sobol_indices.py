"""Sobol indices from pick-freeze rows on several levels.

With a and b an output's values at A and B, less a fixed centre, and c that at A with some inputs
from B, the variance that these inputs cause is

    alone:  E[b (c − a)]        in total:  E[(c − a)²] / 2

Each mean, like those that give the whole variance, is a sum over levels. An index is their ratio.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfmc.inputs.streams import SCRAMBLINGS
from mfmc.results.sensitivity import Index

type Pair = tuple[np.ndarray, np.ndarray]
"""A level's predictor and that of the next, or zeros, both of shape (rows, 2 + indices)."""


@dataclass(frozen=True)
class Shares:
    """`doubt` is the relative standard error of the variance."""

    first: list[Index]
    total: list[Index]
    std: float
    doubt: float


def _products(values: np.ndarray) -> np.ndarray:
    a, b, change = values[:, :1], values[:, 1:2], values[:, 2:] - values[:, :1]
    return np.hstack([(a + b) / 2, (a**2 + b**2) / 2, b * change, change**2 / 2])


def shares(levels: Sequence[Pair]) -> Shares | None:
    """None if the estimate of the variance is not positive."""
    scale = float(np.abs(levels[0][0]).max())
    terms = [_products(upper / scale) - _products(lower / scale) for upper, lower in levels]
    means = np.sum([term.mean(axis=0) for term in terms], axis=0)
    # The square of an estimated mean is too large by its variance.
    variance = means[1] - means[0] ** 2 + _variances([term[:, :1] for term in terms]).sum()
    if not 0 < variance < math.inf:
        return None
    values = means[2:] / variance
    # To first order, the error of a ratio is that of the mean of these.
    wholes = [(term[:, 1:2] - 2 * means[0] * term[:, :1]) / variance for term in terms]
    errors = [t[:, 2:] / variance - values * w for t, w in zip(terms, wholes, strict=True)]
    found = [
        Index(value, (value - half, value + half))
        for value, half in zip(values.tolist(), _half_widths(errors).tolist(), strict=True)
    ]
    count, doubt = len(found) // 2, math.sqrt(_variances(wholes).sum())
    return Shares(found[:count], found[count:], scale * math.sqrt(variance), doubt)


def _variances(terms: Sequence[np.ndarray]) -> np.ndarray:
    """Of each level's means, from its independent scramblings: shape (levels, columns)."""
    means = [term.reshape(-1, SCRAMBLINGS, term.shape[1]).mean(axis=0) for term in terms]
    return np.var(means, axis=1, ddof=1) / SCRAMBLINGS


def _half_widths(errors: Sequence[np.ndarray]) -> np.ndarray:
    """Student's, with Welch's degrees of freedom, which are fewer where a few rows dominate."""
    from scipy.special import stdtrit

    parts = _variances(errors)
    whole = parts.sum(axis=0)
    inverse = np.zeros_like(whole)
    for error, part in zip(errors, parts, strict=True):
        squares = (error - error.mean(axis=0)) ** 2
        weights = squares / np.maximum(squares.sum(axis=0), 1e-300)
        excess = np.maximum((weights**2).sum(axis=0) - 3 / len(error), 0)
        inverse += (part / np.maximum(whole, 1e-300)) ** 2 * (1 / (SCRAMBLINGS - 1) + excess / 2)
    return np.asarray(stdtrit(1 / np.maximum(inverse, 1e-3), 0.975) * np.sqrt(whole))
