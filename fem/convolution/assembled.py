"""The convolution as an assembled PETSc AIJ matrix, on any mesh and any communicator."""

import numpy as np
import scipy.sparse

from fem.jit.numba_loops import index, inline, kernel
from fem.kernels import CUTOFF_SLACK, Kernel
from fem.space import Space
from meshes.runtime import PETSc

_BLOCK = 64  # Rows that share one search for neighbours.
_CHUNK = 1 << 15  # Entries whose kernel values are computed at once, within the cache.


def assembled_convolution(space: Space, gamma: Kernel) -> PETSc.Mat:
    """C with Cᵢⱼ = γ(xᵢ − xⱼ) m̂ⱼ. Collective; the caller destroys it.

    PETSc takes over the arrays as they are, so the entries are never held twice.
    """
    x, mass = space.gather(space.x), space.gather(space.whole_mass)
    size = (len(space.x), len(x))
    csr = _rows(space.x, space.x, space.whole_mass, np.arange(size[0]), gamma)
    if any(space.periodic):
        total = scipy.sparse.csr_array(csr[::-1], shape=size)
        for shift in filter(np.any, space.images(gamma.cutoff * CUTOFF_SLACK)):
            image = _rows(space.x, space.x + shift, mass, np.arange(size[0]), gamma)
            total += scipy.sparse.csr_array(image[::-1], shape=size)
        csr = (total.indptr.astype(PETSc.IntType), total.indices.astype(PETSc.IntType), total.data)
    if space.comm.size > 1:
        first = sum(space.comm.allgather(size[0])[: space.comm.rank])
        others = np.r_[:first, first + size[0] : size[1]]
        foreign = _rows(space.x, x[others], mass[others], others, gamma)
        return PETSc.Mat().createAIJWithArrays((size, size), (csr, foreign), comm=space.comm)
    return PETSc.Mat().createAIJWithArrays((size, size), csr, comm=space.comm)


def _rows(
    x: np.ndarray, y: np.ndarray, mass: np.ndarray, numbers: np.ndarray, gamma: Kernel
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """CSR arrays of γ(xᵢ − yⱼ) massⱼ, with j renamed to the rising `numbers`."""
    from scipy.spatial import KDTree

    reach = gamma.cutoff * CUTOFF_SLACK
    x, y = (np.pad(points, ((0, 0), (0, 3 - points.shape[1]))) for points in (x, y))
    tree, order = KDTree(y), KDTree(x, leafsize=_BLOCK // 4).indices
    blocks = []
    for start in range(0, len(order), _BLOCK):
        rows = order[start : start + _BLOCK]
        centre = x[rows].mean(axis=0)
        radius = 1.001 * (reach + np.linalg.norm(x[rows] - centre, axis=1).max())
        blocks.append((rows, np.sort(np.array(tree.query_ball_point(centre, radius), np.int32))))

    starts = np.zeros(len(x) + 1, dtype=np.int64)
    for rows, near in blocks:
        _count(x, rows, y[near].T.copy(), reach, starts[1:])
    np.cumsum(starts, out=starts)
    if starts[-1] > np.iinfo(PETSc.IntType).max:
        raise ValueError(f"{starts[-1]} entries of C on a rank overflow PETSc; use more ranks")
    columns, values = np.empty(starts[-1], dtype=PETSc.IntType), np.empty(starts[-1])
    for rows, near in blocks:
        _fill(x, rows, y[near].T.copy(), near, reach, starts, columns, values)
    for start in range(0, len(values), _CHUNK):
        part = slice(start, start + _CHUNK)
        values[part] = gamma(np.sqrt(values[part])) * mass.take(columns[part])
        columns[part] = numbers.take(columns[part])
    return starts.astype(PETSc.IntType), columns, values


@kernel
def _count(
    x: np.ndarray, rows: np.ndarray, y: np.ndarray, reach: float, counts: np.ndarray
) -> None:
    for i in rows:
        count = 0
        for j in range(index(y.shape[1])):
            count += _square(x, i, y, j) <= reach * reach
        counts[i] = count


@kernel
def _fill(
    x: np.ndarray,
    rows: np.ndarray,
    y: np.ndarray,
    near: np.ndarray,
    reach: float,
    starts: np.ndarray,
    columns: np.ndarray,
    squares: np.ndarray,
) -> None:
    for i in rows:
        at = index(starts[i])
        for j in range(index(y.shape[1])):
            square = _square(x, i, y, j)
            if square <= reach * reach:
                columns[at], squares[at] = near[j], square
                at += index(1)


@inline
def _square(x: np.ndarray, i: int, y: np.ndarray, j: int) -> float:
    return (x[i, 0] - y[0, j]) ** 2 + (x[i, 1] - y[1, j]) ** 2 + (x[i, 2] - y[2, j]) ** 2
