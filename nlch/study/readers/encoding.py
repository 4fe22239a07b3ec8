"""Reads a text file in whichever common encoding an editor or a spreadsheet saved it."""

from pathlib import Path

from meshes.formats.encoding import decode
from mfmc import InputError
from nlch.study.readers.file_kinds import refuse_other_format


def read_text(path: str | Path) -> str:
    """Read a UTF-8, UTF-16, UTF-32 or cp1252 file, with every line ending in a line feed."""
    try:
        refuse_other_format(Path(path))
        text = decode(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if text is None:
        raise InputError(
            f"{path} is in a binary format or a text encoding that nlch does not know; export it "
            "as plain text in UTF-8 from the program that wrote it"
        )
    return text
