"""XDMF files, with their arrays in the XML, in HDF5 files or in binary files.

meshio needs h5py, which cannot load beside the HDF5 of the DOLFINx wheel, and reads one grid only.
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
    by_tag,
    choose_tags,
    concatenate,
    cut_short,
    tags_of,
    unsupported,
    within_limit,
)
from meshes.formats.numbers import parse, text_of, whole
from meshes.regions import MeshError

_NAMES = {"polyv": "vertex", "polyl": "line", "edge": "line", "tri": "triangle", "quad": "quad"}
_NAMES |= {"tet": "tetra", "pyr": "pyramid", "wedge": "wedge", "hex": "hexahedron"}
# In a mixed topology, each cell begins with its code. The first three then give their length.
_CODES = {1: "polyvertex", 2: "polyline", 3: "polygon", 4: "tri", 5: "quad", 6: "tet", 7: "pyr"}
_CODES |= {8: "wedge", 9: "hex", 34: "edge_3", 35: "quad_9", 36: "tri_6", 37: "quad_8"}
_CODES |= {38: "tet_10", 39: "pyr_13", 40: "wedge_15", 41: "wedge_18", 48: "hex_20"}
_CODES |= {49: "hex_24", 50: "hex_27"}

type Cells = list[tuple[Block, np.ndarray]]
"""The blocks of a grid, each with the places of its cells in the grid's arrays."""


def data_files(path: Path) -> list[Path]:
    items = [i for i in _tree(path).iter("dataitem") if _key(i, "format") in ("hdf", "binary")]
    return sorted({_source(path, item)[0] for item in items})


def read(path: Path) -> Contents:
    """The tags are an attribute of the mesh's own grid (meshio) or of another grid (DOLFINx)."""
    file = _File(path)
    tops = [list(_leaves(top)) for top in file.root.findall("domain/grid")]
    tops = [kept for top in tops if (kept := [g for g in top if g.find("topology") is not None])]
    if not tops:
        raise MeshError("holds no grid with a topology")
    return concatenate([_piece(file, grid, tops[1:]) for grid in tops[0]])


def _piece(file: "_File", first: Element, others: list[list[Element]]) -> Contents:
    """A grid, with the tags that later grids on the same points give to its cells."""
    if (points := file.points(first)) is None:
        raise MeshError("holds a grid with no geometry")
    own = file.cells(first)
    dim = max((SHAPES[block.shape].dim for block, _ in own), default=0)
    contents, grids = Contents(points, []), [(first, own)]
    for grid in (grid for top in others for grid in top):
        cells = file.cells(grid)
        if any(SHAPES[block.shape].dim >= dim for block, _ in cells):
            if (again := file.points(grid)) is None or np.array_equal(again, points):
                grids.append((grid, cells))
            else:
                name = grid.get("name", "")
                contents.warnings.append(f"only its first mesh is read, and not {name!r}")
    owners, arrays = {}, {}
    for grid, cells in grids:
        for attribute in grid.findall("attribute"):
            if _key(attribute, "center") == "cell":
                name = attribute.get("name", "")
                owners[name], arrays[name] = cells, file.array(attribute.find("dataitem"))
    chosen, contents.arrays = choose_tags(arrays)
    tagged = own
    if chosen is not None:
        tagged, tags = owners[chosen], tags_of(chosen, arrays[chosen])
        if len(tags) != _length(tagged):
            raise cut_short(f"where {chosen} has {len(tags)} values for {_length(tagged)} cells")
        for block, places in tagged:
            block.groups = by_tag(tags[places])
    # Where the tags cover only some cells, those are listed twice, and later counted once.
    contents.blocks = [block for block, _ in tagged + own * (_length(tagged) < _length(own))]
    return contents


def _length(cells: Cells) -> int:
    return sum(len(places) for _, places in cells)


def _tree(path: Path) -> Element:
    """The XML, with the names of its elements and attributes in lower case."""
    text = re.sub(r"^\s*(<\?xml.*?\?>)?", "", text_of(path.read_bytes()), count=1, flags=re.I)
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise cut_short(f"in its XML ({error})") from None
    for element in root.iter():
        element.tag = element.tag.lower()
        element.attrib = {key.lower(): value for key, value in element.attrib.items()}
    return root


def _key(element: Element, *names: str) -> str:
    return next((element.attrib[n] for n in names if n in element.attrib), "").strip().lower()


def _leaves(grid: Element) -> Iterator[Element]:
    """The pieces of a collection in space; of one in time, those of its first moment."""
    if not (inner := grid.findall("grid")):
        yield grid
    for child in inner[:1] if _key(grid, "collectiontype") == "temporal" else inner:
        yield from _leaves(child)


def _source(path: Path, item: Element) -> tuple[Path, str]:
    """The file of a data item, and its dataset there."""
    name, dataset = (item.text or "").strip(), ""
    if _key(item, "format") == "hdf":
        name, _, dataset = name.rpartition(":")
    # Some programs write a path that held only in their own folder.
    beside = path.parent / PureWindowsPath(name).name
    moved = not (path.parent / name).is_file() and beside.is_file()
    return beside if moved else path.parent / name, dataset


def _shape(kind: str, nodes: int = 0) -> tuple[str, int]:
    """The shape of a type of topology, and the nodes of each cell."""
    kind = {("polygon", 3): "tri", ("polygon", 4): "quad"}.get((kind, nodes), kind)
    shape = next((shape for start, shape in _NAMES.items() if kind.startswith(start)), None)
    if shape is None or (kind == "polyline" and nodes > 2):
        raise unsupported(kind or "none")
    stated = re.search(r"\d+$", kind)
    return shape, int(stated[0]) if stated else nodes or SHAPES[shape].corners


def _mixed(data: list[int]) -> Cells:
    rows: dict[tuple[str, int], list[list[int]]] = {}
    at = place = 0
    while at < len(data):
        code, counted = data[at], data[at] <= 3
        if code not in _CODES:
            raise cut_short(f"in its mixed topology, where {code} is no type of cell")
        shape, nodes = _shape(_CODES[code], data[at + 1] if counted else 0)
        at += 1 + counted + nodes
        if nodes < 1 or at > len(data):
            raise cut_short("in its mixed topology")
        rows.setdefault((shape, nodes), []).append([place, *data[at - nodes : at]])
        place += 1
    tables = [(shape, np.array(table)) for (shape, _), table in rows.items()]
    return [(Block(shape, table[:, 1:]), table[:, 0]) for shape, table in tables]


class _File:
    def __init__(self, path: Path) -> None:
        self._path, self.root = path, _tree(path)

    def _follow(self, element: Element | None) -> Element | None:
        """The element itself, or the one that it refers to by an XPath."""
        if element is None or not (target := element.get("reference")):
            return element
        target = (element.text or "").strip() if target.upper() == "XML" else target
        folded = re.sub(r"""("[^"]*"|'[^']*')|\w+""", lambda m: m[1] or m[0].lower(), target)
        if (found := self.root.find(folded.replace("/xdmf", ".", 1))) is None:
            raise MeshError(f"refers to {target}, which it does not hold")
        return found

    def points(self, grid: Element) -> np.ndarray | None:
        if (geometry := self._follow(grid.find("geometry"))) is None:
            return None
        kind = _key(geometry, "geometrytype", "type")
        arrays = [self.array(item) for item in geometry.findall("dataitem")]
        if kind in ("x_y", "x_y_z"):
            return np.column_stack([array.ravel() for array in arrays])
        if kind not in ("", "x", "xy", "xyz") or len(arrays) != 1:
            raise MeshError(f"has a geometry of type {kind}; save it as an unstructured grid")
        return arrays[0] if arrays[0].ndim == 2 else arrays[0].reshape(-1, len(kind or "xyz"))

    def cells(self, grid: Element) -> Cells:
        if (topology := self._follow(grid.find("topology"))) is None:
            return []
        kind = _key(topology, "topologytype", "type")
        if kind.endswith("mesh"):
            raise MeshError(f"has a topology of type {kind}; save it as an unstructured grid")
        data = whole(self.array(topology.find("dataitem")), "in its topology")
        if kind == "mixed":
            return _mixed(data.ravel().tolist())
        width = data.shape[1] if data.ndim == 2 else int(topology.get("nodesperelement", 0))
        shape, nodes = _shape(kind, width)
        data = data.reshape(-1, nodes) - int(topology.get("baseoffset", 0))
        return [(Block(shape, data), np.arange(len(data)))]

    def array(self, item: Element | None) -> np.ndarray:
        if (item := self._follow(item)) is None or _key(item, "itemtype") not in ("", "uniform"):
            raise MeshError(
                "has an array that is not stored plainly; save it with HDF5 or XML data"
            )
        shape = [int(size) for size in item.get("dimensions", "-1").split()]
        if len(shape) > 1:
            within_limit(shape[0], "nodes or cells")
        if (storage := _key(item, "format")) in ("", "xml"):
            values = parse(item.text or "", "in an array")
        else:
            source, dataset = _source(self._path, item)
            if not source.is_file():
                raise MeshError(f"keeps its data in {source}, which is missing; copy that too")
            values = _hdf(source, dataset) if storage == "hdf" else _binary(source, item, shape)
        if shape != [-1] and values.size != np.prod(shape):
            raise cut_short(f"where an array of shape {shape} has {values.size} values")
        return values.reshape(shape)


def _hdf(source: Path, dataset: str) -> np.ndarray:
    import pyfive

    with pyfive.File(str(source)) as file:
        return np.array(file[dataset][...])


def _binary(source: Path, item: Element, shape: list[int]) -> np.ndarray:
    kind = _key(item, "numbertype", "datatype") or "float"
    size = 1 if kind.endswith("char") else item.get("precision", "4")
    order = ">" if _key(item, "endian") == "big" else "<"
    dtype = f"{order}{'i' if kind == 'char' else kind[0]}{size}"
    return np.fromfile(source, dtype, int(np.prod(shape)), offset=int(item.get("seek", 0)))
