"""The convolution as an assembled PETSc AIJ matrix, on any mesh and any communicator."""

from collections.abc import Iterator

import numba
import numpy as np
from mpi4py import MPI  # noqa: F401  (MPI must start before PETSc loads)
from petsc4py import PETSc

from fem.kernels import CUTOFF_SLACK, Kernel
from fem.space import Space

_BLOCK = 32  # Rows that share one search for neighbours.


def assembled_convolution(space: Space, kernel: Kernel) -> PETSc.Mat:
    """C with Cᵢⱼ = γ(xᵢ − xⱼ) m̂ⱼ. Collective; the caller destroys it."""
    x, mass = space.gather(space.x), space.gather(space.whole_mass)
    owned = len(space.x)
    first = sum(space.comm.allgather(owned)[: space.comm.rank])
    reach = kernel.cutoff * CUTOFF_SLACK

    # Counting first lets PETSc allocate exactly, and spares a second copy of the matrix.
    counts = np.zeros((2, owned), dtype=np.int32)
    for rows, starts, columns, _ in _neighbours(space.x, x, reach):
        here = (columns >= first) & (columns < first + owned)
        counts[0, rows] = np.add.reduceat(here, starts[:-1], dtype=np.int32)
        counts[1, rows] = np.diff(starts) - counts[0, rows]
    size = (owned, len(x))
    matrix = PETSc.Mat().createAIJ((size, size), nnz=(counts[0], counts[1]), comm=space.comm)
    for rows, starts, columns, distances in _neighbours(space.x, x, reach):
        values = kernel(distances) * mass[columns]
        matrix.setValuesIJV(starts, columns, values, rowmap=(first + rows).astype(np.int32))
    matrix.assemble()
    return matrix


def _neighbours(
    owned: np.ndarray, x: np.ndarray, reach: float
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Blocks of nearby rows, each with its columns and distances in CSR form."""
    from scipy.spatial import KDTree

    tree = KDTree(x)
    order = KDTree(owned, leafsize=_BLOCK // 4).indices
    for start in range(0, len(order), _BLOCK):
        rows = order[start : start + _BLOCK]
        block = owned[rows]
        centre = block.mean(axis=0)
        radius = 1.001 * (reach + np.linalg.norm(block - centre, axis=1).max())
        near = np.array(tree.query_ball_point(centre, radius, return_sorted=True), dtype=np.int32)
        yield rows, *_within(block, x[near], near, reach)


@numba.njit(cache=True)
def _within(
    block: np.ndarray, x: np.ndarray, numbers: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    starts = np.zeros(len(block) + 1, dtype=np.int32)
    columns = np.empty(len(block) * len(x), dtype=np.int32)
    squares = np.empty(len(columns))
    count = 0
    for i in range(len(block)):
        for j in range(len(x)):
            square = 0.0
            for axis in range(x.shape[1]):
                square += (block[i, axis] - x[j, axis]) ** 2
            columns[count] = numbers[j]
            squares[count] = square
            count += square <= reach * reach
        starts[i + 1] = count
    return starts, columns[:count], np.sqrt(squares[:count])
