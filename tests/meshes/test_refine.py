"""Uniform refinement."""

import numpy as np
import pytest
from grids import measure, scattered
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes, arrays

from meshes import MeshError
from meshes.body import Body
from meshes.refine import refined
from meshes.simplicial.facets import boundary_facets

SHAPES = arrays(bool, array_shapes(max_dims=3, min_side=2, max_side=5)).filter(np.any)


def body(points, cells):
    return Body(points, cells, np.ones(len(cells), bool), "", ())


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
