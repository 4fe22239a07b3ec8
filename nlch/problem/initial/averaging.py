"""Averages values on a grid over each node's share of the mesh, and keeps their mean over Ω.

Each value holds in all of its pixel. The mean of such a function over a box one pixel wide is the
multilinear interpolant, so averaging passes into interpolation as the mesh gets finer.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse

from nlch.problem.initial.interpolation import interpolate, mirrored
from nlch.problem.initial.node_shares import NodeShares
from nlch.problem.readers.grids import Grid

type Function = Callable[[np.ndarray], np.ndarray]


def averaged(
    grid: Grid, box: np.ndarray, nodes: NodeShares, coverage: np.ndarray
) -> tuple[Function, float]:
    """The grid's local means as a function of points (n, dim), and the share of variance kept.

    Args:
        grid: The values of u.
        box: The corners of Ω's bounding box, at whose sides the function is mirrored.
        nodes: The mesh. The function's mean on it is that of the grid over Ω.
        coverage: The fraction that Ω covers of each cell of some uniform grid on the `box`.
    """
    u, edges = grid.values, grid.edges(box)
    low, high = float(u.min()), float(u.max())
    if low == high:
        return lambda x: np.full(len(x), low), 1.0
    onto_coverage = [_overlaps(own, n) for own, n in zip(edges, coverage.shape, strict=True)]
    mean, variance = _moments(u, lambda f: np.average(_applied(onto_coverage, f), weights=coverage))
    local = (_lattice_means if nodes.on_lattice else _box_means)(grid, box, nodes)
    at_nodes = local(nodes.x).clip(low, high)
    correct = _mean_correction(at_nodes, nodes, mean, low, high)
    kept = _moments(correct(at_nodes), nodes.mean)[1]
    constant_in_domain = variance < 1e-12 * (high - low) ** 2
    return lambda x: correct(local(x).clip(low, high)), 1 if constant_in_domain else kept / variance


def _moments(u: np.ndarray, mean_of: Callable[[np.ndarray], float]) -> tuple[float, float]:
    """The mean and the variance of u under a weighted average."""
    deviations = u - (mean := mean_of(u))
    return mean, mean_of(np.square(deviations, out=deviations))


def _lattice_means(grid: Grid, box: np.ndarray, nodes: NodeShares) -> Function:
    """The means around the nodes of a lattice on the `box`, interpolated between them.

    Each is taken over a whole number of the lattice's cells along each axis: one, or about a
    pixel's width if that is more. So every pixel has the same weight in their sum.
    """
    matrices = []
    for edges, pixel, width, periodic in zip(
        grid.edges(box), grid.spacing, nodes.widths[0], nodes.periodic, strict=True
    ):
        halves = 2 * round((edges[-1] - edges[0]) / width)  # The axis is cut into half cells.
        reach = max(round(pixel / width), 1)
        near = np.arange(0, halves + 1, 2)[:, None] + np.arange(-reach, reach)
        near = near % halves if periodic else np.minimum(near % (2 * halves), ~near % (2 * halves))
        windows = scipy.sparse.csr_array(
            (np.full(near.size, 0.5 / reach), (np.arange(near.size) // (2 * reach), near.ravel()))
        )
        matrices.append(windows @ _overlaps(edges, halves))
    means = _applied(matrices, grid.values)
    return lambda x: interpolate(means, box, x)


def _box_means(grid: Grid, box: np.ndarray, nodes: NodeShares) -> Function:
    """The means over a box around each point, from a summed-area table (Crow, 1984).

    The box is the nearest node's share, at least a pixel wide, and cut off at the sides of `box`.
    """
    from scipy.ndimage import map_coordinates
    from scipy.spatial import KDTree

    edges, tree = grid.edges(box), KDTree(nodes.x)
    low, span = grid.values.min(), np.ptp(grid.values)
    table = np.pad((grid.values - low) / span, (1, 0))
    for axis, own in enumerate(edges):
        lines = np.moveaxis(table, axis, -1)
        lines *= np.diff(own, prepend=own[0])
        np.cumsum(lines, axis=-1, out=lines)

    def means(x: np.ndarray) -> np.ndarray:
        x = mirrored(x, box)
        half = np.maximum(nodes.widths[tree.query(x)[1]], grid.spacing) / 2
        ends = np.clip([x - half, x + half], *box)
        places = [np.interp(ends[..., k], own, np.arange(len(own))) for k, own in enumerate(edges)]
        integral = np.zeros(len(x))
        for corner in itertools.product((0, 1), repeat=len(edges)):
            at = [place[end] for place, end in zip(places, corner, strict=True)]
            integral += (-1) ** corner.count(0) * map_coordinates(
                table, at, order=1, mode="nearest"
            )
        # The differences of large sums lose digits, and a pure phase must stay exactly pure.
        shares = integral / (ends[1] - ends[0]).prod(axis=1)
        return low + span * np.where(abs(shares - shares.round()) < 1e-6, shares.round(), shares)

    return means


def _mean_correction(
    u: np.ndarray, nodes: NodeShares, mean: float, low: float, high: float
) -> Function:
    """A monotone map of [low, high] into itself, after which the nodal values u have this mean.

    The shares tile Ω only roughly on an unstructured mesh, and at a lattice's corners they differ
    from the lumped masses. The mixed nodes take the defect, in proportion to (u − low)(high − u).
    Only what those cannot take is spread over the pure phases.
    """

    def mixedness(v: np.ndarray) -> np.ndarray:
        return (v - low) * (high - v) / (high - low)

    if abs(defect := mean - nodes.mean(u)) < 1e-13 * (high - low):
        return lambda v: v
    factor = defect / max(nodes.mean(mixedness(u)), abs(defect))
    reached, bound = nodes.mean(u + factor * mixedness(u)), high if defect > 0 else low
    rest = (mean - reached) / (bound - reached) if abs(factor) == 1 and reached != bound else 0

    def correct(v: np.ndarray) -> np.ndarray:
        v = v + factor * mixedness(v)
        return v + rest * (bound - v)

    return correct


def _overlaps(edges: np.ndarray, count: int) -> scipy.sparse.csr_array:
    """The matrix that averages values on the intervals between `edges` onto `count` equal ones."""
    even = np.linspace(edges[0], edges[-1], count + 1)
    cuts = np.union1d(edges, even)
    rows, columns = (np.searchsorted(line, cuts[:-1], side="right") - 1 for line in (even, edges))
    shares = np.diff(cuts) / np.diff(even)[rows]
    return scipy.sparse.csr_array((shares, (rows, columns)), (count, len(edges) - 1))


def _applied(matrices: Sequence[scipy.sparse.csr_array], values: np.ndarray) -> np.ndarray:
    """The values with one matrix applied along each of their axes."""
    if np.isfortran(values):  # As a picture is. In its own order it need not be copied.
        return _applied(matrices[::-1], values.T).T
    for matrix in matrices:
        values = (matrix @ values.reshape(len(values), -1)).T.reshape(*values.shape[1:], -1)
    return values
