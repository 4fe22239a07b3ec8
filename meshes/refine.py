"""Uniform refinement, which halves every edge and keeps the shape of the body."""

import itertools
from dataclasses import replace

import numpy as np

from meshes.body import Body
from meshes.formats.contents import check_count

# The children of a simplex of each dimension. Its corners are numbered first, and then the
# midpoints of its edges in lexicographic order.
_CHILDREN = {
    1: [[0, 2], [2, 1]],
    2: [[0, 3, 4], [1, 5, 3], [2, 4, 5], [3, 5, 4]],
    3: [[0, 4, 5, 6], [1, 4, 7, 8], [2, 5, 7, 9], [3, 6, 8, 9]],
}
# The octahedron that is left inside a tetrahedron, split into four around each of its three
# diagonals.
_OCTAHEDRON_SPLITS = np.array(
    [
        [[*diagonal, ring[k - 1], ring[k]] for k in range(4)]
        for diagonal, ring in [
            ((4, 9), (5, 6, 8, 7)),
            ((5, 8), (4, 6, 9, 7)),
            ((6, 7), (4, 5, 9, 8)),
        ]
    ]
)


def refined(body: Body, times: int) -> Body:
    """The body after `times` uniform refinements, each of which splits a simplex into 2^dim."""
    points, cells, dim = body.points, body.cells, body.points.shape[1]
    check_count(len(cells) << (dim * times), f"cells with mesh.refine = {times}")
    for _ in range(times):
        points, cells = _refine_once(points, cells)
    in_domain = np.repeat(body.in_domain, 1 << (dim * times))
    return replace(body, points=points, cells=cells, in_domain=in_domain)


def _refine_once(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Refine simplices once at the midpoints of their edges (red refinement).

    Returns the points, with the midpoints appended, and the children, with those of each parent in
    consecutive rows.
    """
    count, dim = points.shape
    ends = np.sort(cells[:, list(itertools.combinations(range(dim + 1), 2))], axis=2)
    edges, midpoints = np.unique(ends[..., 0] * count + ends[..., 1], return_inverse=True)
    nodes = np.concatenate([cells, count + midpoints.reshape(len(cells), -1)], axis=1)
    points = np.concatenate([points, (points[edges // count] + points[edges % count]) / 2])
    children = nodes[:, _CHILDREN[dim]]
    if dim == 3:
        # The shortest diagonal keeps the cells from flattening. The factors settle ties.
        diagonals = (
            points[nodes[:, _OCTAHEDRON_SPLITS[:, 0, 0]]]
            - points[nodes[:, _OCTAHEDRON_SPLITS[:, 0, 1]]]
        )
        choice = ((diagonals**2).sum(axis=2) * [1, 1 + 1e-6, 1 + 2e-6]).argmin(axis=1)
        octahedra = nodes[np.arange(len(cells))[:, None, None], _OCTAHEDRON_SPLITS[choice]]
        children = np.concatenate([children, octahedra], axis=1)
    return points, children.reshape(-1, dim + 1)
