"""The convolution γ∗u as an assembled PETSc AIJ matrix, on any mesh and any communicator."""

import numpy as np
import scipy.sparse

from fem.jit.numba_loops import index, kernel, numba_inline
from fem.kernels import CUTOFF_SLACK, Kernel
from fem.space import Space
from meshes.runtime import PETSc

_BLOCK_ROWS = 64  # Rows that share one search for neighbours.
_CHUNK_ENTRIES = 1 << 15  # Entries for which γ is evaluated at once, to stay in the CPU cache.


def assembled_convolution(space: Space, gamma: Kernel) -> PETSc.Mat:
    """Assemble the convolution matrix Cᵢⱼ = γ(xᵢ − xⱼ) m̂ⱼ. Collective; the caller destroys it.

    The indices run over the nodes of Ω ∪ Ω_I, whose lumped masses are m̂. On a periodic box an entry
    is the sum over the periodic images of xⱼ.

    PETSc takes over the arrays as they are, so the entries are never held twice.
    """
    x, mass = space.gather(space.x), space.gather(space.whole_mass)
    size = (len(space.x), len(x))
    csr = _csr_rows(space.x, space.x, space.whole_mass, np.arange(size[0]), gamma)
    if any(space.periodic):
        total = scipy.sparse.csr_array(csr[::-1], shape=size)
        for shift in filter(np.any, space.periodic_shifts(gamma.cutoff * CUTOFF_SLACK)):
            image = _csr_rows(space.x, space.x + shift, mass, np.arange(size[0]), gamma)
            total += scipy.sparse.csr_array(image[::-1], shape=size)
        csr = (total.indptr.astype(PETSc.IntType), total.indices.astype(PETSc.IntType), total.data)
    if space.comm.size > 1:
        # PETSc takes the columns of other ranks as a second block, in global numbers.
        first = sum(space.comm.allgather(size[0])[: space.comm.rank])
        others = np.r_[:first, first + size[0] : size[1]]
        off_diagonal = _csr_rows(space.x, x[others], mass[others], others, gamma)
        return PETSc.Mat().createAIJWithArrays((size, size), (csr, off_diagonal), comm=space.comm)
    return PETSc.Mat().createAIJWithArrays((size, size), csr, comm=space.comm)


def _csr_rows(
    x: np.ndarray, y: np.ndarray, mass: np.ndarray, numbers: np.ndarray, gamma: Kernel
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The CSR arrays (indptr, indices, data) of the matrix γ(xᵢ − yⱼ) massⱼ within γ's cutoff.

    The points `x` and `y` have the shapes (n, dim) and (m, dim). The entries of yⱼ go in the column
    `numbers[j]`, and `numbers` must be increasing.
    """
    from scipy.spatial import KDTree

    reach = gamma.cutoff * CUTOFF_SLACK
    x, y = (np.pad(points, ((0, 0), (0, 3 - points.shape[1]))) for points in (x, y))
    tree, order = KDTree(y), KDTree(x, leafsize=_BLOCK_ROWS // 4).indices
    # Rows of nearby points form a block, whose candidate columns come from one ball around it.
    blocks = []
    for start in range(0, len(order), _BLOCK_ROWS):
        rows = order[start : start + _BLOCK_ROWS]
        centre = x[rows].mean(axis=0)
        radius = 1.001 * (reach + np.linalg.norm(x[rows] - centre, axis=1).max())
        blocks.append((rows, np.sort(np.array(tree.query_ball_point(centre, radius), np.int32))))

    starts = np.zeros(len(x) + 1, dtype=np.int64)
    for rows, candidates in blocks:
        _count_neighbours(x, rows, y[candidates].T.copy(), reach, starts[1:])
    np.cumsum(starts, out=starts)
    if starts[-1] > np.iinfo(PETSc.IntType).max:
        raise ValueError(f"{starts[-1]} entries of C on a rank overflow PETSc; use more ranks")
    columns, values = np.empty(starts[-1], dtype=PETSc.IntType), np.empty(starts[-1])
    for rows, candidates in blocks:
        _list_neighbours(
            x, rows, y[candidates].T.copy(), candidates, reach, starts, columns, values
        )
    # Until here, `values` holds squared distances and `columns` holds indices into y.
    for start in range(0, len(values), _CHUNK_ENTRIES):
        part = slice(start, start + _CHUNK_ENTRIES)
        values[part] = gamma(np.sqrt(values[part])) * mass.take(columns[part])
        columns[part] = numbers.take(columns[part])
    return starts.astype(PETSc.IntType), columns, values


@kernel
def _count_neighbours(
    x: np.ndarray, rows: np.ndarray, y: np.ndarray, reach: float, counts: np.ndarray
) -> None:
    """For each i in `rows`, set counts[i] to the number of points y (3, m) within reach of xᵢ."""
    for i in rows:
        count = 0
        for j in range(index(y.shape[1])):
            count += _square_distance(x, i, y, j) <= reach * reach
        counts[i] = count


@kernel
def _list_neighbours(
    x: np.ndarray,
    rows: np.ndarray,
    y: np.ndarray,
    candidates: np.ndarray,
    reach: float,
    starts: np.ndarray,
    columns: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Fill the CSR `rows` with the index and squared distance of each point y within reach of xᵢ.

    `y` has the shape (3, m), and `candidates` holds its points' indices. `starts` is the indptr.
    """
    for i in rows:
        at = index(starts[i])
        for j in range(index(y.shape[1])):
            square = _square_distance(x, i, y, j)
            if square <= reach * reach:
                columns[at], squares[at] = candidates[j], square
                at += index(1)


@numba_inline
def _square_distance(x: np.ndarray, i: int, y: np.ndarray, j: int) -> float:
    return (x[i, 0] - y[0, j]) ** 2 + (x[i, 1] - y[1, j]) ** 2 + (x[i, 2] - y[2, j]) ** 2
