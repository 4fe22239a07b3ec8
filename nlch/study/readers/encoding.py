"""Reads a text file in whichever common encoding an editor or a spreadsheet saved it."""

from pathlib import Path

from meshes.formats.encoding import decode
from mfmc import InputError


def read_text(path: str | Path) -> str:
    """Read a UTF-8, UTF-16, UTF-32 or cp1252 file, with every line ending in a line feed."""
    try:
        text = decode(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if text is None:
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
    return text
