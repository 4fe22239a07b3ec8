"""Recognises a file that could not be read as a sound one of another format, and gives advice."""

import re
from pathlib import Path

from meshes.formats.encoding import decode

_HEAD_BYTES = 16384
_MESHIO = "convert it, as with meshio convert --input-format {} FILE mesh.vtu"
_PARAVIEW = "open it in ParaView, apply Merge Blocks, and save it as .vtu"
_GMSH = "open it in Gmsh, and export it as .msh"
_UNMESHED = "mesh the body that it describes, as with Gmsh, and save that as .msh"
_UNPACK = "unpack it first"

# For each format that is not read: what it is, a pattern for the start of its files, its usual
# suffixes, and the advice. The suffixes count only where no reader claims the file's suffix.
_OTHER_FORMATS = (
    ("only a pointer of Git LFS", r"version https://git-lfs", "", "fetch it with git lfs pull"),
    ("only a pointer of git-annex", r"(\.\./|/|\.git/)*annex/objects/", "", "run git annex get"),
    ("a web page", r"(?i)\s*<(!doctype\s+html|html)", "", "download the raw file instead"),
    ("compressed with gzip", r"\x1f\x8b", "", _UNPACK),
    ("compressed with bzip2", r"BZh\d1AY", "", _UNPACK),
    ("compressed with xz", r"\xfd7zXZ", "", _UNPACK),
    ("compressed with Zstandard", r"\x28\xb5\x2f\xfd", "", _UNPACK),
    ("a zip archive", r"PK\x03\x04", "", _UNPACK),
    ("a 7z or RAR archive", r"7z\xbc\xaf|Rar!", "", _UNPACK),
    ("a tar archive", r"(?s).{257}ustar", "", _UNPACK),
    (
        "in the UCD format of AVS",
        r"\s*(#.*\n\s*)*(\d+[ \t]+){4}\d+\s*\n|\s*(#.*\n\s*)*\d+\s+(data|geom|data_geom)\s+step",
        ".ucd .avs",
        _MESHIO.format("avsucd"),
    ),
    ("a mesh of Fluent", r"\s*\(\s*\d+\s*[\s\"(]", ".cas", "rename it to .cas, " + _PARAVIEW),
    ("a mesh of MFEM", r"\s*MFEM ", "", "save it from MFEM with Mesh::PrintVTU or PrintVTK"),
    ("in Gmsh's format 1", r"\s*\$NOD\s", "", _GMSH),
    ("a mesh of GiD", r"(?i)\s*(#.*\n\s*)*mesh\s.*dimension", "", "export it as VTK or Abaqus"),
    ("a mesh of FreeFEM", r"\s*\d+ +\d+ +\d+ *\n(\S+ +){2}\d+ *\n", "", "save it as .mesh"),
    ("a neutral file of Gambit", r"\s*CONTROL INFO", ".neu", _PARAVIEW),
    ("a mesh of Netgen", r"\s*(#.*\n\s*)*mesh3d\s", ".vol", _MESHIO.format("netgen")),
    ("a mesh of SU2", r"\s*(%.*\n\s*)*NDIME\s*=", ".su2", _MESHIO.format("su2")),
    (
        "a Nastran deck",
        r"(?s)(.*\n)?(BEGIN BULK|CEND\s|GRID[*, ][ ,]*\d)",
        ".nas .bdf .fem",
        _MESHIO.format("nastran"),
    ),
    (
        "an archive of ANSYS",
        r"(?is)(.*\n)?(/PREP7|NBLOCK,|/COM,\s*ANSYS)",
        ".cdb",
        "convert it to .vtu with mapdl-archive",
    ),
    ("a deck of LS-DYNA", r"(?i)(\$.*\n)*\*KEYWORD", ".k .key .dyn", "export it for Abaqus"),
    ("an I-DEAS universal file", r" +-1 *\n +\d+ *\n", ".unv", _GMSH),
    ("a mesh of COMSOL", r"# Created by COMSOL", ".mphtxt .mphbin", "export it as VTK"),
    ("DOLFIN's XML", r"(?s).{0,300}<dolfin", "", _MESHIO.format("dolfin-xml")),
    ("a file of Tecplot", r"(?i)#!TDV|\s*(title|variables)\s*=", ".plt .tec", _PARAVIEW),
    ("a file of OpenFOAM", r"(?s).{0,2000}FoamFile", ".foam", "convert the case with foamToVTK"),
    ("a surface in STL", r"solid\b.*\n\s*facet|(?i:binary stl)", ".stl", _UNMESHED),
    ("a surface in PLY, OFF or OBJ", r"ply\nformat|OFF\s", ".ply .off .obj", _UNMESHED),
    ("a CAD model", r"ISO-10303|\s*DBRep_", ".step .stp .iges .igs .brep .geo", _UNMESHED),
    (
        "an index of parallel pieces, blocks or time steps",
        r"(?s).{0,1000}<VTKFile[^<>]*\stype=.(P[A-Z]|Collection|vtk)",
        ".pvtu .pvtp .pvts .pvtr .pvti .pvd .vtm .vtpc .vtpd",
        _PARAVIEW,
    ),
    ("a file of VTKHDF, CGNS or EnSight", "", ".vtkhdf .cgns .case", _PARAVIEW),
    ("a mesh of TetGen or Triangle", "", ".node .ele", _MESHIO.format("tetgen")),
    ("a database of Abaqus", "", ".odb .cae", "have Abaqus/CAE write its input file, .inp"),
)
# For each format that is read: what it is, a pattern as above, and its suffixes, the usual first.
_OWN_FORMATS = (
    ("a Gmsh file", r"\s*\$MeshFormat", ".msh"),
    ("an XDMF file", r"(?is).{0,1000}<xdmf", ".xdmf .xmf"),
    ("a legacy VTK file", r"(?i)\s*# vtk DataFile", ".vtk .vtu .vtp .vts .vtr .vti"),
    ("an XML file of VTK", r"(?s).{0,1000}<VTKFile", ".vtu .vtk .vtp .vts .vtr .vti"),
    ("a Medit file", r"(?i)\s*(#.*\n\s*)*MeshVersionFormatted", ".mesh"),
    ("a binary Medit file", r"\x01\0\0\0[\x01-\x04]\0\0\0|\0\0\0\x01\0\0\0[\x01-\x04]", ".meshb"),
    ("an Abaqus file", r"(?i)\s*(\*\*.*\n\s*)*\*(heading|node|part)\b", ".inp"),
    ("in netCDF's format, as Exodus files are", r"CDF[\x01\x02\x05]", ".exo .e .ex2 .exii .g .gen"),
)
_HDF5_SUFFIXES = ".exo .e .ex2 .exii .g .gen .med .rmed .mmed"


def describe_other_format(path: Path, *, known_suffix: bool) -> str | None:
    """What a file is and how to convert it, if it is not what its suffix says or none is read.

    `known_suffix` says that a reader claims the file's suffix.
    """
    with path.open("rb") as file:
        data = file.read(_HEAD_BYTES)
    heads = [data.decode("latin-1"), decode(data, lenient=True) or ""]
    suffix = path.suffix.lower()

    def starts_with(pattern: str) -> bool:
        return bool(pattern) and any(re.match(pattern, head) for head in heads)

    own = next((row for row in _OWN_FORMATS if starts_with(row[1])), None)
    if own and suffix in own[2].split():
        return None
    if re.search(r"(?i)\.(e|exo|g|gen|nem|par)\.\d+\.\d+$", path.name):
        return "is one piece of an Exodus mesh; join the pieces with SEACAS's epu"
    for what, pattern, suffixes, advice in _OTHER_FORMATS:
        if starts_with(pattern) or (not known_suffix and not own and suffix in suffixes.split()):
            return f"is {what}, and cannot be read as it is; {advice}"
    if own:
        return f"is {own[0]}; give it the suffix {own[2].split()[0]}"
    if data.startswith(b"\x89HDF") and suffix not in _HDF5_SUFFIXES.split():
        return (
            "is an HDF5 file; name the .xdmf file that describes it, or give it the suffix .med or "
            ".exo if it is in one of those formats"
        )
    return None
