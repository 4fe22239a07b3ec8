"""Small meshes of boxes with known measures, for the tests of mesh files."""

import itertools

import meshio
import numpy as np
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.spatial.transform import Rotation

from meshes.body import Body
from meshes.simplicial.simplices import determinants

SHAPES = arrays(bool, array_shapes(max_dims=3, min_side=2, max_side=5)).filter(np.any)
_CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def bricks(*counts):
    """Points (n, 3) and the quadrilaterals or hexahedra of a box of unit cells."""
    shape = [count + 1 for count in counts]
    points = np.array(list(itertools.product(*map(range, shape))), dtype=float)
    origins = np.array(list(itertools.product(*map(range, counts))))
    corners = origins[:, None] + np.array(_CORNERS)[: 2 ** len(counts), : len(counts)]
    cells = np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), shape)
    return np.pad(points, ((0, 0), (0, 3 - len(counts)))), cells


def halved(quads):
    return np.concatenate([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]])


def save(path, points, blocks, tags=None, **options):
    """Write through meshio; `blocks` pairs a type with cells, and `tags` has an array for each."""
    data = {"material": [np.asarray(part, dtype=np.int32) for part in tags]} if tags else {}
    meshio.Mesh(points, blocks, cell_data=data).write(path, **options)
    return path


def body(points, cells):
    return Body(points, cells, np.ones(len(cells), bool), "", ())


def turned(points):
    dim = points.shape[1]
    return points @ Rotation.from_rotvec([0.3 * (dim == 3), 0, 0.7]).as_matrix()[:dim, :dim]


def measure(body):
    sizes = np.abs(determinants(body.points, body.cells[body.in_domain]))
    return sizes.sum() / (1, 2, 6)[body.points.shape[1] - 1]


def scattered(counts, *, seed=0, shake=0.15, keep=None):
    """Points and simplices of the unit box, or of its cells `keep`, with inner nodes moved."""
    from meshes.voxels.masks import Mask

    inside = np.ones(counts, dtype=bool) if keep is None else keep
    body = Mask(inside, np.outer([0, 1], np.ones(inside.ndim))).body("", (), 0)
    touching = np.bincount(body.cells.ravel())
    free = touching == (2, 6, 24)[inside.ndim - 1]
    moves = np.random.default_rng(seed).uniform(-shake, shake, body.points.shape) / inside.shape
    return body.points + free[:, None] * moves, body.cells


def save_simplices(path, points, cells):
    kind = ("line", "triangle", "tetra")[points.shape[1] - 1]
    return save(path, np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), [(kind, cells)])
