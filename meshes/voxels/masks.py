"""Ω as some of the cells of a lattice: from a picture, or in place of a mesh."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from meshes.body import Body
from meshes.formats.contents import within_limit
from meshes.regions import MeshError
from meshes.voxels.coverage import MOST_LATTICE, cover


@dataclass(frozen=True)
class Mask:
    """The cells of Ω, indexed [x, y, z], in a lattice that fills the `box`, of shape (2, dim)."""

    inside: np.ndarray
    box: np.ndarray

    @property
    def spacing(self) -> np.ndarray:
        return (self.box[1] - self.box[0]) / self.inside.shape

    @property
    def simplices(self) -> int:
        return int(self.inside.sum()) * math.factorial(self.inside.ndim)

    def coarsened(self, width: float) -> "Mask":
        """On cells at most so wide."""
        shape, shares = _shape(self.box, width), self.inside.astype(np.float32)
        for old, new in zip(shares.shape, shape, strict=True):
            rest = shares.shape[1:]
            shares = (_overlaps(old, new) @ shares.reshape(old, -1)).T.reshape(*rest, new)
        return Mask(_fullest(shares), self.box)

    def refined(self, times: int) -> "Mask":
        """With each cell halved so many times along each axis."""
        dim = self.inside.ndim
        within_limit(self.simplices << (dim * times), "cells when split into simplices")
        return Mask(np.kron(self.inside, np.ones((1 << times,) * dim, dtype=bool)), self.box)

    def body(self, summary: str, warnings: tuple[str, ...], collar: float) -> Body:
        """Each cell is split along its diagonal, as a box's is."""
        dim, shape = self.inside.ndim, tuple(n + 1 for n in self.inside.shape)
        strides = [math.prod(shape[axis + 1 :]) for axis in range(dim)]
        paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
        origins = np.ravel_multi_index(np.nonzero(self.inside), shape)
        used, cells = np.unique(np.reshape(origins, (-1, 1, 1)) + paths, return_inverse=True)
        points = self.box[0] + np.column_stack(np.unravel_index(used, shape)) * self.spacing
        cells, spacing = cells.reshape(-1, dim + 1), tuple(self.spacing.tolist())
        return Body(points, cells, np.ones(len(cells), bool), summary, warnings, collar, spacing)


def mask_of(body: Body, width: float) -> Mask:
    """The body's Ω on cells at most so wide, which fit its bounding box."""
    box = body.box
    shape = _shape(box, width)
    places = (body.points - box[0]) / (box[1] - box[0]) * shape
    return Mask(_fullest(cover(places, body.cells[body.in_domain], shape)[0]), box)


def _shape(box: np.ndarray, width: float) -> np.ndarray:
    shape = np.maximum(np.ceil((box[1] - box[0]) / width - 1e-6), 1)
    if shape.prod() > MOST_LATTICE:
        raise MeshError(
            f"a lattice of cells {width:g} wide would have {shape.prod():.3g} of them, and the "
            f"limit is {MOST_LATTICE:,}; raise mesh.coarsen"
        )
    return shape.astype(int)


def _fullest(shares: np.ndarray) -> np.ndarray:
    """The best covered cells, about as many as keep the measure, so that thin parts survive."""
    shares = shares.round(5)
    count = min(max(round(float(shares.sum(dtype=float))), 1), shares.size)
    least = np.partition(shares.ravel(), -count)[-count]
    # Equal cells come or go together, which keeps the shape's symmetries.
    choices = [mask for mask in (shares >= least, shares > least) if mask.any()]
    return min(choices, key=lambda mask: abs(int(mask.sum()) - count))


def _overlaps(old: int, new: int) -> scipy.sparse.csr_array:
    """The share of each of `new` equal cells of a line that each of `old` ones makes up."""
    cuts = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    shares = (np.diff(cuts) / old).astype(np.float32)
    return scipy.sparse.csr_array((shares, (cuts[:-1] // old, cuts[:-1] // new)))
