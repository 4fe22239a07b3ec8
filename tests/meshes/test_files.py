import meshio
import numpy as np
import pytest
from mpi4py import MPI
from problems import DATA

import meshes
from fem.space import Space
from meshes.simplicial.collar_thickness import collar_thickness

SQUARE = DATA / "meshes" / "square_22_ascii.msh"


def assert_is_the_square(mesh):
    space = Space(mesh)
    assert space.mass.sum() == pytest.approx(1)
    assert space.whole_mass.sum() == pytest.approx(1.5**2)
    assert np.abs(space.x[: space.inner] - 0.5).max() == pytest.approx(0.5)


def write_gmsh(path, points, cells, tags, kind="triangle"):
    data = {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
    mesh = meshio.Mesh(points, [(kind, cells)], cell_data=data)
    meshio.gmsh.write(path, mesh, fmt_version="2.2", binary=False)
    return path


@pytest.mark.parametrize("version", ["22_ascii", "22_binary", "41_ascii", "41_binary"])
def test_gmsh_files_are_read_by_number_or_name(version):
    path = DATA / "meshes" / f"square_{version}.msh"
    assert_is_the_square(meshes.read_mesh(path, 0.25))
    assert_is_the_square(meshes.read_mesh(path, 0.25, domain_tag="domain", collar_tag="collar"))


@pytest.mark.parametrize("storage", ["hdf", "xml"])
def test_xdmf_from_meshio_is_read(storage):
    assert_is_the_square(meshes.read_mesh(DATA / "meshes" / f"square_{storage}.xdmf", 0.25))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('Center="Cell"', 'Center="Node"', "no cell tags"), ("Triangle", "Mixed", "mixed topology")],
)
def test_faulty_xdmf_is_named(tmp_path, old, new, message):
    text = (DATA / "meshes" / "square_xml.xdmf").read_text()
    (tmp_path / "m.xdmf").write_text(text.replace(old, new))
    with pytest.raises(meshes.MeshError, match=message):
        meshes.read_mesh(tmp_path / "m.xdmf", 0.25, domain_tag=1)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_xdmf_from_dolfinx_is_read(tmp_path, dim):
    import dolfinx

    box = meshes.box_mesh([1] * dim, 4, 0.25)
    box.mesh.topology.create_connectivity(dim, dim)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(box.mesh)
        file.write_meshtags(box.tags, box.mesh.geometry)
    space = Space(meshes.read_mesh(tmp_path / "m.xdmf", 0.25))
    assert (space.inner, len(space.x)) == (5**dim, 7**dim)
    assert space.mass.sum() == pytest.approx(1)


@pytest.mark.parametrize("collar", [0, 0.25])
def test_only_a_collar_that_is_named_as_one_is_left_out_with_no_warning(tmp_path, collar):
    assert meshes.read_mesh(SQUARE, collar, domain_tag=1).warnings == ()
    (tmp_path / "m.msh").write_text(SQUARE.read_text().replace('"collar"', '"matrix"'))
    (warning,) = meshes.read_mesh(tmp_path / "m.msh", collar, domain_tag=1).warnings
    assert "tagged [2, 'matrix']" in warning


def test_without_a_collar_only_the_domain_is_read():
    assert Space(meshes.read_mesh(SQUARE, 0)).whole_mass.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"collar": 0.26}, "collar is 0.25 thick at its thinnest, less than the cutoff 0.26"),
        ({"collar_tag": 7}, r"no cell has the tag 7 of Ω_I; the cell tags are \[1, 2, 'domain'"),
        ({"domain_tag": "edge"}, "no cell has the tag 'edge' of Ω"),
        ({"collar_tag": 1}, "same tag"),
        ({"domain_tag": 2, "collar_tag": 1}, "Ω_I must surround Ω"),
    ],
)
def test_wrong_tags_and_thin_collars_are_named(options, message):
    with pytest.raises(meshes.MeshError, match=message):
        meshes.read_mesh(SQUARE, **{"collar": 0.25} | options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p, c, t: (p, c, np.r_[9, t[1:]]), r"tagged \[9\] belong to neither"),
        (lambda p, c, t: (p[:, [0, 1, 1]], c, t), "xy plane"),
        (lambda p, c, t: (p, np.r_[c, c[:1]], np.r_[t, 2]), "twice"),
        (lambda p, c, t: (p, np.r_[c, [[0, 0, 1]]], np.r_[t, 2]), "no volume"),
        (
            lambda p, c, t: (np.r_[p, p + 9 * np.eye(3)[0]], c + len(p) * (t == 2)[:, None], t),
            "share its boundary",
        ),
    ],
)
def test_faulty_meshes_are_named(tmp_path, change, message):
    source = meshio.gmsh.read(SQUARE)
    tags = source.cell_data_dict["gmsh:physical"]["triangle"]
    path = write_gmsh(
        tmp_path / "m.msh", *change(source.points, source.cells_dict["triangle"], tags)
    )
    with pytest.raises(meshes.MeshError, match=message):
        meshes.read_mesh(path, 0.25, **{"collar_tag": 2} if "share" in message else {})


def test_a_thin_collar_gives_way_to_a_made_one_if_only_the_domain_is_stated():
    space = Space(meshes.read_mesh(SQUARE, 0.4, domain_tag="domain"))
    assert (space.mass.sum(), space.made_collar) == (pytest.approx(1), 0.4)
    assert 1 + 4 * 0.4 + np.pi * 0.4**2 < space.whole_mass.sum() < 2**2


def test_a_collar_with_its_own_copy_of_the_seam_is_fused(tmp_path):
    source = meshio.gmsh.read(SQUARE)
    tags, points = source.cell_data_dict["gmsh:physical"]["triangle"], source.points
    cells = source.cells_dict["triangle"] + len(points) * (tags == 2)[:, None]
    mesh = meshes.read_mesh(
        write_gmsh(tmp_path / "m.msh", np.r_[points, points], cells, tags), 0.25
    )
    assert_is_the_square(mesh)
    assert "fused" in mesh.warnings[0]


def test_the_scale_applies_before_the_collar_is_measured():
    mesh = meshes.read_mesh(SQUARE, 0.25e-9, scale=1e-9)
    assert Space(mesh).mass.sum() * 1e18 == pytest.approx(1)
    assert "area 1e-18" in mesh.summary


@pytest.mark.parametrize("name", ["m.msh", "m.xdmf", "m.stl"])
@pytest.mark.parametrize("content", [None, b"", SQUARE.read_bytes()[:3000]], ids=["no", "0", "cut"])
def test_missing_and_damaged_files_are_named(tmp_path, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(meshes.MeshError, match=name):
        meshes.read_mesh(tmp_path / name, 0.25)


def test_thickness_is_measured_to_the_outer_edges_not_to_their_ends():
    inner = [[0, 0], [1, 0], [0, 1]]
    outer = [[-0.3, -0.1], [9, -0.1], [-0.3, 9]]
    ring = [[i, (i + 1) % 3, 3 + i] for i in range(3)]
    ring += [[(i + 1) % 3, 3 + (i + 1) % 3, 3 + i] for i in range(3)]
    cells = np.array([[0, 1, 2], *ring])
    thickness = collar_thickness(np.array(inner + outer), cells, np.arange(7) == 0)
    assert thickness == pytest.approx(0.1)
