"""The final fields that samples store for the report's maps."""

import numpy as np
import pytest

from meshes.voxels.masks import Mask
from nlch.problem.output.raster import Raster, unpack


@pytest.mark.parametrize("size", [1e-4, 1, 40])
def test_a_stored_field_keeps_its_range_and_its_holes(size):
    inside = np.ones((16, 12), bool)
    inside[7:9, :6] = False
    body = Mask(inside, np.array([[0, 0], [4.0, 3]])).body("", (), 0)
    u, _ = unpack(Raster(body.points, body.cells).pack(size * body.points[:, 0] / 4))
    assert np.nanmax(u) == pytest.approx(size)
    assert np.isnan(u[8, :6]).all()
    assert np.isfinite(u[:7]).all()
