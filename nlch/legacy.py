"""All that `nlch` needs only in order to reuse or renew what earlier releases stored."""

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

from mfmc.legacy import Version01
from mfmc.model import Version


def module_name(path: Path) -> str:
    """The module name under which release 0.1.0 ran a user's file.

    Pickles and Numba's caches that were written under that release import the file by this name.
    """
    return f"nlch_user_{path.stem}"


def problem_version(
    head: list[Any], functions: list[Version], file_digests: list[str], *, ambient_options: bool
) -> Version01:
    """The version that release 0.1.0 gave a phase-field problem.

    Args:
        head: The scheme's number, the stated version, and the settings that are not defaults.
        functions: The fingerprints of the user's functions in the problem.
        file_digests: The digests of its mesh and initial files.
        ambient_options: Whether PETSc has options from outside the study that can change a solve.
    """
    # Release 0.1.0 knew such options only as the text of this variable. If none of them matters,
    # samples that were made without the variable fit too.
    variable = os.environ.get("PETSC_OPTIONS", "")
    option_texts = [variable] if ambient_options else [variable, ""]

    def compute() -> tuple[list[str], bool]:
        tail = [*(function.legacy.digests[0] for function in functions), *file_digests]
        texts = [json.dumps([*head, options, *tail]) for options in option_texts]
        digests = [hashlib.sha256(text.encode()).hexdigest() for text in texts]
        return digests, any(function.legacy.uncertain for function in functions)

    return Version01(compute)


_JSON_FILES = {
    "solve": "solve.json",
    "converge": "converge.json",
    "estimate": "result.json",
    "sensitivity": "sensitivity.json",
    "validate": "validation.json",
}
_FIGURE_FILES = r"(figure1|kernels|meshes|snapshots|fidelities)\.p(df|ng)|animation\.gif"

# A pattern of the first bytes that releases 0.1.0 and 0.2.0 wrote, for each kind of file.
_OPENINGS = {
    ".json": rb'{\n "format": 1,\n "',
    ".html": rb"\s*<!doctype html>\n<html.*<style>",
    ".tex": rb"% Needs \\usepackage{booktabs}\.\n",
    ".csv": rb"\xef\xbb\xbf[^\n]*\r\n|time,",
    ".png": rb"\x89PNG.*Matplotlib",
    ".pdf": rb"%PDF-1\.4\n%\xac\xdc \xab\xba",
    ".gif": rb"GIF8",
    ".state": rb"PK.{28}format\.npy",
    ".pvd": rb"<\?xml.*<VTKFile type=.Collection",
    ".vtu": rb"<\?xml.*<VTKFile type=.UnstructuredGrid",
}
# A copy of a folder gives its files new times, which may be in any order within this span.
_COPY_SECONDS = 5


def unlisted_files(folder: Path, command: str) -> list[str]:
    """The files of a command in a folder of release 0.1.0 or 0.2.0, which kept no list of them.

    Most commands wrote one file last, a JSON result or the report's page, that names the others.
    A file counts only if it is named there, is no newer, and opens as the release wrote it.

    Returns:
        Their paths within the folder.
    """
    names = _statistics_tables(folder) if command in ("pilot", "validate") else []
    names = [name for name in names if command == "pilot" or name == "statistics.csv"]
    if command == "figures" and folder.parts[-2:] == ("results", "figures"):
        drawn = [path for path in folder.iterdir() if re.fullmatch(_FIGURE_FILES, path.name)]
        return [path.name for path in drawn if _opens_as_written(path)]
    index = folder / ("report.html" if command == "report" else _JSON_FILES.get(command, ""))
    if not _opens_as_written(index) or (named := _named_files(index)) is None:
        return names
    latest = index.stat().st_mtime + _COPY_SECONDS
    return names + [
        name
        for name in [index.name, *named]
        if _opens_as_written(folder / name) and (folder / name).stat().st_mtime <= latest
    ]


def _opens_as_written(path: Path) -> bool:
    """Whether this is a plain file that begins as those of its suffix that we write."""
    if path.suffix not in _OPENINGS or not path.is_file() or path.is_symlink():
        return False
    if path.suffix == ".tex" and not path.read_bytes().endswith(b"\\end{tabular}\n"):
        return False
    with path.open("rb") as file:
        return re.match(_OPENINGS[path.suffix], file.read(4096), re.DOTALL) is not None


def _named_files(index: Path) -> list[str] | None:
    """The files that a report's page or a JSON result names, or None if it is neither."""
    text = index.read_text(encoding="utf-8", errors="replace")
    if index.suffix == ".html":
        pairs = re.findall(r'<span class="file">(\w+/\w+)(\.\w+), (\.\w+)</span>', text)
        return [stem + suffix for stem, *suffixes in pairs for suffix in suffixes] or None
    try:
        names = [Path(path).name for path in json.loads(text)["files"]]
    except (ValueError, KeyError, TypeError):
        return None
    names += [name.removesuffix("png") + "pdf" for name in names if name.endswith(".png")]
    names += ["solve.state"] * (index.name == "solve.json")  # In a copy without the hidden list.
    if "fields.pvd" in names and _opens_as_written(collection := index.with_name("fields.pvd")):
        names += re.findall(r'file="(fields/frame\d+\.vtu)"', collection.read_text("latin-1"))
    return [name for name in names if name != "report.html"]


def _statistics_tables(folder: Path) -> list[str]:
    """The names of the tables that a pilot wrote, known by numbers longer than anyone types."""
    written = rb"model,correlation,cost,std\n(.*,(\d*\.\d{9,}(e[-+]\d+)?|0\.0)\n)+"
    paths = [folder / "statistics.csv", *folder.glob("statistics_[0-9]*_*.csv")]
    tables = filter(Path.is_file, paths)
    return [path.name for path in tables if re.fullmatch(written, path.read_bytes())]
