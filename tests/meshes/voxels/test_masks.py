"""Voxel masks, from a mesh and at other resolutions."""

import itertools

import numpy as np
import pytest
from grids import SHAPES, body, measure, scattered, turned
from hypothesis import given, settings

from meshes.voxels.masks import Mask, voxelise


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
