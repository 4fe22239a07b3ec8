"""The convolution on scattered nodes: cubic B-splines to a lattice, an FFT, and back."""

import functools
import math

import numpy as np
import scipy.fft
import scipy.sparse

from fem.convolution.assembled import assembled_convolution
from fem.kernels import FINENESS, PRODUCT_ERROR, Kernel
from fem.space import Space
from meshes.runtime import PETSc

_ROWS = 12  # Of each kind that is checked.
_LATTICE_COST = 20  # Of a lattice point, in entries of a sparse matrix.
_SMALL = 2_000_000  # Entries of a C that is too cheap to give up its exactness.
_MOST_POINTS = 60_000_000


class Interpolated:
    """The context of the Python matrix C̃ = S G Sᵀ m̂, which like C is symmetric but for m̂.

    S holds the B-splines of a lattice at the nodes. G convolves on the lattice with the
    coefficients that make γ̃(x, y) interpolate γ(x − y) in both of its arguments.
    """

    def __init__(self, space: Space, gamma: Kernel, width: float) -> None:
        self._x, self._mass, self._gamma = space.x, space.whole_mass, gamma
        self._shape = _shape(space.x, gamma, width)
        self._splines = _splines((space.x - space.x.min(axis=0)) / width, self._shape)
        self._spread = self._splines.T
        steps = [np.minimum(np.arange(n), n - np.arange(n)) for n in self._shape]
        r = width * np.sqrt(sum(k**2 for k in np.ix_(*steps)))
        # The jump at the cutoff is spread over a cell, so that the lattice keeps its integral.
        share = np.clip(0.5 + (gamma.cutoff - r) / width, 0, 1)
        spectrum = scipy.fft.rfftn(share * gamma(np.minimum(r, gamma.cutoff))).real
        splines = [(2 + np.cos(2 * np.pi * np.arange(n) / n)) / 3 for n in self._shape]
        splines[-1] = splines[-1][: spectrum.shape[-1]]
        self._spectrum = spectrum / functools.reduce(np.multiply.outer, splines) ** 2

    def _apply(self, charges: np.ndarray) -> np.ndarray:
        waves = scipy.fft.rfftn((self._spread @ charges).reshape(self._shape))
        waves *= self._spectrum
        return self._splines @ scipy.fft.irfftn(waves, self._shape, overwrite_x=True).ravel()

    def mult(self, matrix: PETSc.Mat, u: PETSc.Vec, product: PETSc.Vec) -> None:
        product.array_w[:] = self._apply(self._mass * u.array_r)

    def row_error(self, i: int) -> float:
        """Σⱼ |C̃ᵢⱼ − Cᵢⱼ| / c_γ: the most that this row errs by for any |u| ≤ 1."""
        unit = np.zeros(len(self._x))
        unit[i] = 1
        exact = self._gamma(np.linalg.norm(self._x - self._x[i], axis=1))
        return float(np.abs(self._apply(unit) - exact) @ self._mass) / self._gamma.integral()


def scattered_convolution(space: Space, gamma: Kernel) -> tuple[PETSc.Mat, str]:
    """C on one rank, and in a few words how it acts. The caller destroys it.

    It takes the coarsest lattice that keeps `PRODUCT_ERROR`, in rows from all over the mesh and
    from where it is coarsest. It is assembled if that is cheaper than such a lattice.
    """
    from scipy.spatial import KDTree

    x, count = space.x, len(space.x)
    near = KDTree(x).query_ball_point(x[:: count // 200 + 1], gamma.cutoff, return_length=True)
    entries = count * near.mean()
    heaviest = np.argsort(-(space.mass / space.mass.max()).round(6), kind="stable")[:_ROWS]
    rows = [*np.linspace(0, count - 1, _ROWS).astype(int), *heaviest]
    width = gamma.cutoff / FINENESS
    while gamma.fades and entries > _SMALL:
        points = math.prod(_shape(x, gamma, width))
        if points > _MOST_POINTS or _LATTICE_COST * points + 2 * 4**space.dim * count > entries:
            break
        action = Interpolated(space, gamma, width)
        if all(action.row_error(i) <= PRODUCT_ERROR for i in rows):
            matrix = PETSc.Mat().createPython((count, count), action, comm=space.comm)
            matrix.setUp()
            return matrix, f"C is interpolated within {PRODUCT_ERROR:g} c_γ"
        width /= math.sqrt(2)
    return assembled_convolution(space, gamma), "C is assembled"


def _shape(x: np.ndarray, gamma: Kernel, width: float) -> tuple[int, ...]:
    """A period with which the two ends of an axis are out of each other's reach."""
    lengths = np.ceil((np.ptp(x, axis=0) + gamma.cutoff) / width - 1e-6) + 6
    return tuple(scipy.fft.next_fast_len(int(n), real=True) for n in lengths)


def _splines(places: np.ndarray, shape: tuple[int, ...]) -> scipy.sparse.csr_array:
    count = len(places)
    values, columns = np.ones((count, 1)), np.zeros((count, 1), dtype=np.int32)
    for place, length in zip(places.T, shape, strict=True):
        first = place.astype(np.int32)
        t, s = place - first, 1 - (place - first)
        weights = np.stack([s**3, 4 - 3 * t**2 * (1 + s), 4 - 3 * s**2 * (1 + t), t**3], axis=1) / 6
        lines = first[:, None] + np.arange(4, dtype=np.int32)
        values = (values[:, :, None] * weights[:, None]).reshape(count, -1)
        columns = (columns[:, :, None] * length + lines[:, None]).reshape(count, -1)
    starts = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
    size = (count, math.prod(shape))
    return scipy.sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=size)
