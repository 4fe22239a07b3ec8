"""Ever coarser graphs of a mesh, from M and K alone, down to a node for each separate part."""

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array, diags_array

from fem.jit.numba_loops import kernel
from fem.multigrid.unstructured.cycle import GROUP, MASS, ROUGHNESS, ROWS, TOTAL, Csr

# No regular mesh has a ratio at these thresholds, so round-off decides nothing.
_STRONG = 0.0837  # Of a node's largest conductance.
_FAINT = 0.0413  # Likewise, on the coarse levels.
_KEPT = 0.2137  # Of a node's largest weight of interpolation.


class Hierarchy:
    """The nodes of all levels in one numbering, the finest first, for `cycle.py`.

    Attributes:
        starts: Each level's first node, and the total.
        arrays: The rows that the cycle names.
        links: The conductances, −K off its diagonal, within each level.
        up: For each node, its weights on the next coarser level. They are positive and sum to 1.
        down: The transpose.
    """

    def __init__(self, mass: np.ndarray, stiffness: csr_array) -> None:
        masses, links, transfers = [mass], [_conductances(stiffness)], []
        roughness = [np.zeros(len(mass))]
        while links[-1].nnz and links[-1].max() > 0:
            fine, weights = links[-1], _interpolation(links[-1])
            total = fine.sum(axis=1)
            transfers.append(weights)
            links.append(_thinned(_conductances(weights.T @ (diags_array(total) - fine) @ weights)))
            masses.append(weights.T @ masses[-1])
            roughness.append(weights.T @ total / masses[-1])
        self.starts = np.cumsum([0, *map(len, masses)]).astype(np.uint64)
        count = int(self.starts[-1])
        joined = scipy.sparse.block_diag(links, format="csr")
        # Empty blocks at both ends shift the transfers one level off the diagonal.
        blocks = [csr_array((0, len(mass))), *transfers, csr_array((len(masses[-1]), 0))]
        up = scipy.sparse.block_diag(blocks, format="csr")
        self.links = _csr(joined, np.float64)
        # Large meshes wait for memory, and a correction needs few digits.
        self.up, self.down = _csr(up, np.float32), _csr(up.T.tocsr(), np.float32)
        self.arrays = np.zeros((ROWS, count))
        self.arrays[MASS], self.arrays[TOTAL] = np.concatenate(masses), joined.sum(axis=1)
        self.arrays[ROUGHNESS] = np.concatenate(roughness)


def _conductances(stiffness: csr_array) -> csr_array:
    links = csr_array(diags_array(stiffness.diagonal()) - stiffness)
    links.eliminate_zeros()
    return links


def _thinned(links: csr_array) -> csr_array:
    """Without the links that are faint at both their ends."""
    largest, entries = abs(links).max(axis=1).toarray().ravel(), links.tocoo()
    kept = abs(entries.data) > _FAINT * np.minimum(largest[entries.row], largest[entries.col])
    places = (entries.row[kept], entries.col[kept])
    return csr_array((entries.data[kept], places), shape=links.shape)


def _interpolation(links: csr_array) -> csr_array:
    """From coarse nodes of which no two are strongly linked. Nodes with no link get no weights."""
    strong = _largest(links, _STRONG)
    coarse = np.diff(strong.indptr) > 0
    _thin_out(strong.indptr, strong.indices, coarse, np.zeros(len(coarse), dtype=bool))
    own = scipy.sparse.eye_array(len(coarse), format="csr")[:, np.flatnonzero(coarse)]
    others = diags_array(1.0 * ~coarse)
    direct = own + _normalised(others @ strong @ own)
    # A node beside a single coarse one would copy it. Its neighbours' mean has a slope too.
    return _normalised(_largest(own + others @ _normalised(strong) @ direct, _KEPT))


def _largest(matrix: csr_array, share: float) -> csr_array:
    """The positive entries that reach this share of their row's largest."""
    matrix = csr_array(matrix, copy=True)
    least = np.repeat(share * matrix.max(axis=1).toarray().ravel(), np.diff(matrix.indptr))
    matrix.data[matrix.data < np.maximum(least, 0)] = 0
    matrix.eliminate_zeros()
    return matrix


def _normalised(matrix: csr_array) -> csr_array:
    sums = matrix.sum(axis=1)
    return csr_array(diags_array(1 / np.where(sums > 0, sums, 1)) @ matrix)


@kernel
def _thin_out(starts: np.ndarray, others: np.ndarray, coarse: np.ndarray, used: np.ndarray) -> None:
    """In order, drop each node that can lean on one that is kept for good."""
    for i in range(len(coarse)):
        for k in range(starts[i], starts[i + 1]):
            if used[others[k]]:
                coarse[i] = False
        used[i] = coarse[i]


def _csr(matrix: csr_array, precision: type) -> Csr:
    matrix.sort_indices()
    lengths = np.diff(matrix.indptr)
    starts = np.r_[0, np.cumsum(-(-lengths // GROUP) * GROUP)]
    places = np.arange(matrix.nnz) + np.repeat(starts[:-1] - matrix.indptr[:-1], lengths)
    # The padding reads node 0 with no weight. Its values are new in every step.
    columns, values = np.zeros(starts[-1], dtype=np.uint32), np.zeros(starts[-1], precision)
    columns[places], values[places] = matrix.indices, matrix.data
    return starts.astype(np.uint32), columns, values
