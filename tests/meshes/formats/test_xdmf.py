"""XDMF's grids, references and stored arrays are joined into the mesh that they describe."""

import shutil

import numpy as np
import pytest
from grids import measure
from problems import DATA, run

import meshes.runtime
from meshes.body import read_body
from meshes.formats.datasets import read_dataset
from meshes.formats.readers import data_files, read_contents
from meshes.regions import MeshError


def item(dimensions, text, options=""):
    return f'<DataItem Dimensions="{dimensions}" {options}>{text}</DataItem>'


def triangles(nodes):
    return f'<Topology Type="Triangle">{item(f"{len(nodes.split()) // 3} 3", nodes)}</Topology>'


def geometry(values):
    return f'<Geometry Type="XY">{values}</Geometry>'


def attribute(name, values, centre="Cell"):
    return f'<Attribute Name="{name}" Center="{centre}">{values}</Attribute>'


def grid(*parts, options=""):
    return f"<Grid {options}>{''.join(parts)}</Grid>"


def save(path, *parts):
    head = '<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude">'
    path.write_text(f"{head}<Domain>{''.join(parts)}</Domain></Xdmf>")
    return path


# Two triangles on four points, of the areas 1 and 3.
POINTS = geometry(item("4 2", "0 0 2 0 2 1 0 3"))
SMALL, LARGE, BOTH = triangles("0 1 2"), triangles("0 2 3"), triangles("0 1 2 0 2 3")
TEMPORAL = 'GridType="Collection" CollectionType="Temporal"'


def test_a_missing_data_file_is_named(tmp_path):
    path = DATA / "meshes" / "square_hdf.xdmf"
    assert data_files(path) == [path.with_suffix(".h5")]
    with pytest.raises(MeshError, match=r"square_hdf\.h5, which is missing"):
        read_body(tmp_path / shutil.copy(path, tmp_path), 0)


def test_cells_with_no_tag_are_kept(tmp_path, in_process):
    tagged = grid(triangles("3 2 0"), attribute("t", item(1, 1)))
    path = save(tmp_path / "m.xdmf", grid(BOTH, POINTS), tagged)
    areas = [measure(read_body(path, 0, **tag)) for tag in ({}, {"domain_tag": 1})]
    assert areas == pytest.approx([4, 3])


@pytest.mark.parametrize(
    "points",
    [
        POINTS,
        '<Geometry Reference="/Xdmf/Domain/Grid[1]/Geometry"/>',
        '<Geometry Reference="XML">//Grid[@Name="a/b"]/Geometry[1]</Geometry>',
        geometry('<DataItem Reference="/Xdmf/Domain/Grid/Geometry/DataItem"/>'),
        '<xi:include xpointer="element(/1/1/1/2)"/>',
        """<xi:include xpointer="xpointer(//Grid[@Name='a/b'][1]/*[self::Geometry])"/>""",
        '<xi:include href="parts/points.xml"/>',
    ],
)
def test_grids_on_the_same_points_are_one_mesh(tmp_path, in_process, points):
    (tmp_path / "parts").mkdir()
    np.array([0, 0, 2, 0, 2, 1, 0, 3], "<f4").tofile(tmp_path / "parts/x.bin")
    (tmp_path / "parts/points.xml").write_text(geometry(item("4 2", "x.bin", 'Format="Binary"')))
    first = grid(SMALL, POINTS, attribute("m", item(1, 5)), options='Name="a/b"')
    path = save(tmp_path / "m.xdmf", first, grid(LARGE, points, attribute("m", item(1, 6))))
    body = read_body(path, 0)
    assert (measure(body), body.warnings) == (pytest.approx(4), ())
    assert measure(read_body(path, 0, domain_tag=6)) == pytest.approx(3)
    assert [file.name for file in data_files(path)] == ["points.xml", "x.bin"] * ("href" in points)


def test_grids_with_their_own_points_are_joined_only_in_a_collection(tmp_path, in_process):
    grids = grid(SMALL, POINTS), grid(SMALL, geometry(item("3 2", "0 0 2 1 0 3")))
    body = read_body(save(tmp_path / "m.xdmf", *grids), 0)
    assert measure(body) == pytest.approx(1)
    assert "1 of the file's 2 cells" in body.warnings[0]
    together = save(tmp_path / "m.xdmf", grid(*grids, options='GridType="Collection"'))
    assert measure(read_body(together, 0)) == pytest.approx(4)


@pytest.mark.parametrize("options", [TEMPORAL, 'GridType="Collection"'])
def test_the_mesh_is_the_first_time_step_and_the_results_are_the_last(
    tmp_path, in_process, options
):
    steps = [
        grid(f'<Time Value="{t}"/>', cells, POINTS, attribute("u", item(4, f"{t} " * 4), "Node"))
        for t, cells in [(0, SMALL), (1, LARGE), (2.5, BOTH)]
    ]
    path = save(tmp_path / "m.xdmf", grid(*steps, options=options))
    assert measure(read_body(path, 0)) == pytest.approx(1)
    found = read_dataset(path)
    assert (len(found.geometry.cells), found.point_arrays["u"].tolist()) == (2, [2.5] * 4)
    assert found.notes == ("took the last of 3 time steps, at t = 2.5",)


def test_a_computed_array_is_skipped_with_a_warning(tmp_path, in_process):
    function = item(2, item(2, "1 2"), 'ItemType="Function" Function="2 * $0"')
    body = read_body(save(tmp_path / "m.xdmf", grid(BOTH, POINTS, attribute("c", function))), 0)
    assert measure(body) == pytest.approx(4)
    assert "'c' is skipped" in body.warnings[0]


def test_a_structured_grid_lists_its_axes_from_z_to_x(tmp_path, in_process):
    def lattice(dimensions, *arrays):
        topology = f'<Topology TopologyType="3DCoRectMesh" Dimensions="{dimensions}"/>'
        axes = f'<Geometry Type="ORIGIN_DXDYDZ">{item(3, "7 8 9")}{item(3, "1 2 3")}</Geometry>'
        return save(tmp_path / "m.xdmf", grid(topology, axes, *arrays))

    path = lattice("2 3 4", attribute("c", item("1 2 3", "1 2 3 4 5 6")))
    found = read_dataset(path)
    assert (found.geometry.shape, found.geometry.origin.tolist()) == ((4, 3, 2), [9, 8, 7])
    assert found.cell_arrays["c"][:, :, 0].tolist() == [[1, 4], [2, 5], [3, 6]]
    assert read_body(path, 0, domain_tag=6).box.tolist() == [[15, 10, 7], [18, 12, 8]]
    for size in (200, 3000):
        with pytest.raises(MeshError, match="above the limit"):
            read_contents(lattice(f"{size} " * 3))


def test_references_in_a_circle_are_refused(tmp_path, in_process):
    path = save(tmp_path / "m.xdmf", grid(BOTH, '<Geometry Reference="//Geometry"/>'))
    with pytest.raises(MeshError, match="within itself"):
        read_contents(path)


def test_selections_from_chunked_hdf5_are_read_and_unwritten_data_are_refused(tmp_path):
    # h5py cannot be imported beside DOLFINx.
    script = """if True:
        import h5py
        with h5py.File("d.h5", "w", libver="v110") as file:
            points = [[[9, 9]] * 4, [[0, 0], [2, 0], [2, 1], [0, 3]]]
            file.create_dataset("x", data=points, maxshape=(None, 4, 2), compression="gzip")
            file.create_dataset("a:t", data=[[0, 1, 2], [9, 9, 9], [0, 2, 3]], chunks=(1, 3))
            file.create_dataset("void", (9_000_000, 3), "f8", chunks=True)
    """
    assert run("-c", script, cwd=tmp_path).returncode == 0
    hdf = 'Format="HDF"'
    slab = item("3 2", "0 0 2 1 2 3") + item("3 3", "d.h5:/a:t", hdf)
    cells = f'<Topology Type="Triangle">{item("2 3", slab, "ItemType='HyperSlab'")}</Topology>'
    points = geometry(item("4 2", "d.h5:/x|1 0 0:1 1 1:1 4 2:2 4 2", hdf))
    path = save(tmp_path / "m.xdmf", grid(cells, points))
    assert measure(read_body(path, 0)) == pytest.approx(4)
    assert data_files(path) == [tmp_path / "d.h5"]
    with pytest.raises(MeshError, match="claims 27,000,000 values"):
        read_contents(save(path, grid(cells, geometry(item("9000000 3", "d.h5:/void", hdf)))))


def test_what_dolfinx_writes_keeps_its_functions_and_the_tags_of_its_facets(tmp_path):
    import dolfinx

    mesh = meshes.box_mesh([1, 1], 2, 0).mesh
    mesh.topology.create_connectivity(1, 2)
    left = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] == 0)
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)), name="u")
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, 1, left, 7), mesh.geometry)
        for time in (1, 2):
            u.interpolate(lambda x, time=time: time * x[0] + x[1])
            file.write_function(u, time)
    found = read_dataset(tmp_path / "m.xdmf")
    assert len(found.geometry.cells) == 8
    assert found.point_arrays["u"] == pytest.approx(found.geometry.points @ [2, 1])
    blocks = read_contents(tmp_path / "m.xdmf").blocks
    assert [(b.shape, len(b.nodes), [*b.groups]) for b in blocks] == [
        ("line", 2, [7]),
        ("triangle", 8, []),
    ]
