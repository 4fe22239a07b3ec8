"""The convolution γ∗u by FFT, as a matrix-free PETSc matrix, for nodes that lie on a lattice.

A product scatters m̂u, the values times their lumped masses, to a periodic lattice, convolves there
with γ, and gathers the result at the nodes. It equals the assembled product up to round-off.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from fem.convolution.fft import radices
from fem.convolution.planar_fft import PlanarConvolution
from fem.jit.numba_loops import index, kernel
from fem.kernels import CUTOFF_SLACK, Kernel
from fem.space import Space
from meshes.runtime import PETSc


class ScipyConvolution:
    """Convolves `values` on a tensor grid with an even kernel, in place, through `scipy.fft`.

    The arguments are those of `PlanarConvolution`, but in any dimension. The `periods` are used as
    they are given, and `values` has no padding.
    """

    def __init__(
        self,
        lines: list[np.ndarray],
        periods: list[int],
        spectrum: Callable[[tuple[int, ...]], np.ndarray],
    ) -> None:
        self.values = np.zeros([len(line) for line in lines])
        self._lattice = np.zeros(periods)
        self._spectrum = spectrum(self._lattice.shape)
        self._nodes = np.ix_(*lines)

    def __call__(self) -> None:
        self._lattice[self._nodes] = self.values
        product = scipy.fft.rfftn(self._lattice)
        product *= self._spectrum
        result = scipy.fft.irfftn(product, self._lattice.shape, overwrite_x=True)
        self.values[:] = result[self._nodes]


type Engine = PlanarConvolution | ScipyConvolution
"""An FFT convolution that overwrites its array `values` when it is called."""


class _LatticeProduct:
    """The product with the convolution matrix, as the context of a PETSc Python matrix."""

    def __init__(self, space: Space, gamma: Kernel, engine: type[Engine]) -> None:
        spacing = np.array(space.spacing)
        offsets = space.lattice_index - space.lattice_index.min(axis=0)
        lines, nodes = zip(*(np.unique(o, return_inverse=True) for o in offsets.T), strict=True)
        reach = np.floor(gamma.cutoff * CUTOFF_SLACK / spacing).astype(int)

        def spectrum(shape: tuple[int, ...]) -> np.ndarray:
            """The real FFT of γ, sampled on a periodic lattice of this shape."""
            offsets = [
                h * np.where(2 * np.arange(n) < n, np.arange(n), np.arange(n) - n)
                for n, h in zip(shape, spacing, strict=True)
            ]
            stencil = sum(
                gamma(
                    np.sqrt(sum((d + s) ** 2 for d, s in zip(np.ix_(*offsets), shift, strict=True)))
                )
                for shift in space.periodic_shifts(gamma.cutoff * CUTOFF_SLACK)
            )
            return np.ascontiguousarray(scipy.fft.rfftn(stencil).real)

        # Zero padding by the cutoff keeps the two ends of an axis from interacting.
        periods = [int(line[-1] + 1 + cells) for line, cells in zip(lines, reach, strict=True)]
        for axis, line in enumerate(lines):
            if space.periodic[axis]:
                periods[axis] = len(line)
            elif engine is ScipyConvolution:
                periods[axis] = scipy.fft.next_fast_len(periods[axis], real=True)
        self._engine = engine(list(lines), periods, spectrum)
        self._values = self._engine.values.ravel()
        self._positions = np.ravel_multi_index(nodes, self._engine.values.shape).astype(np.uint32)
        self._padding = np.delete(np.arange(len(self._values)), self._positions)
        self._mass = space.whole_mass

    def mult(self, matrix: PETSc.Mat, u: PETSc.Vec, product: PETSc.Vec) -> None:
        """Multiply u by the convolution matrix, into `product`. PETSc calls this method."""
        _scatter(u.array_r, self._mass, self._positions, self._padding, self._values)
        self._engine()
        _gather(self._values, self._positions, product.array_w)


def fft_convolution(space: Space, gamma: Kernel, engine: type[Engine] | None = None) -> PETSc.Mat:
    """The matrix Cᵢⱼ = γ(xᵢ − xⱼ) m̂ⱼ, applied by FFT, for a lattice on one rank.

    By default `engine` is `PlanarConvolution` where that applies, and otherwise `ScipyConvolution`.
    The caller destroys the matrix.
    """
    # The planar engine lengthens a period that it cannot factor, which a periodic axis forbids.
    counts = space.lattice_index.max(axis=0)[list(space.periodic)] + 1
    planar = space.dim == 2 and all(radices(int(count)) for count in counts)
    engine = engine or (PlanarConvolution if planar else ScipyConvolution)
    context = _LatticeProduct(space, gamma, engine)
    matrix = PETSc.Mat().createPython((len(space.x),) * 2, context, comm=space.comm)
    matrix.setUp()
    return matrix


@kernel
def _scatter(
    u: np.ndarray, mass: np.ndarray, positions: np.ndarray, padding: np.ndarray, values: np.ndarray
) -> None:
    """Set `values` to mass · u at the indices `positions`, and to zero at the indices `padding`."""
    for i in range(index(len(u))):
        values[positions[i]] = mass[i] * u[i]
    # Round-off left in the padding would make a product depend on the one before.
    for i in padding:
        values[i] = 0.0


@kernel
def _gather(values: np.ndarray, positions: np.ndarray, product: np.ndarray) -> None:
    for i in range(index(len(product))):
        product[i] = values[positions[i]]
