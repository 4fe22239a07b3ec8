"""The nodes of a problem's mesh and their shares of Ω, without loading DOLFINx."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshes.body import Body
from meshes.collars.grid_lines import cell_counts
from meshes.simplicial.simplices import determinants
from nlch.problem.geometry.file_domain import load_body
from nlch.study.fidelities.refinement import with_keys
from nlch.study.schema.study_file import Problem


@dataclass(frozen=True)
class NodeShares:
    """The nodes of Ω, each with its share: the box around it that is as large as its cells.

    Attributes:
        x: The coordinates, shape (n, dim), with both ends of a periodic axis.
        weights: The lumped masses as fractions of Ω, shape (n,).
        widths: The sides of each share, shape (n, dim). On a lattice, its spacing, shape (1, dim).
        periodic: Whether each axis is periodic, shape (dim,).
    """

    x: np.ndarray
    weights: np.ndarray
    widths: np.ndarray
    periodic: np.ndarray

    @property
    def on_lattice(self) -> bool:
        """Whether the nodes lie on a regular lattice."""
        return len(self.widths) == 1

    def mean(self, u: np.ndarray) -> float:
        """The mean of nodal values over Ω. Unlike a dot product, it is the same on any threads."""
        return float((self.weights * u).sum())


def node_shares(problem: Problem, folder: Path, box: np.ndarray) -> NodeShares:
    """The nodes on which the problem is solved. `box` holds the corners of Ω, shape (2, dim)."""
    if problem.mesh.file:
        return _of_body(load_body(problem, folder))
    counts = cell_counts((box[1] - box[0]).tolist(), problem.mesh.cells)
    lines = [np.linspace(low, high, n + 1) for low, high, n in zip(*box, counts, strict=True)]
    x = np.stack(np.meshgrid(*lines, indexing="ij", copy=False), axis=-1).reshape(-1, len(counts))
    # Of the dim! simplices around a cell's main diagonal, k! (dim − k)! meet at a corner that is
    # k edges from the diagonal's start.
    mass = np.zeros([n + 1 for n in counts])
    for corner in itertools.product((0, 1), repeat=len(counts)):
        nodes = tuple(slice(at, at + n) for at, n in zip(corner, counts, strict=True))
        mass[nodes] += 1 / math.comb(len(counts), sum(corner))
    periodic = np.broadcast_to(problem.mesh.periodic, len(counts))
    return NodeShares(
        x, mass.ravel() / mass.sum(), widest_share(problem, folder, box)[None], periodic
    )


def widest_share(problem: Problem, folder: Path, box: np.ndarray) -> np.ndarray:
    """The greatest width of a node's share along each axis, found without refining the mesh."""
    if problem.mesh.file:
        unrefined = load_body(with_keys(problem, mesh={"refine": 0}), folder)
        return _of_body(unrefined).widths.max(axis=0) / 2**problem.mesh.refine
    return (sides := box[1] - box[0]) / cell_counts(sides.tolist(), problem.mesh.cells)


def _of_body(body: Body) -> NodeShares:
    """The nodes of a mesh from a file.

    A simplex stands for a box of its own proportions and of dim! times its measure, which on a
    lattice is the cell that it was cut from. A node takes the mean of its simplices' boxes.
    """
    cells, dim = body.cells[body.in_domain], body.points.shape[1]

    def sum_at_nodes(values: np.ndarray) -> np.ndarray:
        return np.bincount(cells.ravel(), values.repeat(dim + 1), len(body.points))

    sizes = np.ones(len(cells)) if body.spacing else np.abs(determinants(body.points, cells))
    mass = sum_at_nodes(sizes)
    used = mass > 0
    if body.spacing:
        widths = np.array([body.spacing])
    else:
        extents = np.ptp(body.points[cells], axis=1)
        extents *= ((sizes / extents.prod(axis=1)) ** (1 / dim))[:, None]
        sums = np.column_stack([sum_at_nodes(sizes * extent) for extent in extents.T])
        widths = sums[used] / mass[used, None]
    return NodeShares(body.points[used], mass[used] / mass.sum(), widths, np.zeros(dim, bool))
