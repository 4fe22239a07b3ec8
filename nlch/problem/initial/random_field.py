"""A Gaussian random field on a box, by a Karhunen-Loève expansion that is the same on any mesh."""

import functools
import math

import numpy as np
from threadpoolctl import threadpool_limits

from mfmc import InputError

# The modes are stored as cubic splines on a uniform grid of knots.
_KNOTS_PER_LENGTH = 4  # Per correlation length.
_MIN_CELLS_PER_SIDE = 16
_MAX_CELLS = {1: 4000, 2: 3000**2, 3: 260**3}  # By dimension.
_PADDING_KNOTS = 6  # Beyond each end, so that the splines' boundary error dies out before the box.
# Modes below this fraction of an axis's largest variance are dropped.
_MIN_RELATIVE_VARIANCE = 1e-7


class GaussianField:
    """A Gaussian random field with mean 0 and covariance exp(−|x − y|² / length²).

    The field is Σ √λₖ zₖ φₖ(x), with the covariance's eigenvalues λₖ in falling order, its
    eigenfunctions φₖ and standard normal weights zₖ. The covariance is a product over the axes, and
    so are its modes. Beyond the `box`, shape (2, dim), the field is mirrored, or wraps on a
    periodic axis.
    """

    def __init__(self, box: np.ndarray, length: float, periodic: list[bool]) -> None:
        self._low, self._sides, self._periodic = box[0], box[1] - box[0], np.array(periodic)
        spans = self._sides / length
        self._cells = np.maximum(np.ceil(_KNOTS_PER_LENGTH * spans - 1e-6), _MIN_CELLS_PER_SIDE)
        if self._cells.prod() > _MAX_CELLS[len(spans)] or self._cells.max() > _MAX_CELLS[1]:
            raise InputError(
                f"initial.length = {length:g} is too short for a field over "
                f"{' × '.join(f'{side:g}' for side in self._sides)}; raise it, or take "
                'initial.kind = "noise"'
            )
        with threadpool_limits(1):  # The last digits would depend on the number of threads.
            axes = list(map(_axis_modes, spans, self._cells.astype(int), periodic))
        self._splines = [splines for _, splines in axes]
        variances = functools.reduce(np.multiply.outer, [values for values, _ in axes])
        # Rounded, so that the unit of length cannot reorder modes of equal variance.
        self._order = np.argsort(-np.log(variances).round(6), axis=None, kind="stable")
        self._shape = variances.shape

    def __call__(self, x: np.ndarray, leading: list[float], seed: int) -> np.ndarray:
        """The field at the points x, shape (n, dim).

        `leading` holds the weights of the first modes, and `seed` draws those of all the others.
        """
        from scipy.ndimage import map_coordinates

        weights = np.empty(len(self._order))
        weights[self._order] = np.random.default_rng(seed).standard_normal(len(weights))
        weights[self._order[: len(leading)]] = leading[: len(weights)]
        knots = weights.reshape(self._shape)
        for splines in self._splines:
            knots = np.tensordot(knots, splines, axes=(0, 1))
        position = (x - self._low) / self._sides
        position = np.where(self._periodic, position % 1, 1 - np.abs(position % 2 - 1))
        return map_coordinates(
            knots, (position * self._cells + _PADDING_KNOTS).T, order=3, prefilter=False
        )


def _axis_modes(span: float, cells: int, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """The Karhunen-Loève modes of one axis that is `span` correlation lengths long.

    Returns the eigenvalues λₖ, and the cubic B-spline coefficients of √λₖ φₖ, shape (knots, modes).
    On a periodic axis the modes are Fourier modes.
    """
    from scipy.ndimage import spline_filter1d

    knots = np.arange(-_PADDING_KNOTS, cells + _PADDING_KNOTS + 1) / cells
    if periodic:
        wavenumbers = np.arange(1, 2 * math.ceil(2 * span) + 2) // 2  # 0, 1, 1, 2, 2, ...
        spectrum = np.exp(-((np.pi * wavenumbers / span) ** 2))
        variances = spectrum / spectrum.sum()
        angles = 2 * np.pi * np.outer(knots, wavenumbers) - np.pi / 2 * (
            np.arange(len(wavenumbers)) % 2
        )
        kept = variances > _MIN_RELATIVE_VARIANCE * variances[0]
        modes = (np.cos(angles) * np.sqrt(variances * np.where(wavenumbers, 2, 1)))[:, kept]
    else:
        # Nyström's method with the midpoint rule.
        midpoints = (np.arange(cells) + 0.5) / cells
        values, vectors = np.linalg.eigh(np.exp(-((span * (midpoints[:, None] - midpoints)) ** 2)))
        values, vectors = values[::-1], vectors[:, ::-1] * np.sign(vectors[0, ::-1])
        variances, kept = values / cells, values > _MIN_RELATIVE_VARIANCE * values[0]
        covariance = np.exp(-((span * (knots[:, None] - midpoints)) ** 2))
        modes = covariance @ (vectors[:, kept] / np.sqrt(values[kept]))
    return variances[kept], spline_filter1d(modes, order=3, axis=0)
