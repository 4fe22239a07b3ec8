"""The convolution γ∗u on the nodes of an unstructured mesh, interpolated to a lattice.

As in particle-mesh methods, cubic B-splines spread the nodal values to a lattice, an FFT convolves
them there, and the same splines interpolate back. The exact matrix is Cᵢⱼ = γ(xᵢ − xⱼ) m̂ⱼ, with the
lumped masses m̂, and c_γ is the integral of γ.
"""

import functools
import math

import numpy as np
import scipy.fft
import scipy.sparse

from fem.convolution.assembled import assembled_convolution
from fem.kernels import CONVOLUTION_TOLERANCE, MIN_CELLS_PER_CUTOFF, Kernel
from fem.space import Space
from meshes.runtime import PETSc

# These four are heuristics.
_CHECKED_ROWS = 12  # Rows checked for the error: so many evenly spaced, so many of largest mass.
_LATTICE_COST = 20  # The cost of one lattice point in a product, in sparse-matrix entries.
_MAX_CHEAP_ENTRIES = 2_000_000  # A C with at most this many entries is cheap, and stays exact.
_MAX_LATTICE_POINTS = 60_000_000  # No larger lattice is tried.


class _InterpolatedProduct:
    """The product with C̃ = S G Sᵀ m̂ ≈ C, as the context of a PETSc Python matrix.

    S holds the values at the nodes of the B-splines of a lattice with spacing `width`. G convolves
    on the lattice with the coefficients that make the spline γ̃(x, y) interpolate γ(x − y) in both
    of its arguments. Like C, the matrix C̃ is symmetric but for the factor m̂.
    """

    def __init__(self, space: Space, gamma: Kernel, width: float) -> None:
        self._x, self._mass, self._gamma = space.x, space.whole_mass, gamma
        self._shape = _lattice_shape(space.x, gamma, width)
        self._splines = _spline_matrix((space.x - space.x.min(axis=0)) / width, self._shape)
        self._to_lattice = self._splines.T
        steps = [np.minimum(np.arange(n), n - np.arange(n)) for n in self._shape]
        r = width * np.sqrt(sum(k**2 for k in np.ix_(*steps)))
        # The jump at the cutoff is spread over a cell, so that the lattice keeps its integral.
        share = np.clip(0.5 + (gamma.cutoff - r) / width, 0, 1)
        spectrum = scipy.fft.rfftn(share * gamma(np.minimum(r, gamma.cutoff))).real
        # Dividing by the B-spline's spectrum, once for each argument, gives the coefficients.
        splines = [(2 + np.cos(2 * np.pi * np.arange(n) / n)) / 3 for n in self._shape]
        splines[-1] = splines[-1][: spectrum.shape[-1]]
        self._spectrum = spectrum / functools.reduce(np.multiply.outer, splines) ** 2

    def _apply(self, weighted: np.ndarray) -> np.ndarray:
        """The product of S G Sᵀ with nodal values that already hold the factor m̂."""
        transform = scipy.fft.rfftn((self._to_lattice @ weighted).reshape(self._shape))
        transform *= self._spectrum
        return self._splines @ scipy.fft.irfftn(transform, self._shape, overwrite_x=True).ravel()

    def mult(self, matrix: PETSc.Mat, u: PETSc.Vec, product: PETSc.Vec) -> None:
        """Multiply u by the approximate convolution matrix, into `product`. PETSc calls this."""
        product.array_w[:] = self._apply(self._mass * u.array_r)

    def row_error(self, i: int) -> float:
        """The largest error of (C̃u)ᵢ for any |u| ≤ 1, relative to c_γ: Σⱼ |C̃ᵢⱼ − Cᵢⱼ| / c_γ."""
        unit = np.zeros(len(self._x))
        unit[i] = 1
        exact = self._gamma(np.linalg.norm(self._x - self._x[i], axis=1))
        return float(np.abs(self._apply(unit) - exact) @ self._mass) / self._gamma.integral()


def scattered_convolution(space: Space, gamma: Kernel) -> tuple[PETSc.Mat, str]:
    """The convolution matrix on one rank, and a phrase for users that says how it is applied.

    The lattice is refined until the relative error is at most `CONVOLUTION_TOLERANCE` in sample
    rows, from all over the mesh and from where the mesh is coarsest. The exact matrix is assembled
    instead if it is small or cheaper than such a lattice, if the lattice would be too large, or if
    γ jumps at its cutoff. The caller destroys the matrix.
    """
    from scipy.spatial import KDTree

    x, count = space.x, len(space.x)
    neighbours = KDTree(x).query_ball_point(
        x[:: count // 200 + 1], gamma.cutoff, return_length=True
    )
    entries = count * neighbours.mean()
    heaviest = np.argsort(-(space.mass / space.mass.max()).round(6), kind="stable")[:_CHECKED_ROWS]
    rows = [*np.linspace(0, count - 1, _CHECKED_ROWS).astype(int), *heaviest]
    width = gamma.cutoff / MIN_CELLS_PER_CUTOFF
    while gamma.fades and entries > _MAX_CHEAP_ENTRIES:
        points = math.prod(_lattice_shape(x, gamma, width))
        if (
            points > _MAX_LATTICE_POINTS
            or _LATTICE_COST * points + 2 * 4**space.dim * count > entries
        ):
            break
        context = _InterpolatedProduct(space, gamma, width)
        if all(context.row_error(i) <= CONVOLUTION_TOLERANCE for i in rows):
            matrix = PETSc.Mat().createPython((count, count), context, comm=space.comm)
            matrix.setUp()
            return matrix, f"C is interpolated within {CONVOLUTION_TOLERANCE:g} c_γ"
        width /= math.sqrt(2)
    return assembled_convolution(space, gamma), "C is assembled"


def _lattice_shape(x: np.ndarray, gamma: Kernel, width: float) -> tuple[int, ...]:
    """The shape of a periodic lattice around the points x, padded so that no two ends interact."""
    lengths = np.ceil((np.ptp(x, axis=0) + gamma.cutoff) / width - 1e-6) + 6
    return tuple(scipy.fft.next_fast_len(int(n), real=True) for n in lengths)


def _spline_matrix(coordinates: np.ndarray, shape: tuple[int, ...]) -> scipy.sparse.csr_array:
    """The matrix S of the lattice's cubic B-splines at the nodes, shape (n, lattice points).

    `coordinates` (n, dim) are in units of the lattice spacing, and at least zero.
    """
    count = len(coordinates)
    values, columns = np.ones((count, 1)), np.zeros((count, 1), dtype=np.int32)
    for coordinate, length in zip(coordinates.T, shape, strict=True):
        first = coordinate.astype(np.int32)
        t, s = coordinate - first, 1 - (coordinate - first)
        weights = np.stack([s**3, 4 - 3 * t**2 * (1 + s), 4 - 3 * s**2 * (1 + t), t**3], axis=1) / 6
        lines = first[:, None] + np.arange(4, dtype=np.int32)
        values = (values[:, :, None] * weights[:, None]).reshape(count, -1)
        columns = (columns[:, :, None] * length + lines[:, None]).reshape(count, -1)
    starts = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
    size = (count, math.prod(shape))
    return scipy.sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=size)
