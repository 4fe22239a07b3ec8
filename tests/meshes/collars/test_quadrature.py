"""Made collars, masks and refinement."""

import itertools
import math

import numpy as np
import pytest
from grids import measure, scattered
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.spatial.transform import Rotation

from meshes import MeshError
from meshes.body import Body
from meshes.collars.quadrature import mesh_collar_quadrature
from meshes.refine import refined
from meshes.simplicial.facets import boundary_facets
from meshes.simplicial.simplices import determinants
from meshes.voxels.coverage import cover
from meshes.voxels.masks import Mask, mask_of

SHAPES = arrays(bool, array_shapes(max_dims=3, min_side=2, max_side=5)).filter(np.any)


def body(points, cells):
    return Body(points, cells, np.ones(len(cells), bool), "", ())


def turned(points):
    dim = points.shape[1]
    return points @ Rotation.from_rotvec([0.3 * (dim == 3), 0, 0.7]).as_matrix()[:dim, :dim]


@settings(max_examples=30)
@given(keep=SHAPES)
def test_a_shape_with_any_holes_and_parts_covers_just_its_own_cells(keep):
    points, cells = scattered(None, keep=keep)
    found = cover(points * keep.shape, cells, np.array(keep.shape))
    np.testing.assert_allclose(found[0], keep, atol=1e-9)
    np.testing.assert_allclose(found[1:], 0, atol=1e-9)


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


@settings(max_examples=20)
@given(keep=SHAPES)
def test_refinement_keeps_the_measure_and_meets_face_to_face(keep):
    coarse = body(*scattered(None, keep=keep))
    fine = refined(coarse, 1)
    assert measure(fine) == pytest.approx(keep.mean())
    assert fine.width == pytest.approx(coarse.width / 2)
    facets = [len(boundary_facets(b.cells)) for b in (coarse, fine)]
    assert facets[1] == facets[0] * 2 ** (keep.ndim - 1)


def test_refinement_beyond_the_limit_is_refused_at_once():
    with pytest.raises(MeshError, match=r"mesh\.refine = 20, above the limit"):
        refined(body(*scattered((4, 4))), 20)


@settings(max_examples=20)
@given(keep=SHAPES)
def test_a_mask_comes_back_from_its_refinement(keep):
    mask = Mask(keep, np.outer([0, 1], keep.shape))
    assert np.array_equal(mask.refined(2).coarsened(1).inside, keep)


def test_a_lattice_keeps_the_measure_of_a_body_thinner_than_its_cells():
    points, cells = scattered((2, 2))
    strip = body(turned(points * [1, 0.02]), cells)
    for width in (0.1, 0.05, 0.01):
        mask = mask_of(strip, width)
        assert measure(mask.body("", (), 0)) == pytest.approx(0.02, abs=2 * width**2)
        assert all(a == b for a, b in itertools.zip_longest(mask.box.flat, strip.box.flat))
