"""Keeps what was last read from files, since every fidelity of a study reads the same ones."""

import functools
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any

from mfmc.ensemble.identity.user_modules import file_digest


def cached[T](read: Callable[..., T], *arguments: Hashable, files: Sequence[Path]) -> T:
    """`read(*arguments)`, or its recent result if the `files` still have the same contents.

    The result is shared, and must not be changed.
    """
    if not all(file.is_file() for file in files):  # Missing, or a pipe that can be read only once.
        return read(*arguments)
    try:
        digests = tuple((file, file_digest(file)) for file in files)
    except OSError:
        return read(*arguments)  # The reader's own message names the fault.
    return _read_once(read, arguments, digests)


@functools.lru_cache(maxsize=2)  # A picture of the shape, and the initial values.
def _read_once(read: Callable[..., Any], arguments: tuple[Hashable, ...], digests: Hashable) -> Any:
    return read(*arguments)
