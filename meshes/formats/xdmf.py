"""Reads XDMF files, with their arrays in the XML, in HDF5 files or in binary files.

meshio is not used, as it reads one grid only, and needs h5py, which cannot load beside the HDF5 of
the DOLFINx wheel.
"""

import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from meshes.formats.contents import (
    SHAPES,
    Block,
    Contents,
    as_tags,
    check_count,
    choose_tag_array,
    concatenate,
    damaged_file_error,
    group_by_tag,
    unsupported_cell_error,
)
from meshes.formats.numbers import as_integers, decode_text, parse_numbers
from meshes.regions import MeshError

# The cell shape for each start of a topology type's name.
_SHAPE_PREFIXES = {
    "polyv": "vertex",
    "polyl": "line",
    "edge": "line",
    "tri": "triangle",
    "quad": "quad",
}
_SHAPE_PREFIXES |= {"tet": "tetra", "pyr": "pyramid", "wedge": "wedge", "hex": "hexahedron"}
# In a mixed topology, each cell begins with its code. After the codes 1 to 3 comes the number of
# its nodes.
_MIXED_CODES = {
    1: "polyvertex",
    2: "polyline",
    3: "polygon",
    4: "tri",
    5: "quad",
    6: "tet",
    7: "pyr",
}
_MIXED_CODES |= {8: "wedge", 9: "hex", 34: "edge_3", 35: "quad_9", 36: "tri_6", 37: "quad_8"}
_MIXED_CODES |= {38: "tet_10", 39: "pyr_13", 40: "wedge_15", 41: "wedge_18", 48: "hex_20"}
_MIXED_CODES |= {49: "hex_24", 50: "hex_27"}

type GridCells = list[tuple[Block, np.ndarray]]
"""The blocks of a grid, each with the indices of its cells in the grid's cell arrays."""


def data_files(path: Path) -> list[Path]:
    """The HDF5 and binary files in which an XDMF file keeps its arrays."""
    items = [
        i for i in _parse_xml(path).iter("dataitem") if _attribute(i, "format") in ("hdf", "binary")
    ]
    return sorted({_data_location(path, item)[0] for item in items})


def read(path: Path) -> Contents:
    """Read the first mesh of an XDMF file, with an array of whole numbers as the tags.

    The tags are an attribute of the mesh's own grid (meshio) or of another grid (DOLFINx).
    """
    file = _XdmfFile(path)
    meshes = [list(_leaf_grids(top)) for top in file.root.findall("domain/grid")]
    meshes = [
        kept for top in meshes if (kept := [g for g in top if g.find("topology") is not None])
    ]
    if not meshes:
        raise MeshError("holds no grid with a topology")
    return concatenate([_read_grid(file, grid, meshes[1:]) for grid in meshes[0]])


def _read_grid(file: "_XdmfFile", first: Element, others: list[list[Element]]) -> Contents:
    """Read the grid `first`, with tags from itself or from `others` on the same points."""
    if (points := file.points(first)) is None:
        raise MeshError("holds a grid with no geometry")
    own = file.cells(first)
    dim = max((SHAPES[block.shape].dim for block, _ in own), default=0)
    contents, grids = Contents(points, []), [(first, own)]
    for grid in (grid for top in others for grid in top):
        cells = file.cells(grid)
        if any(SHAPES[block.shape].dim >= dim for block, _ in cells):
            if (other_points := file.points(grid)) is None or np.array_equal(other_points, points):
                grids.append((grid, cells))
            else:
                name = grid.get("name", "")
                contents.warnings.append(f"only its first mesh is read, and not {name!r}")
    owners, arrays = {}, {}
    for grid, cells in grids:
        for attribute in grid.findall("attribute"):
            if _attribute(attribute, "center") == "cell":
                name = attribute.get("name", "")
                owners[name], arrays[name] = cells, file.array(attribute.find("dataitem"))
    chosen, contents.tag_candidates = choose_tag_array(arrays)
    tagged = own
    if chosen is not None:
        tagged, tags = owners[chosen], as_tags(chosen, arrays[chosen])
        if len(tags) != _cell_count(tagged):
            raise damaged_file_error(
                f"where {chosen} has {len(tags)} values for {_cell_count(tagged)} cells"
            )
        for block, indices in tagged:
            block.groups = group_by_tag(tags[indices])
    # Where the tags cover only some cells, those are listed twice, and later counted once.
    contents.blocks = [
        block for block, _ in tagged + own * (_cell_count(tagged) < _cell_count(own))
    ]
    return contents


def _cell_count(cells: GridCells) -> int:
    """The number of cells in all blocks of a grid."""
    return sum(len(indices) for _, indices in cells)


def _parse_xml(path: Path) -> Element:
    """Parse a file's XML, with the names of its elements and attributes in lower case."""
    text = re.sub(r"^\s*(<\?xml.*?\?>)?", "", decode_text(path.read_bytes()), count=1, flags=re.I)
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise damaged_file_error(f"in its XML ({error})") from None
    for element in root.iter():
        element.tag = element.tag.lower()
        element.attrib = {key.lower(): value for key, value in element.attrib.items()}
    return root


def _attribute(element: Element, *names: str) -> str:
    """The lower-case value of the first of these XML attributes that is there; else empty."""
    return next((element.attrib[n] for n in names if n in element.attrib), "").strip().lower()


def _leaf_grids(grid: Element) -> Iterator[Element]:
    """Yield the plain grids within a grid: all of a spatial collection, the first in time."""
    if not (inner := grid.findall("grid")):
        yield grid
    for child in inner[:1] if _attribute(grid, "collectiontype") == "temporal" else inner:
        yield from _leaf_grids(child)


def _data_location(path: Path, item: Element) -> tuple[Path, str]:
    """The path of the file that holds a data item, and the name of its HDF5 dataset, if any."""
    name, dataset = (item.text or "").strip(), ""
    if _attribute(item, "format") == "hdf":
        name, _, dataset = name.rpartition(":")
    # Some programs write a path that held only in their own folder.
    beside = path.parent / PureWindowsPath(name).name
    moved = not (path.parent / name).is_file() and beside.is_file()
    return beside if moved else path.parent / name, dataset


def _topology_type(kind: str, nodes: int = 0) -> tuple[str, int]:
    """The cell shape and the nodes per cell of a topology type; `nodes` is 0 if not known."""
    kind = {("polygon", 3): "tri", ("polygon", 4): "quad"}.get((kind, nodes), kind)
    shape = next(
        (shape for start, shape in _SHAPE_PREFIXES.items() if kind.startswith(start)), None
    )
    if shape is None or (kind == "polyline" and nodes > 2):
        raise unsupported_cell_error(kind or "none")
    stated = re.search(r"\d+$", kind)
    return shape, int(stated[0]) if stated else nodes or SHAPES[shape].corners


def _split_mixed_topology(data: list[int]) -> GridCells:
    """Split the flat array of a mixed topology into one block for each type of cell."""
    rows: dict[tuple[str, int], list[list[int]]] = {}
    at = place = 0
    while at < len(data):
        code, counted = data[at], data[at] <= 3
        if code not in _MIXED_CODES:
            raise damaged_file_error(f"in its mixed topology, where {code} is no type of cell")
        shape, nodes = _topology_type(_MIXED_CODES[code], data[at + 1] if counted else 0)
        at += 1 + counted + nodes
        if nodes < 1 or at > len(data):
            raise damaged_file_error("in its mixed topology")
        rows.setdefault((shape, nodes), []).append([place, *data[at - nodes : at]])
        place += 1
    tables = [(shape, np.array(table)) for (shape, _), table in rows.items()]
    return [(Block(shape, table[:, 1:]), table[:, 0]) for shape, table in tables]


class _XdmfFile:
    """An XDMF document, which reads the points, cells and arrays of its grids."""

    def __init__(self, path: Path) -> None:
        self._path, self.root = path, _parse_xml(path)

    def _resolve(self, element: Element | None) -> Element | None:
        """The element that this XDMF element refers to by an XPath, or else the element itself."""
        if element is None or not (target := element.get("reference")):
            return element
        target = (element.text or "").strip() if target.upper() == "XML" else target
        folded = re.sub(r"""("[^"]*"|'[^']*')|\w+""", lambda m: m[1] or m[0].lower(), target)
        if (found := self.root.find(folded.replace("/xdmf", ".", 1))) is None:
            raise MeshError(f"refers to {target}, which it does not hold")
        return found

    def points(self, grid: Element) -> np.ndarray | None:
        """Read the coordinates of a grid's nodes; None if the grid has no geometry."""
        if (geometry := self._resolve(grid.find("geometry"))) is None:
            return None
        kind = _attribute(geometry, "geometrytype", "type")
        arrays = [self.array(item) for item in geometry.findall("dataitem")]
        if kind in ("x_y", "x_y_z"):
            return np.column_stack([array.ravel() for array in arrays])
        if kind not in ("", "x", "xy", "xyz") or len(arrays) != 1:
            raise MeshError(f"has a geometry of type {kind}; save it as an unstructured grid")
        return arrays[0] if arrays[0].ndim == 2 else arrays[0].reshape(-1, len(kind or "xyz"))

    def cells(self, grid: Element) -> GridCells:
        """Read the cells of a grid's topology; empty if it has none."""
        if (topology := self._resolve(grid.find("topology"))) is None:
            return []
        kind = _attribute(topology, "topologytype", "type")
        if kind.endswith("mesh"):
            raise MeshError(f"has a topology of type {kind}; save it as an unstructured grid")
        data = as_integers(self.array(topology.find("dataitem")), "in its topology")
        if kind == "mixed":
            return _split_mixed_topology(data.ravel().tolist())
        width = data.shape[1] if data.ndim == 2 else int(topology.get("nodesperelement", 0))
        shape, nodes = _topology_type(kind, width)
        data = data.reshape(-1, nodes) - int(topology.get("baseoffset", 0))
        return [(Block(shape, data), np.arange(len(data)))]

    def array(self, item: Element | None) -> np.ndarray:
        """Read the values of a DataItem, from the XML itself or from an HDF5 or binary file."""
        if (item := self._resolve(item)) is None or _attribute(item, "itemtype") not in (
            "",
            "uniform",
        ):
            raise MeshError(
                "has an array that is not stored plainly; save it with HDF5 or XML data"
            )
        shape = [int(size) for size in item.get("dimensions", "-1").split()]
        if len(shape) > 1:
            check_count(shape[0], "nodes or cells")
        if (storage := _attribute(item, "format")) in ("", "xml"):
            values = parse_numbers(item.text or "", "in an array")
        else:
            source, dataset = _data_location(self._path, item)
            if not source.is_file():
                raise MeshError(f"keeps its data in {source}, which is missing; copy that too")
            values = (
                _read_hdf5(source, dataset)
                if storage == "hdf"
                else _read_binary(source, item, shape)
            )
        if shape != [-1] and values.size != np.prod(shape):
            raise damaged_file_error(f"where an array of shape {shape} has {values.size} values")
        return values.reshape(shape)


def _read_hdf5(source: Path, dataset: str) -> np.ndarray:
    """Read a whole dataset from an HDF5 file."""
    import pyfive

    with pyfive.File(str(source)) as file:
        return np.array(file[dataset][...])


def _read_binary(source: Path, item: Element, shape: list[int]) -> np.ndarray:
    """Read an array from a raw binary file, with its DataItem's type, byte order and offset."""
    kind = _attribute(item, "numbertype", "datatype") or "float"
    size = 1 if kind.endswith("char") else item.get("precision", "4")
    order = ">" if _attribute(item, "endian") == "big" else "<"
    dtype = f"{order}{'i' if kind == 'char' else kind[0]}{size}"
    return np.fromfile(source, dtype, int(np.prod(shape)), offset=int(item.get("seek", 0)))
