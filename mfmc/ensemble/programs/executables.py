"""Tells scripts and compiled programs from data files.

Code is run where it lies, as it may look for its parts beside itself, while data are copied.
"""

from pathlib import Path

_CODE_SUFFIXES = (
    *(".py", ".pyz", ".sh", ".bash", ".zsh", ".awk", ".pl", ".rb", ".tcl", ".lua", ".js"),
    *(".jl", ".r", ".m", ".wl", ".wls", ".jar", ".exe", ".dll", ".sif"),
)


def is_code(path: Path) -> bool:
    """Whether the file is a script or a binary program."""
    return path.suffix.lower() in _CODE_SUFFIXES or _opens_with(path, b"#!") or is_compiled(path)


def is_compiled(path: Path) -> bool:
    """Whether the file is a program or library in the format of Linux (ELF) or macOS (Mach-O)."""
    return _opens_with(path, b"\x7fELF", b"\xcf\xfa\xed\xfe")


def _opens_with(path: Path, *openings: bytes) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4).startswith(openings)
    except OSError:
        return False
