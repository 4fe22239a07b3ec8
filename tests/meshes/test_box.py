import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import meshes
from fem.space import Space
from meshes.collars.grid_lines import collar_offsets


@given(st.integers(0, 300))
def test_graded_offsets_reach_the_thickness_and_widen_gently(thickness):
    offsets = collar_offsets(thickness, graded=True)
    assert (offsets[0], offsets[-1]) == (0, thickness)
    assert (np.diff(offsets) >= 1).all()
    assert (np.diff(offsets) <= np.maximum(1, offsets[:-1] / 2)).all()
    assert len(offsets) <= 2 * np.log2(thickness + 1) + 2


@given(
    st.lists(st.floats(0.2, 2), min_size=1, max_size=3),
    st.integers(1, 7),
    st.floats(0.01, 0.5),
    st.booleans(),
)
def test_the_tags_part_the_box_from_a_collar_on_the_lattice(size, cells, collar, graded):
    mesh = meshes.box_mesh(size, cells, collar, graded=graded)
    space, spacing = Space(mesh), np.array(mesh.spacing)
    thickness = -space.x.min(axis=0)
    assert space.mass.sum() == pytest.approx(np.prod(size))
    assert space.whole_mass.sum() == pytest.approx(np.prod(size + 2 * thickness))
    assert space.inner == np.prod(np.rint(size / spacing) + 1)
    assert (thickness >= collar * (1 - 1e-9)).all()
    assert (thickness < collar + spacing).all()
    np.testing.assert_allclose(space.x, space.lattice_index * spacing, atol=1e-12)


def test_round_off_adds_no_cell_to_the_collar():
    mesh = meshes.box_mesh([1.0], 100, 0.07, graded=False)  # 0.07 / 0.01 > 7 in floating point
    assert len(mesh.tags.find(meshes.COLLAR)) == 14


@pytest.mark.parametrize(
    ("size", "cells", "collar"),
    [([], 4, 0.1), ([1] * 4, 4, 0.1), ([1, -1], 4, 0.1), ([1], 0, 0.1), ([1], 4, np.nan)],
)
def test_an_impossible_box_is_refused(size, cells, collar):
    with pytest.raises(meshes.MeshError, match="a box"):
        meshes.box_mesh(size, cells, collar)


def test_a_solid_has_the_tetrahedra_of_the_cube_of_dolfinx():
    import dolfinx

    def tetrahedra(mesh):
        corners = np.rint(mesh.geometry.x / mesh.geometry.x.max(axis=0) * [4, 2, 3]) @ [100, 10, 1]
        return sorted(map(tuple, np.sort(corners[mesh.geometry.dofmaps[0]]).tolist()))

    ours = meshes.box_mesh((1, 0.5, 0.75), 4, 0).mesh
    assert tetrahedra(ours) == tetrahedra(dolfinx.mesh.create_unit_cube(ours.comm, 4, 2, 3))
    ours.topology.create_connectivity(2, 3)
    assert len(dolfinx.mesh.exterior_facet_indices(ours.topology)) == 4 * (8 + 12 + 6)
