"""Checks the folders for results, and writes result files atomically."""

import json
import os
from pathlib import Path
from typing import Any

from mfmc import InputError


def absolute_folder(folder: str | os.PathLike[str] | None) -> Path | None:
    """A user's folder as an absolute path with `~` expanded, or None for None."""
    return None if folder is None else Path(folder).expanduser().absolute()


def require_writable(folder: Path) -> None:
    """Raises `InputError` unless the folder could be made and written to. Nothing is made."""
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir():
        raise InputError(f"cannot make the folder {folder}: {nearest} is a file")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write in the folder {nearest}")


def versioned(data: dict[str, Any]) -> dict[str, Any]:
    """A result's data, led by the key `format` with the version of the JSON format."""
    return {"format": 1} | data


def write_json(path: Path, data: dict[str, Any]) -> None:
    """Writes a result's data atomically as JSON, with the version of the format."""
    write_atomically(path, json.dumps(versioned(data), indent=1) + "\n")


def write_atomically(path: Path, text: str) -> None:
    """Writes a text file atomically, so that a full disk or a kill leaves no truncated file."""
    partial = path.with_name(path.name + ".partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)
