"""A Gaussian random field on a box, by its Karhunen-Loève modes, which no mesh enters."""

import functools
import math

import numpy as np
from threadpoolctl import threadpool_limits

from mfmc import InputError

_PER_LENGTH = 4  # Knots of the cubic splines that hold the modes.
_FEWEST = 16  # Cells between the knots of a side.
_MARGIN = 6  # Knots beyond each end, over which the error of the splines' own ends dies out.
_FAINTEST = 1e-7  # Of an axis's largest variance. Fainter modes are left out.
_MOST = {1: 4000, 2: 3000**2, 3: 260**3}


class GaussianField:
    """Mean 0 and covariance exp(−|x − y|² / length²). It is mirrored beyond the box.

    The covariance is a product over the axes, and so are its modes. A periodic axis wraps.
    """

    def __init__(self, box: np.ndarray, length: float, periodic: list[bool]) -> None:
        self._low, self._sides, self._periodic = box[0], box[1] - box[0], np.array(periodic)
        spans = self._sides / length
        self._cells = np.maximum(np.ceil(_PER_LENGTH * spans - 1e-6), _FEWEST)
        if self._cells.prod() > _MOST[len(spans)] or self._cells.max() > _MOST[1]:
            raise InputError(
                f"initial.length = {length:g} is too short for a field over "
                f"{' × '.join(f'{side:g}' for side in self._sides)}; raise it, or take "
                'initial.kind = "noise"'
            )
        with threadpool_limits(1):  # The last digits would depend on the number of threads.
            axes = list(map(_modes, spans, self._cells.astype(int), periodic))
        self._splines = [splines for _, splines in axes]
        variances = functools.reduce(np.multiply.outer, [own for own, _ in axes])
        # Rounded, so that the unit of length cannot reorder modes of equal variance.
        self._order = np.argsort(-np.log(variances).round(6), axis=None, kind="stable")
        self._shape = variances.shape

    def __call__(self, x: np.ndarray, leading: list[float], seed: int) -> np.ndarray:
        """At the points x, for these weights of the leading modes. The seed draws the others."""
        from scipy.ndimage import map_coordinates

        weights = np.empty(len(self._order))
        weights[self._order] = np.random.default_rng(seed).standard_normal(len(weights))
        weights[self._order[: len(leading)]] = leading[: len(weights)]
        knots = weights.reshape(self._shape)
        for splines in self._splines:
            knots = np.tensordot(knots, splines, axes=(0, 1))
        share = (x - self._low) / self._sides
        share = np.where(self._periodic, share % 1, 1 - np.abs(share % 2 - 1))
        return map_coordinates(knots, (share * self._cells + _MARGIN).T, order=3, prefilter=False)


def _modes(span: float, cells: int, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """On a side of `span` lengths: the variances, and the splines of the modes times their std."""
    from scipy.ndimage import spline_filter1d

    knots = np.arange(-_MARGIN, cells + _MARGIN + 1) / cells
    if periodic:
        waves = np.arange(1, 2 * math.ceil(2 * span) + 2) // 2  # 0, 1, 1, 2, 2, ...
        spectrum = np.exp(-((np.pi * waves / span) ** 2))
        variances = spectrum / spectrum.sum()
        angles = 2 * np.pi * np.outer(knots, waves) - np.pi / 2 * (np.arange(len(waves)) % 2)
        kept = variances > _FAINTEST * variances[0]
        modes = (np.cos(angles) * np.sqrt(variances * np.where(waves, 2, 1)))[:, kept]
    else:
        # Nyström's method, at the middles of the cells.
        middles = (np.arange(cells) + 0.5) / cells
        values, vectors = np.linalg.eigh(np.exp(-((span * (middles[:, None] - middles)) ** 2)))
        values, vectors = values[::-1], vectors[:, ::-1] * np.sign(vectors[0, ::-1])
        variances, kept = values / cells, values > _FAINTEST * values[0]
        covariance = np.exp(-((span * (knots[:, None] - middles)) ** 2))
        modes = covariance @ (vectors[:, kept] / np.sqrt(values[kept]))
    return variances[kept], spline_filter1d(modes, order=3, axis=0)
