"""Recognises files that are no plain text, to say what they are and how to convert them."""

import contextlib
import re
import zipfile
from pathlib import Path

from mfmc import InputError

_SAVE_AS_CSV = "save the sheet as CSV"
_UNPACK = "unpack it, and name the file that it holds"
_FROM_R = "load it in R, and save the table with write.csv(table, file, row.names = FALSE)"
_FROM_NUMPY = "save the numbers with numpy.savetxt"
_FROM_DATASET = "save the variables as CSV, as with xarray's to_dataframe().to_csv(file)"


def _from_pandas(reader: str) -> str:
    return f"convert it with pandas.{reader}(file).to_csv(new_file, index=False)"


# The pattern of a format's first bytes, what such a file is, and how to convert it.
_SIGNATURES = (
    (rb"PK\x03\x04", "a ZIP archive", _UNPACK),
    (rb"\xd0\xcf\x11\xe0", "an Excel 97-2003 workbook or another Office file", _SAVE_AS_CSV),
    (rb"\x1f\x8b", "compressed with gzip", _UNPACK),
    (rb"BZh\d1AY&SY", "compressed with bzip2", _UNPACK),
    (rb"\xfd7zXZ", "compressed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar(\0|  \0)", "an archive", _UNPACK),
    (rb"PAR1\x15", "a Parquet file", _from_pandas("read_parquet")),
    (rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", _from_pandas("read_feather")),
    (rb"CDF[\x01\x02\x05]", "a netCDF file", _FROM_DATASET),
    (rb"\x89HDF", "an HDF5 or netCDF-4 file", _FROM_DATASET),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", "save the numbers with writematrix"),
    (rb"RD[ABX][23]\n|X\n\0\0\0", "an R data file", _FROM_R),
    (rb"\x93NUMPY", "a NumPy .npy array", _FROM_NUMPY),
    (rb"\x80[\x02-\x05]", "a Python pickle", "load it in Python, and save the numbers as CSV"),
    (rb"SQLite format 3\0", "an SQLite database", "export the table as CSV"),
    (rb"<stata_dta>", "a Stata file", _from_pandas("read_stata")),
    (rb"\$FL[23]@", "an SPSS file", _from_pandas("read_spss")),
    (rb"SIMPLE  = {20}T", "a FITS file", "save the table as CSV, as with astropy's Table.write"),
    (rb"%PDF-\d|\{\\rtf", "a PDF or RTF document", "save its contents as plain text"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*", "an image", "give its numbers as text"),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the file itself with git lfs pull"),
)
# For a ZIP archive: the end of a member's name, what such a file is, and how to convert it.
_ZIP_MEMBERS = (
    (("xl/workbook.xml", "xl/workbook.bin"), "an Excel workbook", _SAVE_AS_CSV),
    ("content.xml", "an OpenDocument file, such as an .ods spreadsheet", _SAVE_AS_CSV),
    (".iwa", "a Numbers spreadsheet", _SAVE_AS_CSV),
    ("word/document.xml", "a Word document", "save its contents as plain text"),
    (".npy", "a NumPy .npz archive", _FROM_NUMPY),
)


def refuse_other_format(path: Path) -> None:
    """Raise `InputError` if the file's first bytes are those of a known format other than text."""
    if not path.is_file():  # A pipe could be read only once.
        return
    with path.open("rb") as file:
        start = file.read(512)
    for signature, *by_signature in _SIGNATURES:
        if re.match(signature, start, re.DOTALL):
            kind, cure = _contents(path) or by_signature
            raise InputError(f"{path} is {kind}, and not a text file that nlch reads; {cure}")


def _contents(path: Path) -> tuple[str, str] | None:
    """What an archive or a compressed file holds and how to convert it, if that is known."""
    if path.suffix.lower() in (".rds", ".rda", ".rdata"):  # R compresses these by default.
        return "an R data file", _FROM_R
    with contextlib.suppress(zipfile.BadZipFile, ValueError, NotImplementedError):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        for ending, kind, cure in _ZIP_MEMBERS:
            if any(name.endswith(ending) for name in names):
                return kind, cure
    return None


def refuse_structured_text(text: str, path: Path) -> None:
    """Raise `InputError` if the text of a supposed table is JSON, XML or HTML."""
    start, end = text[:200].lstrip().lower(), text[-200:].rstrip()
    if re.match(r'\{\s*"|\[\s*[\[{\d-]', start) and end.endswith(("]", "}")):
        raise InputError(f"{path} is JSON or a printed list, and no table; save the numbers as CSV")
    if start.startswith(("<?xml", "<!doctype", "<html", "<table")):
        raise InputError(f"{path} is XML or HTML, and no text table; save the numbers as CSV")
