"""The set-up of algebraic multigrid: coarser levels from the mass and stiffness matrices alone.

The coarse nodes are a greedy independent set in the graph of strong connections. With the
interpolation P, the coarse masses are Pᵀμ, and the coarse stiffness is the Galerkin product PᵀKP
without its weak connections. Coarsening ends at one node for each connected component of the mesh.
A conductance is an entry of −K off the diagonal.
"""

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array, diags_array

from fem.jit.numba_loops import kernel
from fem.multigrid.unstructured.cycle import (
    ARRAY_COUNT,
    DIAGONAL,
    DIAGONAL_RATIO,
    MASS,
    UNROLL,
    Csr,
)

# Each threshold is a fraction of the largest entry in a node's row. The values are not round, so
# that no regular mesh has a ratio right at one of them, where round-off would decide.
_STRENGTH_THRESHOLD = 0.0837  # A conductance from this size on is a strong connection.
_DROP_THRESHOLD = 0.0413  # A smaller conductance is dropped from a coarse level.
_TRUNCATION_THRESHOLD = 0.2137  # A smaller weight is dropped from the interpolation.


class Hierarchy:
    """All levels of algebraic multigrid, with their nodes in one numbering, the finest first.

    Args:
        mass: The lumped masses μ of the mesh's nodes.
        stiffness: The stiffness matrix K, whose rows sum to zero.

    Attributes:
        starts: The first node of each level, and then the total number of nodes.
        arrays: The nodal arrays, in the rows that `fem.multigrid.unstructured.cycle` names.
        conductances: The conductances within each level, as one block-diagonal matrix.
        prolongation: For each node, the weights by which it interpolates from the next coarser
            level. The weights are positive and sum to 1.
        restriction: The transpose of `prolongation`.
    """

    def __init__(self, mass: np.ndarray, stiffness: csr_array) -> None:
        masses, graphs, interpolations = [mass], [_conductances(stiffness)], []
        diagonal_ratios = [np.zeros(len(mass))]
        while graphs[-1].nnz and graphs[-1].max() > 0:
            fine, weights = graphs[-1], _interpolation(graphs[-1])
            diagonal = fine.sum(axis=1)
            interpolations.append(weights)
            galerkin = weights.T @ (diags_array(diagonal) - fine) @ weights
            graphs.append(_drop_weak(_conductances(galerkin)))
            masses.append(weights.T @ masses[-1])
            diagonal_ratios.append(weights.T @ diagonal / masses[-1])
        self.starts = np.cumsum([0, *map(len, masses)]).astype(np.uint64)
        joined = scipy.sparse.block_diag(graphs, format="csr")
        # Empty blocks at both ends shift the interpolations one level off the diagonal.
        blocks = [csr_array((0, len(mass))), *interpolations, csr_array((len(masses[-1]), 0))]
        prolongation = scipy.sparse.block_diag(blocks, format="csr")
        self.conductances = _padded_csr(joined, np.float64)
        # Single precision saves memory traffic on large meshes, and a correction needs few digits.
        self.prolongation = _padded_csr(prolongation, np.float32)
        self.restriction = _padded_csr(prolongation.T.tocsr(), np.float32)
        self.arrays = np.zeros((ARRAY_COUNT, int(self.starts[-1])))
        self.arrays[MASS], self.arrays[DIAGONAL] = np.concatenate(masses), joined.sum(axis=1)
        self.arrays[DIAGONAL_RATIO] = np.concatenate(diagonal_ratios)


def _conductances(stiffness: csr_array) -> csr_array:
    """The negated off-diagonal part of a stiffness matrix."""
    conductances = csr_array(diags_array(stiffness.diagonal()) - stiffness)
    conductances.eliminate_zeros()
    return conductances


def _drop_weak(conductances: csr_array) -> csr_array:
    """The matrix without those entries that are small beside the largest of both their nodes."""
    largest, entries = abs(conductances).max(axis=1).toarray().ravel(), conductances.tocoo()
    threshold = _DROP_THRESHOLD * np.minimum(largest[entries.row], largest[entries.col])
    kept = abs(entries.data) > threshold
    indices = (entries.row[kept], entries.col[kept])
    return csr_array((entries.data[kept], indices), shape=conductances.shape)


def _interpolation(conductances: csr_array) -> csr_array:
    """Choose a level's coarse nodes, and return the interpolation matrix (nodes, coarse nodes).

    Direct interpolation from the strongly connected coarse nodes is improved by one Jacobi step,
    and then truncated. A node with no connections gets an empty row.
    """
    strong = _largest_entries(conductances, _STRENGTH_THRESHOLD)
    coarse = np.diff(strong.indptr) > 0
    _select_coarse_nodes(strong.indptr, strong.indices, coarse, np.zeros(len(coarse), dtype=bool))
    injection = scipy.sparse.eye_array(len(coarse), format="csr")[:, np.flatnonzero(coarse)]
    fine_only = diags_array(1.0 * ~coarse)
    direct = injection + _normalise_rows(fine_only @ strong @ injection)
    # A node beside a single coarse node would only copy it. The mean over all of the node's strong
    # neighbours follows a slope too.
    smoothed = injection + fine_only @ _normalise_rows(strong) @ direct
    return _normalise_rows(_largest_entries(smoothed, _TRUNCATION_THRESHOLD))


def _largest_entries(matrix: csr_array, fraction: float) -> csr_array:
    """A copy with only the positive entries that reach this fraction of their row's largest."""
    matrix = csr_array(matrix, copy=True)
    least = np.repeat(fraction * matrix.max(axis=1).toarray().ravel(), np.diff(matrix.indptr))
    matrix.data[matrix.data < np.maximum(least, 0)] = 0
    matrix.eliminate_zeros()
    return matrix


def _normalise_rows(matrix: csr_array) -> csr_array:
    """The matrix with each row divided by its sum, where that sum is positive."""
    sums = matrix.sum(axis=1)
    return csr_array(diags_array(1 / np.where(sums > 0, sums, 1)) @ matrix)


@kernel
def _select_coarse_nodes(
    starts: np.ndarray, neighbours: np.ndarray, coarse: np.ndarray, chosen: np.ndarray
) -> None:
    """Reduce the mask `coarse` greedily: in order, clear each node that has a chosen neighbour.

    `starts` and `neighbours` are the CSR graph of strong connections. `chosen` is work space, and
    must be all false.
    """
    for i in range(len(coarse)):
        for k in range(starts[i], starts[i + 1]):
            if chosen[neighbours[k]]:
                coarse[i] = False
        chosen[i] = coarse[i]


def _padded_csr(matrix: csr_array, precision: type) -> Csr:
    """The CSR arrays of a matrix, with each row padded by zeros to a multiple of `UNROLL`."""
    matrix.sort_indices()
    lengths = np.diff(matrix.indptr)
    starts = np.r_[0, np.cumsum(-(-lengths // UNROLL) * UNROLL)]
    slots = np.arange(matrix.nnz) + np.repeat(starts[:-1] - matrix.indptr[:-1], lengths)
    # The padding reads node 0, with zero weight. That node's values are set anew in every step, so
    # no NaN of an earlier step can enter through it.
    columns, values = np.zeros(starts[-1], dtype=np.uint32), np.zeros(starts[-1], precision)
    columns[slots], values[slots] = matrix.indices, matrix.data
    return starts.astype(np.uint32), columns, values
