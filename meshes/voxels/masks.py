"""Voxel masks: the domain Ω as a set of lattice cells, from a picture or from a mesh."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from meshes.body import Body
from meshes.formats.contents import check_count
from meshes.regions import MeshError
from meshes.voxels.coverage import MAX_LATTICE_CELLS, cell_coverage


@dataclass(frozen=True)
class Mask:
    """A domain given by the cells of a regular lattice that belong to it.

    Attributes:
        inside: Whether each cell belongs to the domain, indexed [x, y, z].
        box: The lower and the upper corner of the lattice, shape (2, dim).
    """

    inside: np.ndarray
    box: np.ndarray

    @property
    def spacing(self) -> np.ndarray:
        """The width of a cell along each axis."""
        return (self.box[1] - self.box[0]) / self.inside.shape

    @property
    def simplices(self) -> int:
        """The number of simplices into which `body` splits the domain's cells."""
        return int(self.inside.sum()) * math.factorial(self.inside.ndim)

    def coarsened(self, width: float) -> "Mask":
        """The mask resampled on cells at most `width` wide, with about the same measure."""
        shape, shares = _lattice_shape(self.box, width), self.inside.astype(np.float32)
        for old, new in zip(shares.shape, shape, strict=True):
            rest = shares.shape[1:]
            shares = (_averaging_matrix(old, new) @ shares.reshape(old, -1)).T.reshape(*rest, new)
        return Mask(_best_covered(shares), self.box)

    def refined(self, times: int) -> "Mask":
        """The same domain with each cell halved `times` times along each axis."""
        dim = self.inside.ndim
        check_count(self.simplices << (dim * times), "cells when split into simplices")
        return Mask(np.kron(self.inside, np.ones((1 << times,) * dim, dtype=bool)), self.box)

    def body(self, summary: str, warnings: tuple[str, ...], collar: float) -> Body:
        """The mask as a simplex mesh, whose collar of thickness `collar` is yet to be generated.

        Each cell is split into dim! simplices around its main diagonal (Kuhn's triangulation), as
        in a box mesh.
        """
        dim, shape = self.inside.ndim, tuple(n + 1 for n in self.inside.shape)
        strides = [math.prod(shape[axis + 1 :]) for axis in range(dim)]
        paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
        origins = np.ravel_multi_index(np.nonzero(self.inside), shape)
        used, cells = np.unique(np.reshape(origins, (-1, 1, 1)) + paths, return_inverse=True)
        points = self.box[0] + np.column_stack(np.unravel_index(used, shape)) * self.spacing
        cells, spacing = cells.reshape(-1, dim + 1), tuple(self.spacing.tolist())
        return Body(points, cells, np.ones(len(cells), bool), summary, warnings, collar, spacing)


def voxelise(body: Body, width: float) -> Mask:
    """Voxelise a body's domain, on cells at most `width` wide that fill its bounding box."""
    box = body.box
    shape = _lattice_shape(box, width)
    lattice_points = (body.points - box[0]) / (box[1] - box[0]) * shape
    return Mask(
        _best_covered(cell_coverage(lattice_points, body.cells[body.in_domain], shape)[0]), box
    )


def _lattice_shape(box: np.ndarray, width: float) -> np.ndarray:
    """The fewest cells along each axis that divide the box into cells at most `width` wide."""
    shape = np.maximum(np.ceil((box[1] - box[0]) / width - 1e-6), 1)
    if shape.prod() > MAX_LATTICE_CELLS:
        raise MeshError(
            f"a lattice of cells {width:g} wide would have {shape.prod():.3g} of them, and the "
            f"limit is {MAX_LATTICE_CELLS:,}; raise mesh.coarsen"
        )
    return shape.astype(int)


def _best_covered(shares: np.ndarray) -> np.ndarray:
    """Turn the covered share of each cell into a mask of about the same total measure.

    The best covered cells are chosen. Unlike a fixed threshold, this lets thin parts survive.
    """
    shares = shares.round(5)
    count = min(max(round(float(shares.sum(dtype=float))), 1), shares.size)
    threshold = np.partition(shares.ravel(), -count)[-count]
    # Cells with equal shares are kept or dropped together, which keeps the shape's symmetries.
    choices = [mask for mask in (shares >= threshold, shares > threshold) if mask.any()]
    return min(choices, key=lambda mask: abs(int(mask.sum()) - count))


def _averaging_matrix(old: int, new: int) -> scipy.sparse.csr_array:
    """The matrix (new, old) that averages values on `old` equal cells of a line onto `new` ones."""
    cuts = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    shares = (np.diff(cuts) / old).astype(np.float32)
    return scipy.sparse.csr_array((shares, (cuts[:-1] // old, cuts[:-1] // new)))
