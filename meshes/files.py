"""Gmsh and XDMF meshes with Ω and Ω_I tagged."""

import contextlib
import io
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from meshes.runtime import MPI

# isort: split
import basix.ufl
import dolfinx
import ufl

from meshes.collar import collar_thickness
from meshes.regions import COLLAR, DOMAIN, MeshError
from meshes.tagged import TaggedMesh, tag_cells

_SIMPLICES = {1: "line", 2: "triangle", 3: "tetra"}


@dataclass(frozen=True)
class _Cells:
    """What a file holds: points (n, 3), simplices (m, dim + 1), their tags (m,), tags by name."""

    points: np.ndarray
    cells: np.ndarray
    tags: np.ndarray
    names: dict[str, int]


def read_mesh(
    path: str | Path,
    collar: float,
    *,
    domain_tag: int | str = DOMAIN,
    collar_tag: int | str = COLLAR,
    comm: MPI.Intracomm = MPI.COMM_SELF,
) -> TaggedMesh:
    """Read a Gmsh (2.2 or 4.1) or XDMF mesh of linear simplices. Collective on `comm`.

    Args:
        path: A `.msh` or `.xdmf` file.
        collar: The least thickness that Ω_I must have. With zero, only Ω is read.
        domain_tag: Number, or Gmsh physical name, of the cells of Ω.
        collar_tag: Likewise for Ω_I.
        comm: The ranks that share the mesh.

    Raises:
        MeshError: On every rank, if the file cannot serve.
    """
    # Every rank reads, so that every rank meets the same error.
    points, cells, in_domain = _read_checked(Path(path), collar, domain_tag, collar_tag)
    dim = points.shape[1]
    shape = ("interval", "triangle", "tetrahedron")[dim - 1]
    element = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(dim,)))
    if comm.rank > 0:
        points, cells = points[:0], cells[:0]
    mesh = dolfinx.mesh.create_mesh(comm, cells, element, points)
    return TaggedMesh(mesh, tag_cells(mesh, in_domain[mesh.topology.original_cell_index]))


def _read_checked(
    path: Path, collar: float, domain_tag: int | str, collar_tag: int | str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Checked points (n, dim), simplices (m, dim + 1), and whether each lies in Ω (m,)."""
    try:
        found = _read(path)
        in_domain = _select(found, domain_tag, "Ω")
        keep = np.ones_like(in_domain) if collar > 0 else in_domain
        if collar > 0:
            in_collar = _select(found, collar_tag, "Ω_I")
            if (in_domain & in_collar).any():
                raise MeshError("Ω and Ω_I have the same tag")
            if not (in_domain | in_collar).all():
                others = np.unique(found.tags[~(in_domain | in_collar)]).tolist()
                raise MeshError(f"the cells tagged {others} belong to neither Ω nor Ω_I")
        used, cells = np.unique(found.cells[keep], return_inverse=True)
        cells = cells.reshape(keep.sum(), -1).astype(np.int64)
        points = _flatten(found.points[used], cells.shape[1] - 1)
        _check_cells(points, cells)
        if collar > 0:
            thickness = collar_thickness(points, cells, in_domain)
            if thickness < collar * (1 - 1e-6):
                hint = "" if thickness else "; Ω_I must surround Ω and share its boundary nodes"
                raise MeshError(
                    f"the collar is {thickness:.6g} thick at its thinnest, "
                    f"less than the cutoff {collar:g}{hint}"
                )
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from None
    return points, cells, in_domain[keep]


def _read(path: Path) -> _Cells:
    suffix = path.suffix.lower()
    if suffix not in (".msh", ".xdmf"):
        raise MeshError("a mesh file is a Gmsh .msh or an .xdmf file")
    if not path.is_file():
        raise MeshError("no such file")
    try:
        return _read_gmsh(path) if suffix == ".msh" else _read_xdmf(path)
    except MeshError:
        raise
    except Exception as error:  # The readers signal a damaged file by many kinds of error.
        cause = str(error) or type(error).__name__
        raise MeshError(f"cannot be read as a mesh ({cause})") from None


def _read_gmsh(path: Path) -> _Cells:
    import meshio

    with contextlib.redirect_stdout(io.StringIO()):
        mesh = meshio.gmsh.read(str(path))
    dim = max((block.dim for block in mesh.cells), default=0)
    blocks = [i for i, block in enumerate(mesh.cells) if block.dim == dim]
    kinds = {mesh.cells[i].type for i in blocks}
    if kinds != {_SIMPLICES.get(dim)}:
        raise _unsupported(", ".join(sorted(kinds - {_SIMPLICES.get(dim, "")})) or "no")
    if "gmsh:physical" not in mesh.cell_data:
        raise _no_tags([])
    return _Cells(
        mesh.points,
        np.concatenate([mesh.cells[i].data for i in blocks]),
        np.concatenate([mesh.cell_data["gmsh:physical"][i].ravel() for i in blocks]),
        {name: int(value[0]) for name, value in mesh.field_data.items() if value[1] == dim},
    )


def _read_xdmf(path: Path) -> _Cells:
    """The tags are an attribute of the mesh's own grid (meshio) or of another grid (DOLFINx)."""

    def shape(grid: ElementTree.Element) -> str:
        return "".join(part.get("TopologyType", "") for part in grid.findall("Topology")).lower()

    grids = ElementTree.parse(path).findall("Domain/Grid")
    if not grids or shape(grids[0]) not in ("polyline", "triangle", "tetrahedron"):
        raise _unsupported(shape(grids[0]) if grids else "no")
    tagged = {
        attribute.attrib["Name"]: (grid, attribute)
        for grid in grids
        for attribute in grid.findall("Attribute[@Center='Cell']")
        if shape(grid) == shape(grids[0])
    }
    names = ["gmsh:physical"] if "gmsh:physical" in tagged else list(tagged)
    if len(names) != 1:
        raise _no_tags(names)
    grid, attribute = tagged[names[0]]
    cells = _data_item(path, grid, "Topology/").astype(np.int64)
    if len(cells) < len(_data_item(path, grids[0], "Topology/")):
        raise MeshError("some cells have no tag; each must belong to Ω or to Ω_I")
    points, tags = _data_item(path, grids[0], "Geometry/"), _data_item(path, attribute, "")
    return _Cells(points, cells, tags.ravel().astype(np.int64), {})


def _data_item(path: Path, parent: ElementTree.Element, within: str) -> np.ndarray:
    # h5py cannot load beside the HDF5 of the DOLFINx wheel, which cannot read compressed data.
    import pyfive

    (item,) = parent.findall(f"{within}DataItem")
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    if storage == "HDF":
        name, _, dataset = text.rpartition(":")
        with pyfive.File(str(path.parent / name)) as file:
            values = np.array(file[dataset][...])
    elif storage == "XML":
        values = np.array(text.split(), dtype=float)
    else:
        raise MeshError(f"keeps its data as {storage}; save it with HDF5 or XML data")
    return values.reshape([int(size) for size in item.attrib["Dimensions"].split()])


def _unsupported(kinds: str) -> MeshError:
    return MeshError(
        f"holds {kinds} cells; only first-order lines, triangles and tetrahedra are supported"
    )


def _no_tags(names: list[str]) -> MeshError:
    found = f"several sets of cell data ({', '.join(names)})" if names else "no cell tags"
    return MeshError(f"has {found}; it needs one set of tags that marks Ω and Ω_I")


def _select(found: _Cells, tag: int | str, region: str) -> np.ndarray:
    chosen = np.isin(found.tags, [found.names.get(tag, np.nan) if isinstance(tag, str) else tag])
    if not chosen.any():
        present = [*np.unique(found.tags).tolist(), *found.names]
        raise MeshError(f"no cell has the tag {tag!r} of {region}; the cell tags are {present}")
    return chosen


def _flatten(points: np.ndarray, dim: int) -> np.ndarray:
    if points.shape[1] > dim and np.ptp(points[:, dim:], axis=0).max() > 1e-12 * np.ptp(points):
        where = "on the x axis" if dim == 1 else "in the xy plane"
        raise MeshError(f"a mesh of dimension {dim} must lie {where}")
    return np.ascontiguousarray(points[:, :dim], dtype=float)


def _check_cells(points: np.ndarray, cells: np.ndarray) -> None:
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    flat = ~(np.abs(np.linalg.det(edges)) > 1e-12 * np.linalg.norm(edges, axis=2).prod(axis=1))
    if flat.any():
        raise MeshError(f"has a cell of no volume at {points[cells[flat][0, 0]].tolist()}")
    if len(np.unique(np.sort(cells, axis=1), axis=0)) < len(cells):
        raise MeshError("lists a cell twice; each cell must carry one tag only")
