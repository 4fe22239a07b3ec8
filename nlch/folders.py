"""Output folders."""

import os
from pathlib import Path

from mfmc import InputError


def make_folder(path: Path) -> None:
    """Make sure, before any long work, that results can be written there."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"cannot write in the folder {path}")
