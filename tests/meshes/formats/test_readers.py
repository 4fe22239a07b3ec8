"""Each format gives the same body, however it was saved, and a damaged file gives none."""

import gzip
import itertools
import struct

import numpy as np
import pytest
from grids import bricks, halved, measure, save
from problems import DATA
from scipy.io import netcdf_file

from meshes.body import read_body
from meshes.formats.contents import MAX_FILE_BYTES
from meshes.formats.readers import read_contents
from meshes.regions import MeshError

pytestmark = pytest.mark.usefixtures("in_process")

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
        assert (measure(body), len(body.warnings)) == (pytest.approx(area), area < 2)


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
        lengths = np.linspace(30, len(data) - 1, 2 if path.suffix == ".med" else 15, dtype=int)
        for length in lengths:
            (cut := tmp_path / f"cut{path.suffix}").write_bytes(data[:length])
            try:
                body = read_body(cut, 0)
            except MeshError as error:
                said.append(str(error))
            else:
                assert measure(body) == right or "cut short" in body.warnings[0], (path, length)
        assert sum("cut short" in message for message in said) > len(lengths) / 3, path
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


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.inp", "*node\n1,0,0\n*ngen\n1,9", r"\*NGEN"),
        ("m.inp", "*node\n1,0,0\n*element,type=U1\n1,1", "type U1"),
        ("m.inp", "*node\n1,0,<height>", "parameter <height>"),
        ("m.inp", "*node\n1,0\n2,1\n*element,type=T2D2\n1,1,3", "refers to node 3"),
        ("m.inp", "*include, input=m.inp", "within itself"),
        ("m.mesh", "MeshVersionFormatted 2 Dimension 2 Vertices 1 0,5 0 0", "decimal points"),
        ("m.mesh", "MeshVersionFormatted 2 Dimension 2 Vertices 20000000", "limit of 10,000,000"),
        ("m.msh", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n99999999\n$EndNodes", "limit"),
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


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("m.inp", b"# deal.II\n3 1 0 0 0\n1 0 0 0\n", "UCD format of AVS.* avsucd"),
        ("m.inp", b"*MATERIAL, NAME=STEEL\n", "no Abaqus mesh"),
        ("m.inp", b"$ Patran\nBEGIN BULK\nGRID    1", "Nastran"),
        ("m.msh", b'(0 "Grid:")\n(2 2)', "Fluent.* ParaView"),
        ("m.msh", b"$NOD\n1\n", "Gmsh's format 1"),
        ("m.msh", b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$NodeData\n", "holds results"),
        ("m.mesh", b"MFEM mesh v1.0\ndimension\n2", "MFEM.*PrintVTU"),
        ("m.stl", bytes(84), "surface in STL"),
        ("m.msh.gz", gzip.compress(b"$MeshFormat"), "gzip.* unpack"),
        ("m.vtu", gzip.compress(b"<VTKFile"), "gzip.* unpack"),
        ("m.xdmf", b"PK\3\4\0\0", "zip archive"),
        ("m.exo", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ("m.xdmf", b"<!DOCTYPE html><html><br>", "web page"),
        ("m.vtk", b"$MeshFormat\n4.1 0 8\n", r"Gmsh file; give it the suffix \.msh"),
        ("m.pvtu", b'<VTKFile type="PUnstructuredGrid"></VTKFile>', "parallel pieces"),
        ("m.vtu", b'<VTKFile type="PUnstructuredGrid"></VTKFile>', "Merge Blocks"),
        ("m.e.4.1", b"CDF\2", "one piece.* epu"),
        ("m.h5", b"\x89HDF\r\n", r"name the \.xdmf"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("m.") else "",
)
def test_a_sound_file_of_another_format_is_not_called_damaged(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(MeshError, match=message) as caught:
        read_contents(tmp_path / name)
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize(
    ("code", "nodes", "corners", "size"),
    [
        (20, 9, [0, 1, 3], 1 / 2),
        (39, 12, range(4), 1),
        (137, 16, [0, 1, 3, 4], 1 / 6),
        (99, 32, range(8), 1),
        (111, 24, [0, 1, 3, 4, 5, 7], 1 / 2),
        (125, 21, range(5), 1 / 3),
    ],
)
def test_gmshs_incomplete_cells_keep_their_corners(tmp_path, code, nodes, corners, size):
    points, (cube,) = bricks(1, 1, 1)
    rows = np.r_[points[cube[corners]], np.full((nodes - len(corners), 3), 0.25)]
    text = f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{nodes}\n"
    text += "".join(f"{n} {x} {y} {z}\n" for n, (x, y, z) in enumerate(rows, 1))
    text += f"$EndNodes\n$Elements\n1\n1 {code} 0 {' '.join(map(str, range(1, nodes + 1)))}\n"
    (tmp_path / "m.msh").write_text(text + "$EndElements\n")
    assert measure(read_body(tmp_path / "m.msh", 0)) == pytest.approx(size)


def test_one_partition_of_a_gmsh_mesh_is_warned_of(tmp_path):
    (tmp_path / "m.msh").write_text(
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PartitionedEntities\n2 0 0 2 0 0\n"
        "2 1 1 1 1 0 0 0 1 0 0 0 0\n3 1 1 1 2 1 0 0 2 0 0 0 0\n$EndPartitionedEntities\n"
        "$Nodes\n1 2 1 2\n1 2 0 2\n1 2\n0 0 0 1 0 0\n$EndNodes\n"
        "$Elements\n1 1 1 1\n1 2 1 1\n1 1 2\n$EndElements\n"
    )
    assert "only one of the 2 partitions" in read_body(tmp_path / "m.msh", 0).warnings[0]


@pytest.mark.parametrize("order", "<>")
def test_binary_medit_is_read_at_the_second_order_and_its_counts_are_checked(tmp_path, order):
    def save_with(count):
        nodes = [(0, 0), (2, 0), (0, 3), (1, 0), (1, 1.5), (0, 1.5)]
        data = struct.pack(f"{order}8i", 1, 2, 3, 20, 2, 4, 152, count)
        data += b"".join(struct.pack(f"{order}ddi", *node, 0) for node in nodes)
        data += struct.pack(f"{order}12i", 24, 192, 1, *range(1, 7), 5, 54, 0)
        (tmp_path / "m.meshb").write_bytes(data)
        return tmp_path / "m.meshb"

    assert measure(read_body(save_with(6), 0, domain_tag=5)) == pytest.approx(3)
    for count, message in [(2 * 10**9, "above the limit"), (9 * 10**6, "cut short")]:
        with pytest.raises(MeshError, match=message):
            read_body(save_with(count), 0)
