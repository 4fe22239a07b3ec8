"""Collars that are generated as quadrature rules."""

import math

import numpy as np
import pytest
from grids import scattered, turned

from meshes import MeshError
from meshes.collars.quadrature import mesh_collar_quadrature
from meshes.simplicial.simplices import determinants


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_band_and_the_body_together_integrate_a_kernel_as_all_space_does(dim):
    keep = np.ones((8,) * dim, dtype=bool)
    keep[(slice(2, 4),) * dim] = keep[5] = False  # A hole, and a gap between two parts.
    points, cells = scattered(None, keep=keep)
    points = turned(points)
    band = mesh_collar_quadrature(points, cells, 0.75)
    sizes = np.abs(determinants(points, cells)) / math.factorial(dim)
    x, weights = np.r_[band.points, points[cells].mean(axis=1)], np.r_[band.weights, sizes]
    assert band.weights.min() > 0
    for centre in points[:: len(points) // 20 + 1]:
        total = weights @ np.exp(-((x - centre) ** 2).sum(axis=1) / 0.25**2)
        assert total == pytest.approx((math.pi * 0.25**2) ** (dim / 2), rel=0.02)


@pytest.mark.parametrize("unit", [1e-9, 3e4])
def test_the_band_is_the_same_in_any_units(unit):
    points, cells = scattered((8, 8))
    one, other = (mesh_collar_quadrature(points * s, cells, 0.25 * s) for s in (1, unit))
    np.testing.assert_allclose(other.points / unit, one.points, atol=1e-9)
    np.testing.assert_allclose(other.weights / unit**2, one.weights, rtol=1e-9)


def test_a_body_that_spreads_too_far_for_its_collar_is_refused():
    points, cells = scattered((2, 2))
    with pytest.raises(MeshError, match="spreads too far"):
        mesh_collar_quadrature(np.r_[points, points + 1e5], np.r_[cells, cells + len(points)], 1)
