"""Python functions that a study names as `file.py:name` or `package.module:name`."""

import contextlib
import functools
import importlib
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from mfmc import InputError


class FunctionError(ValueError):
    """A user's function failed. The message says which, and where."""

    def __repr__(self) -> str:
        return str(self)


def load_function(reference: str, folder: Path, key: str) -> Callable[..., Any]:
    """The function that the study's `key` names. Loading it runs its file, as an import does."""
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise InputError(f'{key} must look like "file.py:function", not {reference!r}')
    if source.endswith(".py") and not (folder / source).is_file():
        raise InputError(f"{key}: there is no file {folder / source}")
    try:
        module = _load(source, folder.resolve())
    except Exception as error:
        raise InputError(f"{key}: loading {source} raised {error!r}") from None
    if not callable(function := getattr(module, name, None)):
        raise InputError(f"{key}: {source} has no function {name}")
    return function


def explained(function: Callable[..., Any], key: str) -> Callable[..., Any]:
    """The function, raising errors that name its key and the user's own line."""

    def call(*arguments: Any, **named: Any) -> Any:
        try:
            return function(*arguments, **named)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[1:2]
            place = "".join(f" in {Path(f.filename).name}, line {f.lineno}" for f in frames)
            raise FunctionError(f"{key} raised {error!r}{place}") from error

    return call


@functools.cache
def _load(source: str, folder: Path) -> ModuleType:
    # The file may import its neighbours, and must not print into the JSON on stdout.
    home = (folder / source).parent if source.endswith(".py") else folder
    if str(home) not in sys.path:
        sys.path.append(str(home))
    with contextlib.redirect_stdout(sys.stderr):
        if not source.endswith(".py"):
            return importlib.import_module(source)
        path = folder / source
        module = ModuleType(f"nlch_user_{path.stem}")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        # Compiled afresh: cached bytecode misses an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
        return module
