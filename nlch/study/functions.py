"""Python functions that a study names as `file.py:name` or `package.module:name`, or is given."""

import contextlib
import functools
import importlib
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from mfmc import InputError
from mfmc.ensemble.fingerprints import fingerprint


class FunctionError(ValueError):
    """A user's function failed. The message says which, and where."""

    def __repr__(self) -> str:
        return str(self)


class Given(str):
    """A function that was given as an object, under the name that a study's record shows.

    One from a file has the name by which a study file would call it, and so shares its samples.
    """

    function: Callable[..., Any]
    digest = ""

    @classmethod
    def of(cls, function: Callable[..., Any], folder: Path) -> "Given":
        name = getattr(function, "__qualname__", type(function).__qualname__)
        module = sys.modules.get(getattr(function, "__module__", ""))
        file = getattr(module, "__file__", None)
        in_file = file and module is not sys.modules["__main__"] and hasattr(module, name)
        given = cls(f"{os.path.relpath(str(file), folder) if in_file else '<python>'}:{name}")
        given.function = function
        return given

    def __getstate__(self) -> dict[str, Any]:
        # A trip to other ranks may reorder a class's members, which must not make it a new model.
        return {"function": self.function, "digest": self.digest or fingerprint(self.function)}


def _reference(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f'must be "file.py:function" in quotes, or a function, not {value!r}')
    return value


Function = Annotated[str, PlainValidator(_reference), PlainSerializer(str, return_type=str)]


def function_digest(reference: str, folder: Path, key: str) -> str:
    """The fingerprint of the function that the study's `key` names."""
    if isinstance(reference, Given) and reference.digest:
        return reference.digest
    return fingerprint(load_function(reference, folder, key))


def load_function(reference: str, folder: Path, key: str) -> Callable[..., Any]:
    """The function that the study's `key` names. Loading it runs its file, as an import does."""
    if isinstance(reference, Given):
        return reference.function
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise InputError(f'{key} must look like "file.py:function", not {reference!r}')
    if source.endswith(".py") and not (folder / source).is_file():
        raise InputError(f"{key}: there is no file {folder / source}")
    try:
        text = (folder / source).read_bytes() if source.endswith(".py") else b""
        module = _load(source, folder.resolve(), text)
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
def _load(source: str, folder: Path, text: bytes) -> ModuleType:
    """A file runs once for each `text` that it has, so an edit counts within a notebook too."""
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
        exec(compile(text, path, "exec"), vars(module))
        return module
