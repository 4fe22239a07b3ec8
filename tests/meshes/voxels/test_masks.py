"""Voxel masks, from a mesh and at other resolutions."""

import itertools

import numpy as np
import pytest
from grids import measure, scattered
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.spatial.transform import Rotation

from meshes.body import Body
from meshes.voxels.masks import Mask, voxelise

SHAPES = arrays(bool, array_shapes(max_dims=3, min_side=2, max_side=5)).filter(np.any)


def body(points, cells):
    return Body(points, cells, np.ones(len(cells), bool), "", ())


def turned(points):
    dim = points.shape[1]
    return points @ Rotation.from_rotvec([0.3 * (dim == 3), 0, 0.7]).as_matrix()[:dim, :dim]


@settings(max_examples=20)
@given(keep=SHAPES)
def test_a_mask_comes_back_from_its_refinement(keep):
    mask = Mask(keep, np.outer([0, 1], keep.shape))
    assert np.array_equal(mask.refined(2).coarsened(1).inside, keep)


def test_a_lattice_keeps_the_measure_of_a_body_thinner_than_its_cells():
    points, cells = scattered((2, 2))
    strip = body(turned(points * [1, 0.02]), cells)
    for width in (0.1, 0.05, 0.01):
        mask = voxelise(strip, width)
        assert measure(mask.body("", (), 0)) == pytest.approx(0.02, abs=2 * width**2)
        assert all(a == b for a, b in itertools.zip_longest(mask.box.flat, strip.box.flat))
