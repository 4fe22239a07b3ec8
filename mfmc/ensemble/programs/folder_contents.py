"""Lists all that a case or a folder of `files` holds, at any depth and through links."""

import os
from pathlib import Path

from mfmc.ensemble.storage.store import FILE as STORE_FILE
from mfmc.errors import InputError


def case_contents(case: Path) -> dict[Path, Path]:
    """All files, folders and links in a case, by their paths within it."""
    inside = walk(case, case)
    for store in (path for path in inside if path.name == STORE_FILE):
        raise InputError(f"the case holds the results in {store.parent}; keep those outside it")
    return {path.relative_to(case): path for path in inside}


def walk(folder: Path, case: Path | None = None, above: tuple[Path, ...] = ()) -> list[Path]:
    """All files and folders below this one, sorted, but for Python's and Git's own.

    Links are followed, unless they lead within the `case` or in a circle.
    """
    found: list[Path] = []
    above = (*above, folder.resolve())
    try:
        paths = sorted(folder.iterdir()) if folder.is_dir() else []
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    for path in paths:
        if path.name == "__pycache__" or (case and path.name == ".git"):
            continue
        if link_within(path, case) or os.path.isfile(path):
            found.append(path)
        elif os.path.isdir(path) and path.resolve() not in above:
            found += [path, *walk(path, case, above)]
    return found


def link_within(path: Path, case: Path | None) -> str | None:
    """Where a symbolic link leads, relative to its own folder, if that is within the case."""
    if not case or not path.is_symlink():
        return None
    root, start, end = case.resolve(), path.parent.resolve(), Path(os.path.realpath(path))
    return (
        os.path.relpath(end, start) if all(p.is_relative_to(root) for p in (start, end)) else None
    )
