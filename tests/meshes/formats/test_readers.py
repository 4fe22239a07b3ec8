"""Each format gives the same body, however it was saved, and a damaged file gives none."""

import itertools
import shutil

import numpy as np
import pytest
from grids import bricks, halved, measure, save
from problems import DATA
from scipy.io import netcdf_file

from meshes.body import read_body
from meshes.formats.readers import MAX_FILE_BYTES, data_files, read_contents
from meshes.regions import MeshError

# Two unit squares: "all" (5) holds both, the right one reversed, and "right" (7) holds that too.
PAIRS = sorted((DATA / "meshes" / "pair").glob("pair_*"))
WRITTEN = {
    "m.xdmf": {},
    "binary.xdmf": {},
    "m.vtk": {"binary": False},
    "old.vtk": {"binary": False, "file_format": "vtk42"},
    "binary.vtk": {},
    "m.vtu": {"binary": False},
    "binary.vtu": {},
    "m.mesh": {},
    "binary.meshb": {},
}


def written(folder, name):
    """A 3 × 1 strip of lines, triangles and quadrilaterals, whose last third has the tag 7."""
    points, quads = bricks(3, 1)
    blocks = [("line", [[0, 2]]), ("triangle", halved(quads[:1])), ("quad", quads[1:])]
    tags = [[9], [5, 5], [5, 7]]
    if name.endswith(".xdmf"):
        return mixed_xdmf(folder / name, points, blocks, np.concatenate(tags))
    return save(folder / name, points, blocks, tags, **WRITTEN[name])


def mixed_xdmf(path, points, blocks, tags):
    def item(name, values):
        keys = f'Dimensions="{" ".join(map(str, values.shape))}" Precision="8"'
        if "binary" not in path.name:
            return f"<DataItem {keys}>\n{' '.join(map(str, values.flat))}\n</DataItem>"
        values.astype(">f8").tofile(path.with_name(name))
        return f'<DataItem {keys} Format="Binary" Endian="Big">{name}</DataItem>'

    codes = {"line": [2, 2], "triangle": [4], "quad": [5]}
    mixed = np.concatenate([[*codes[kind], *cell] for kind, cells in blocks for cell in cells])
    path.write_text(
        f"""<?xml version="1.0" encoding="UTF-8"?>
        <Xdmf><Domain><Grid GridType="Collection" CollectionType="Temporal"><Grid>
        <Geometry GeometryType="XYZ">{item("x.bin", points)}</Geometry>
        <Topology TopologyType="Mixed">{item("cells.bin", mixed)}</Topology>
        <Attribute Name="région" Center="Cell">{item("tags.bin", tags)}</Attribute>
        </Grid></Grid></Domain></Xdmf>""",
        "utf-8",
    )
    return path


@pytest.mark.parametrize("name", WRITTEN)
def test_mixed_cells_are_read_with_their_tags(tmp_path, name):
    path = written(tmp_path, name)
    assert measure(read_body(path, 0)) == pytest.approx(3)
    assert read_body(path, 0, domain_tag=7).points.min(axis=0).tolist() == [2, 0]


@pytest.mark.parametrize("path", PAIRS, ids=lambda path: path.name)
def test_what_gmsh_writes_is_read_with_all_its_groups(path):
    # In MED, Gmsh gives the reversed member a group of its own.
    both = ["All", "G_2D_-5"] if path.suffix == ".med" else "All"
    for tags, area in [({}, 2), ({"domain_tag": both}, 2), ({"domain_tag": "right"}, 1)]:
        body = read_body(path, 0, **tags)
        assert (measure(body), body.warnings) == (pytest.approx(area), ())


@pytest.mark.parametrize("name", ["pair_22.msh", "pair_41_binary_parted_all.msh"])
def test_every_physical_name_is_read_with_its_dimension(name):
    names = read_contents(DATA / "meshes" / "pair" / name).names
    assert names == {(1, "edge"): 5, (2, "all"): 5, (2, "right"): 7}


def text_files(folder):
    names = ["m.xdmf", "m.vtk", "m.vtu", "m.mesh"]
    pairs = [path for path in PAIRS if path.suffix != ".med" and "binary" not in path.name]
    return [written(folder, name) for name in names] + pairs


def test_text_reads_the_same_in_any_encoding_line_ends_and_case(tmp_path):
    for path in text_files(tmp_path):
        right, text = read_body(path, 0), path.read_text("utf-8")
        cases = [str] if path.suffix == ".vtu" else [str, str.lower, str.upper]
        forms = [(case(text), "utf-8") for case in cases] + [(text.rstrip(), "utf-8")]
        for end, code in itertools.product(["\r\n", "\r"], ["utf-8-sig", "utf-16", "cp1252"]):
            forms.append((text.replace("\n", end), code))
        for form, code in forms:
            (copy := tmp_path / f"COPY{path.suffix.upper()}").write_bytes(form.encode(code))
            body = read_body(copy, 0)
            assert np.array_equal(body.points[body.cells], right.points[right.cells]), path


def test_a_file_cut_anywhere_never_passes_for_a_smaller_mesh(tmp_path, capfd):
    names = [name for name in WRITTEN if name != "binary.xdmf"]
    paths = [*(written(tmp_path, name) for name in names), *PAIRS, exodus(tmp_path / "m.exo")]
    capfd.readouterr()
    for path in paths:
        data, right, said = path.read_bytes(), measure(read_body(path, 0)), []
        for length in np.linspace(30, len(data) - 1, 15, dtype=int):
            (cut := tmp_path / f"cut{path.suffix}").write_bytes(data[:length])
            try:
                body = read_body(cut, 0)
            except MeshError as error:
                said.append(str(error))
            else:
                assert measure(body) == right or "cut short" in body.warnings[0], (path, length)
        assert sum("cut short" in message for message in said) > 5, path
    assert capfd.readouterr() == ("", "")


def exodus(path):
    points, quads = bricks(3, 1)
    with netcdf_file(path, "w", version=2) as file:

        def add(name, values):
            axes = [f"{name}{axis}" for axis in range(values.ndim)]
            for axis, size in zip(axes, values.shape, strict=True):
                file.createDimension(axis, size)
            variable = file.createVariable(name, values.dtype, axes)
            variable[:] = values
            return variable

        add("coord", points[:, :2].T)
        add("eb_prop1", np.array([10, 20], dtype="i4"))
        add("eb_names", np.array([b"steel", b""], dtype="S8").view("S1").reshape(2, 8))
        add("connect1", quads[:2].astype("i4") + 1).elem_type = "QUAD4"
        add("connect2", halved(quads[2:]).astype("i4") + 1).elem_type = "shell3"
    return path


def test_exodus_blocks_are_tags_by_number_or_name(tmp_path):
    path = exodus(tmp_path / "m.e")
    areas = [measure(read_body(path, 0, domain_tag=tag)) for tag in ([10, 20], "steel", 20)]
    assert areas == pytest.approx([3, 2, 1])


DECK = """*Heading
*Part, name=Tile
*Node
 1, 0., 0.
 2, 2.D0
** A second card of nodes, from another file.
*Node, input=nodes.inp
*Element, type=CPE4RH,
  elset=Skin
 7, 1, 2,
 30, 40
*End Part
*Part, name=Unused
*Node
 1, 5., 5.
*End Part
*Assembly, name=Whole
*Instance, name=A, part=Tile
*End Instance
*Instance, name=B, part=Tile
 2., 0., 0.
 2., 0., 0., 2., 0., 1., -90.
*End Instance
*Elset, elset=Turned, instance=B, generate
 1, 7, 3
*Elset, elset=Both
 Turned, A.Skin
*End Assembly
"""


def test_abaqus_instances_are_moved_turned_and_named(tmp_path):
    (path := tmp_path / "m.inp").write_text(DECK)
    with pytest.raises(MeshError, match=r"includes nodes\.inp, which is missing"):
        read_body(path, 0)
    (tmp_path / "nodes.inp").write_text("30, 2., 1.\n40, , 1.")
    assert data_files(path) == [tmp_path / "nodes.inp"]
    assert "area 4, in [0, 3] × [-2, 1]" in read_body(path, 0).summary
    for tag in ("turned", "B", "b.skin"):
        assert "area 2, in [2, 3] × [-2, " in read_body(path, 0, domain_tag=tag).summary
    for tag in ("both", "skin"):
        assert measure(read_body(path, 0, domain_tag=tag)) == pytest.approx(4)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.inp", "*node\n1,0,0\n*ngen\n1,9", r"\*NGEN"),
        ("m.inp", "*node\n1,0,0\n*element,type=U1\n1,1", "type U1"),
        ("m.inp", "*node\n1,0\n1,1\n*element,type=T2D2\n1,1,1", "node 1 twice"),
        ("m.inp", "*node\n1,0\n2,1\n*element,type=T2D2\n1,1,3", "refers to node 3"),
        ("m.inp", "*include, input=m.inp", "within itself"),
        ("m.mesh", "MFEM mesh v1.0\ndimension\n2", "no Medit mesh"),
        ("m.mesh", "MeshVersionFormatted 2 Dimension 2 Vertices 1 0,5 0 0", "decimal points"),
        ("m.mesh", "MeshVersionFormatted 2 Dimension 2 Vertices 20000000", "limit of 10,000,000"),
        ("m.msh", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n99999999\n$EndNodes", "limit"),
        ("m.msh", '(0 "Fluent")', r"no \$MeshFormat"),
        ("m.vtu", "version https://git-lfs.github.com/spec/v1", "git lfs pull"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(MeshError, match=message):
        read_body(tmp_path / name, 0)


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "m.msh").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 10**8)
    with pytest.raises(MeshError, match="above the limit of 1 GB"):
        read_body(tmp_path / "m.msh", 0)


def test_an_xdmf_file_names_its_missing_data(tmp_path):
    path = DATA / "meshes" / "square_hdf.xdmf"
    assert data_files(path) == [path.with_suffix(".h5")]
    with pytest.raises(MeshError, match=r"square_hdf\.h5, which is missing"):
        read_body(tmp_path / shutil.copy(path, tmp_path), 0)


def test_xdmf_cells_with_no_tag_are_kept(tmp_path):
    def grid(cells, rest):
        item = f'<DataItem Dimensions="{len(cells.split()) // 3} 3">{cells}</DataItem>'
        return f'<Grid><Topology Type="Triangle">{item}</Topology>{rest}</Grid>'

    points = '<Geometry Type="XY"><DataItem Dimensions="8">0 0 2 0 2 1 0 3</DataItem></Geometry>'
    tags = '<Attribute Name="t" Center="Cell"><DataItem Dimensions="1">1</DataItem></Attribute>'
    grids = grid("0 1 2 0 2 3", points) + grid("3 2 0", tags)
    (path := tmp_path / "m.xdmf").write_text(f"<Xdmf><Domain>{grids}</Domain></Xdmf>")
    areas = [measure(read_body(path, 0, **tag)) for tag in ({}, {"domain_tag": 1})]
    assert areas == pytest.approx([4, 3])


def test_a_vtk_image_is_a_mesh(tmp_path):
    head = "# vtk DataFile Version 3.0\nbox\nASCII\nDATASET STRUCTURED_POINTS\n"
    (tmp_path / "m.vtk").write_text(f"{head}DIMENSIONS 3 2 2\nORIGIN 0 0 0\nSPACING 1 2 3\n")
    assert measure(read_body(tmp_path / "m.vtk", 0)) == pytest.approx(12)
