"""The share of each lattice cell that a mesh covers."""

import numpy as np
from grids import SHAPES, scattered
from hypothesis import given, settings

from meshes.voxels.coverage import cell_coverage


@settings(max_examples=30)
@given(keep=SHAPES)
def test_a_shape_with_any_holes_and_parts_covers_just_its_own_cells(keep):
    points, cells = scattered(None, keep=keep)
    found = cell_coverage(points * keep.shape, cells, np.array(keep.shape))
    np.testing.assert_allclose(found[0], keep, atol=1e-9)
    np.testing.assert_allclose(found[1:], 0, atol=1e-9)
