"""Writing results: their folders, and files that are whole or absent."""

import json
import os
from pathlib import Path
from typing import Any

from mfmc import InputError


def absolute_folder(folder: str | os.PathLike[str] | None) -> Path | None:
    """A user's folder as an absolute path with `~` expanded, or None for None."""
    return None if folder is None else Path(folder).expanduser().absolute()


def require_writable(folder: Path) -> None:
    """Make sure, before any long work, that results can be written there. Nothing is made yet."""
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir():
        raise InputError(f"cannot make the folder {folder}: {nearest} is a file")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write in the folder {nearest}")


def versioned(data: dict[str, Any]) -> dict[str, Any]:
    """A result with the version of the JSON format."""
    return {"format": 1} | data


def write_json(path: Path, data: dict[str, Any]) -> None:
    write_whole(path, json.dumps(versioned(data), indent=1) + "\n")


def write_whole(path: Path, text: str) -> None:
    """A full disk or a kill leaves no half of a file, which could pass for all of it."""
    partial = path.with_name(path.name + ".partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)
