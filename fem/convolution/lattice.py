"""The convolution as a PETSc Python matrix: scatter m̂u to the lattice, FFT, gather."""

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
    """The same job as `PlanarConvolution`, in any dimension, through `scipy.fft`."""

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


class _Action:
    """The context of the Python matrix."""

    def __init__(self, space: Space, gamma: Kernel, engine: type[Engine]) -> None:
        spacing = np.array(space.spacing)
        offsets = space.lattice_index - space.lattice_index.min(axis=0)
        lines, nodes = zip(*(np.unique(o, return_inverse=True) for o in offsets.T), strict=True)
        reach = np.floor(gamma.cutoff * CUTOFF_SLACK / spacing).astype(int)

        def spectrum(shape: tuple[int, ...]) -> np.ndarray:
            offsets = [
                h * np.where(2 * np.arange(n) < n, np.arange(n), np.arange(n) - n)
                for n, h in zip(shape, spacing, strict=True)
            ]
            stencil = sum(
                gamma(
                    np.sqrt(sum((d + s) ** 2 for d, s in zip(np.ix_(*offsets), shift, strict=True)))
                )
                for shift in space.images(gamma.cutoff * CUTOFF_SLACK)
            )
            return np.ascontiguousarray(scipy.fft.rfftn(stencil).real)

        # With this period, the two ends of an axis are just out of each other's reach.
        periods = [int(line[-1] + 1 + cells) for line, cells in zip(lines, reach, strict=True)]
        for axis, line in enumerate(lines):
            if space.periodic[axis]:
                periods[axis] = len(line)
            elif engine is ScipyConvolution:
                periods[axis] = scipy.fft.next_fast_len(periods[axis], real=True)
        self._engine = engine(list(lines), periods, spectrum)
        self._values = self._engine.values.ravel()
        self._places = np.ravel_multi_index(nodes, self._engine.values.shape).astype(np.uint32)
        self._padding = np.delete(np.arange(len(self._values)), self._places)
        self._mass = space.whole_mass

    def mult(self, matrix: PETSc.Mat, u: PETSc.Vec, product: PETSc.Vec) -> None:
        _scatter(u.array_r, self._mass, self._places, self._padding, self._values)
        self._engine()
        _gather(self._values, self._places, product.array_w)


def fft_convolution(space: Space, gamma: Kernel, engine: type[Engine] | None = None) -> PETSc.Mat:
    """The action of `assembled_convolution`, for a lattice on one rank. The caller destroys it."""
    # The planar one lengthens a period that it cannot factor, which a periodic axis forbids.
    counts = space.lattice_index.max(axis=0)[list(space.periodic)] + 1
    planar = space.dim == 2 and all(radices(int(count)) for count in counts)
    engine = engine or (PlanarConvolution if planar else ScipyConvolution)
    context = _Action(space, gamma, engine)
    matrix = PETSc.Mat().createPython((len(space.x),) * 2, context, comm=space.comm)
    matrix.setUp()
    return matrix


@kernel
def _scatter(
    u: np.ndarray, mass: np.ndarray, places: np.ndarray, padding: np.ndarray, values: np.ndarray
) -> None:
    for i in range(index(len(u))):
        values[places[i]] = mass[i] * u[i]
    # Round-off left in the padding would make a product depend on the one before.
    for place in padding:
        values[place] = 0.0


@kernel
def _gather(values: np.ndarray, places: np.ndarray, product: np.ndarray) -> None:
    for i in range(index(len(product))):
        product[i] = values[places[i]]
