"""Uniform refinement."""

import pytest
from grids import SHAPES, body, measure, scattered
from hypothesis import given, settings

from meshes import MeshError
from meshes.refine import refined
from meshes.simplicial.facets import boundary_facets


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
