"""Checks the sizes that a VTK file claims, and has VTK read it."""

import math
import re
from pathlib import Path
from typing import Any

from meshes.formats.contents import MAX_CELLS, MAX_VALUES, check_count, damaged_file_error
from meshes.formats.grids import Grid, check_grid_shape
from meshes.formats.numbers import decode_text
from meshes.formats.vtk.conversion import to_grid
from meshes.regions import MeshError

_LEGACY_TYPE = rb"(?:bit|(?:unsigned_|signed_)?(?:char|short|int|long)|float|double|string|vtk\w+)"
_LEGACY_CELLS = rb"(?:cells|vertices|lines|polygons|triangle_strips)"
# The lines of a legacy file that announce values: the product of the numbers in the group.
_LEGACY_LINES = (
    rb"(?:points|cell_types|[xyz]_coordinates|field[ \t]+\S+|%b)\s+(\d+)" % _LEGACY_CELLS,
    rb"%b\s+\d+\s+(\d+)" % _LEGACY_CELLS,
    rb"(?:scalars[ \t]+\S+[ \t]+\w+|color_scalars[ \t]+\S+)[ \t]+(\d+)",
    rb"\S++[ \t]+(\d++[ \t]+\d++)[ \t]+%b\s" % _LEGACY_TYPE,
)
_LEGACY_COUNTS = [re.compile(line, re.IGNORECASE) for line in _LEGACY_LINES]
_NEWER_VERSION = re.compile(r"(?i)\bfile version\b")
_XML_GRIDS = ("UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData")
_SEVERAL_GRIDS = (
    "holds several grids or no grid (its type is {}); open it in ParaView, apply Merge Blocks, and "
    "save it as .vtu"
)


def read_legacy(path: Path) -> Grid:
    """Read a legacy `.vtk` file, as text or binary."""
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    data = path.read_bytes()
    if b"<VTKFile" in data[:1024]:
        return read_xml(path)
    if not re.search(rb"(?im)^\s*binary\s*$", data[:1024]):
        text = decode_text(data).lstrip() + "\n"
        data = re.sub(r"(?i)^#\s*vtk\s+datafile\s+version", "# vtk DataFile Version", text).encode()
    if not data.startswith(b"# vtk DataFile Version"):
        raise MeshError("does not begin with '# vtk DataFile Version', so it is no VTK file")
    _check_legacy_claims(data.split(b"\n", 2)[-1])
    # meshio writes names of types that VTK does not know.
    data = re.sub(rb"(?i)vtktype(u?)int(8|16|32)\b", _c_type_name, data)
    reader: Any = vtkDataSetReader()
    reader.ReadFromInputStringOn()
    reader.SetBinaryInputString(data, len(data))
    for kind in ("Scalars", "ColorScalars", "Vectors", "Tensors", "Fields"):
        getattr(reader, f"ReadAll{kind}On")()
    return _run_reader(reader)


def _check_legacy_claims(body: bytes) -> None:
    """Refuse a legacy file, given from below its title, that announces more than it can hold."""
    kind = re.search(rb"(?i)dataset\s+(\w+)|field", body[:1024])
    if kind and not re.search(rb"(?i)structured|rectilinear|polydata", kind[0]):
        raise MeshError(_SEVERAL_GRIDS.format((kind[1] or kind[0]).decode()))
    for counts in re.findall(rb"(?i)\sdimensions\s+(\d+)\s+(\d+)\s+(\d+)", body[:65536]):
        check_grid_shape(tuple(map(int, counts)))
    for line in re.finditer(rb"\n[ \t]*[A-Za-z_]", body):
        for pattern in _LEGACY_COUNTS:
            if not (claim := pattern.match(body, line.end() - 1)):
                continue
            count = math.prod(map(int, claim[1].split()))
            if claim[0].lower().split()[0] in (b"points", b"cell_types"):
                check_count(count, "nodes or cells")
            if count > 8 * len(body):  # A value takes one bit at least.
                text = claim[0].decode("latin-1").strip()[:60]
                raise damaged_file_error(f"where {text!r} announces more values than it holds")


def _c_type_name(name: re.Match[bytes]) -> bytes:
    """The C name of a matched integer type, such as "unsigned_char" for "vtktypeuint8"."""
    return b"unsigned_" * bool(name[1]) + {b"8": b"char", b"16": b"short", b"32": b"int"}[name[2]]


def read_xml(path: Path, *, last_step: bool = False, with_cells: bool = True) -> Grid:
    """Read a VTK XML file that holds one grid: `.vtu`, `.vtp`, `.vts`, `.vtr` or `.vti`.

    Without `with_cells`, an unstructured grid gives its points alone, and may have more cells.
    """
    from vtkmodules import vtkIOXML

    data = path.read_bytes()
    if data.startswith(b"# vtk DataFile Version"):
        return read_legacy(path)
    if not (raw := re.search(rb"<AppendedData[^<>]*raw", data)):
        text = re.sub(r"^\s*(<\?xml.*?\?>)?\s*", "", decode_text(data), count=1)
        data = text.encode()
    if not (kind := re.search(rb"<VTKFile[^<>]*\stype\s*=\s*.(\w+)", data)):
        if b"VTKFile" in data or not data.strip():
            raise damaged_file_error("in <VTKFile>")
        raise MeshError("has no <VTKFile>, so it is no VTK file")
    if b"</VTKFile>" not in data[-4096:]:
        raise damaged_file_error("before </VTKFile>")
    if kind[1].decode() not in _XML_GRIDS:
        raise MeshError(_SEVERAL_GRIDS.format(kind[1].decode()))
    _check_xml_claims(data[: raw.start()] if raw else data, MAX_CELLS if with_cells else MAX_VALUES)
    reader = getattr(vtkIOXML, f"vtkXML{kind[1].decode()}Reader")()
    if raw:
        reader.SetFileName(str(path))
    else:
        reader.ReadFromInputStringOn()
        reader.SetInputString(text)
    return _run_reader(reader, last_step=last_step, with_cells=with_cells)


def _check_xml_claims(xml: bytes, most_cells: int) -> None:
    """Refuse an XML file whose pieces, extents or arrays claim too much, or do not fit."""

    def claims(names: bytes, text: bytes = xml) -> list[list[int]]:
        found = re.findall(rb"""(?:%b)\s*=\s*["']([-+\d\s]+)""" % names, text)
        return [list(map(int, numbers.split())) for numbers in found]

    rows = [1]
    for names in (b"Points", b"Cells|Verts|Lines|Strips|Polys"):
        count = sum(sum(numbers) for numbers in claims(b"NumberOf(?:%b)" % names))
        rows.append(check_count(count, "nodes or cells", most_cells))
    whole, pieces = (
        list(filter(None, map(_spans, claims(k)))) for k in (b"WholeExtent", rb"\sExtent")
    )
    for spans in whole + pieces:
        rows.append(check_count(math.prod(n + 1 for n in spans), "points", MAX_VALUES))
    # Where no piece lies, VTK would leave the values undefined.
    total, held = (sum(math.prod(n or 1 for n in spans) for spans in e) for e in (whole, pieces))
    if held < total:
        raise MeshError(
            f"holds only {held} of its grid's {total} cells, as a piece of a parallel run does; "
            "open the file that lists the pieces, such as .pvti, in ParaView, and save it as one"
        )
    most_rows = max(rows)
    for array in re.findall(rb"<(?:Data)?Array\s[^<>]*", xml):
        tuples = claims(b"NumberOfTuples", array) or [[most_rows]]
        components = claims(b"NumberOfComponents", array) or [[1]]
        check_count(math.prod(tuples[0] + components[0]), "values in an array", MAX_VALUES)


def _spans(extent: list[int]) -> list[int]:
    """The number of cells along each axis of an extent, or no numbers if it is empty."""
    if len(extent) != 6:
        raise damaged_file_error("in its extent")
    spans = [last - first for first, last in zip(extent[::2], extent[1::2], strict=True)]
    return spans if min(spans) >= 0 else []


def _run_reader(reader: Any, *, last_step: bool = False, with_cells: bool = True) -> Grid:
    """Run a VTK reader, and raise `MeshError` for any fault that it reports.

    VTK itself only prints a fault, and goes on with what it has read.
    """
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    vtkOutputWindow.SetInstance(window := vtkStringOutputWindow())
    notes = []
    if last_step:
        reader.UpdateInformation()
        if (steps := reader.GetNumberOfTimeSteps()) > 1:
            reader.SetTimeStep(steps - 1)
            notes.append(f"took the last of {steps} time steps")
    reader.Update()
    lines = [line for line in window.GetOutput().splitlines() if not re.search(r", line \d+", line)]
    # A newer version of the format is only remarked on.
    if messages := [line for line in lines if line.strip() and not _NEWER_VERSION.search(line)]:
        raise damaged_file_error(
            f"(VTK says: {re.sub(r'^.*?0x\w+\): ', '', messages[0]).strip()[:200]})"
        )
    grid = to_grid(reader.GetOutputDataObject(0), with_cells=with_cells)
    grid.notes += notes
    return grid
