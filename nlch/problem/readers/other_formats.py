"""Recognises files in formats that are not read, and says what they are and how to convert them."""

import re
from pathlib import Path

from meshes.formats.encoding import decode

_TO_TIFF = "save it as a TIFF, as ImageJ does with Bio-Formats"
_TO_PNG = "save it as a PNG"
_TO_CSV = "save it as CSV"
_UNPACK = "unpack it, and name the file or the folder of slices that it holds"
_RAW_ADVICE = (
    "if it holds raw values, which do not state their shape and type, convert it with "
    "numpy.save(name, numpy.fromfile(path, dtype).reshape(shape))"
)
_HEAD_BYTES = 4096

UNKNOWN_BINARY = f"is a binary file of no known format; {_RAW_ADVICE}"
"""What to say after the name of a binary file that `other_format` does not know."""


def _to_npy(tool: str) -> str:
    return f"read its array with {tool}, and write that with numpy.save"


# A pattern for a file's first bytes, what such a file is, and the advice. The first match holds.
_UNREAD = (
    (rb"version https://git-lfs", "only a pointer of Git LFS", "fetch it with git lfs pull"),
    (rb"/annex/objects/", "only a pointer of git-annex", "fetch it with git annex get"),
    (rb"\x89HDF\r\n", "an HDF5 file", f"name its .xdmf file if it has one, or {_to_npy('h5py')}"),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", _to_npy("pyhdf")),
    (rb"CDF[\x01\x02\x05]", "a NetCDF or Exodus file", _to_npy("netCDF4")),
    (rb".{128}DICM", "a DICOM image", _TO_TIFF),
    (rb".{344}n[+i]1\0|.{4}n[+i]2\0", "a NIfTI image", _TO_TIFF),
    (rb".{208}MAP [\x44\x11\0]", "an MRC image", _TO_TIFF),
    (rb"NRRD000", "an NRRD image", _TO_TIFF),
    (rb"ObjectType *= *Image|NDims *=", "a MetaImage", _TO_TIFF),
    (rb"# (AmiraMesh|Avizo)", "an Amira file", _TO_TIFF),
    (rb"SIMPLE  =", "a FITS image", _TO_TIFF),
    (rb"ZISRAWFILE", "a Zeiss CZI image", _TO_TIFF),
    (rb"\xda\xce\xbe\x0a", "a Nikon ND2 image", _TO_TIFF),
    (rb"RIFF.{4}WEBP", "a WebP image", _TO_PNG),
    (rb".{4}ftyp(avi[fs]|hei[cx]|mif1)", "an AVIF or HEIC image", _TO_PNG),
    (rb"RIFF.{4}AVI |.{4}ftyp", "a video", "save one frame as a PNG"),
    (rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", "a JPEG 2000 image", _TO_PNG),
    (rb"\0\0\0\x0cJXL ", "a JPEG XL image", _TO_PNG),
    (rb"8BPS|gimp xcf", "a Photoshop or GIMP image", _TO_PNG),
    (rb"v/1\x01", "an OpenEXR image", _TO_TIFF),
    (rb"P7\s+WIDTH|PF\s+\d", "a PAM or PFM image", _TO_PNG),
    (rb"%PDF-|%!PS", "a PDF or PostScript document", _TO_PNG),
    (rb"\s*(<\?xml.*)?<svg\b", "an SVG drawing", _TO_PNG),
    (rb"(?i)\s*<(!doctype )?html", "a web page", "download the file that it shows"),
    (rb"PK\x03\x04.*(xl/|\[Content_Types]|opendocument)", "a workbook (.xlsx, .ods)", _TO_CSV),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook or another Office file", _TO_CSV),
    (rb"PAR1|ARROW1", "a Parquet or Arrow table", _TO_CSV),
    (rb"SQLite format 3", "an SQLite database", _TO_CSV),
    (rb"Octave-1-[LB]", "a binary file of Octave", "save it with save -v7"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never loaded", "use numpy.save"),
    (rb"\x1f\x8b", "compressed with gzip", "unpack it with gunzip"),
    (rb"BZh\d1AY", "compressed with bzip2", "unpack it with bunzip2"),
    (rb"\xfd7zXZ", "compressed with xz", "unpack it with unxz"),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", "unpack it with unzstd"),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar", "a 7z, RAR or tar archive", _UNPACK),
)
# The formats that are read only under their own suffixes, the usual one first.
_READ = (
    (rb"\x89PNG", "a PNG image", (".png",)),
    (rb"\xff\xd8\xff", "a JPEG image", (".jpg", ".jpeg")),
    (rb"II[*+]\0|MM\0[*+]", "a TIFF image", (".tif", ".tiff", ".btf", ".tf8")),
    (rb"GIF8[79]a", "a GIF image", (".gif",)),
    (rb"BM.{4}\0{4}", "a BMP image", (".bmp",)),
    (rb"P[1-6]\s+[#\d]", "a Netpbm image", (".pnm", ".pbm", ".pgm", ".ppm")),
    (rb"\x93NUMPY", "a NumPy array", (".npy",)),
    (rb"PK\x03\x04.{26}[^\0]{1,200}\.npy", "a NumPy archive", (".npz",)),
    (rb"MATLAB \d", "a MATLAB file", (".mat",)),
    (rb"# vtk DataFile", "a legacy VTK file", (".vtk",)),
)
# The formats that have no signature, or none that a short pattern can tell.
_BY_SUFFIX = {
    **dict.fromkeys((".dcm", ".ima"), ("a DICOM image", _TO_TIFF)),
    **dict.fromkeys((".mrc", ".rec"), ("an MRC image", _TO_TIFF)),
    **dict.fromkeys((".dm3", ".dm4"), ("a DigitalMicrograph image", _TO_TIFF)),
    **dict.fromkeys((".xlsx", ".ods"), ("a workbook (.xlsx, .ods)", _TO_CSV)),
    **dict.fromkeys((".raw", ".bin", ".vol", ".img"), ("a raw binary file", _RAW_ADVICE)),
    ".json": ("a JSON file", _to_npy("json")),
    ".msh": ("a Gmsh file", "export its field as .vtk"),
}


def other_format(path: Path) -> str:
    """A sentence on the file, if it is in a known format that its suffix does not read, or else "".

    Ask only once reading has failed, since a sound file may match a signature by chance.
    """
    head, suffix = _head(path), path.suffix.lower()
    for pattern, kind, suffixes in _READ:
        if re.match(pattern, head, re.DOTALL):
            advice = f"{path} is {kind}; give its name the suffix {suffixes[0]}"
            return "" if suffix in suffixes else advice
    found = [
        (kind, advice) for pattern, kind, advice in _UNREAD if re.match(pattern, head, re.DOTALL)
    ]
    if head and suffix in _BY_SUFFIX:
        found.append(_BY_SUFFIX[suffix])
    if head.startswith(b"PK\x03\x04") and suffix != ".npz":
        found.append(("a zip archive", _UNPACK))
    return f"{path} is {found[0][0]}; {found[0][1]}" if found else ""


def is_binary(path: Path) -> bool:
    """Whether the file's first bytes are no text in any encoding. False if it cannot be read."""
    text = decode(_head(path), lenient=True)
    return text is None or bool(re.search(r"[\x01-\x08]", text))


def _head(path: Path) -> bytes:
    """The first bytes of a file, or none if it cannot be read, or only once as a pipe can."""
    if not path.is_file():
        return b""
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError:
        return b""
