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
from mfmc.ensemble.identity import dynamic_imports, user_modules
from mfmc.ensemble.identity.fingerprints import fingerprint
from mfmc.ensemble.parallel.isolation import apart, in_folder, return_to
from mfmc.ensemble.parallel.signals import Listener
from mfmc.model import Version
from nlch.study import scripts
from nlch.study.usercode.import_context import Home, home_of


class FunctionError(ValueError):
    """A user's function failed. The message says which, and where."""

    def __repr__(self) -> str:
        return str(self)


class Given(str):
    """A function that was given as an object, under the name that a study's record shows.

    One from a file has the name by which a study file would call it, and so shares its samples.
    """

    function: Callable[..., Any]
    digest: Version | None = None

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


def function_digest(reference: str, folder: Path, key: str) -> Version:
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
    folder = folder.resolve()
    home = home_of((folder / source).parent.resolve() if source.endswith(".py") else folder)
    try:
        module, moved = _current(source, folder, home)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: loading {source} raised {error!r}") from None
    if not callable(function := getattr(module, name, None)):
        raise InputError(f"{key}: {source} has no function {name}")
    return _AtHome((reference, folder, key), function, home, moved)


def explained(function: Callable[..., Any], key: str) -> Callable[..., Any]:
    """The function, raising errors that name its key and the user's own line."""

    def call(*arguments: Any, **named: Any) -> Any:
        try:
            return function(*arguments, **named)
        except Exception as error:
            frames = [
                f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__
            ][:1]
            place = "".join(f" in {Path(f.filename).name}, line {f.lineno}" for f in frames)
            raise FunctionError(f"{key} raised {error!r}{place}") from error

    return call


class _AtHome:
    """A function from a file. It runs with the modules beside it, and leaves the folder be."""

    def __init__(
        self,
        origin: tuple[str, Path, str],
        function: Callable[..., Any],
        home: Home,
        folder: str | None,
    ) -> None:
        self.__wrapped__, self._origin, self._home, self._folder = function, origin, home, folder

    def __home__(self) -> Home:
        return self._home

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        start = os.getcwd()
        try:
            return_to(self._folder)
            with self._home:
                return self.__wrapped__(*arguments, **named)
        finally:
            return_to(start)

    def __reduce__(self) -> tuple[Any, ...]:
        return load_function, self._origin


def _current(source: str, folder: Path, home: Home) -> tuple[ModuleType, str | None]:
    """The module as its files are now, and the folder to which loading it moved, if any."""
    in_file = source.endswith(".py")
    text = (folder / source).read_bytes() if in_file else b""
    names = user_modules.imports_of(text) if in_file else {source}
    home.survey()
    home.include({name.partition(".")[0] for name in names})
    with home:
        files = user_modules.reached(names)
        helpers = [
            path
            for path in files.values()
            if str(path.parent) == home.folder and path.suffix == ".py"
        ]
        wanted = names.union(*(user_modules.imports_of(path.read_bytes()) for path in helpers))
        for name in sorted({name.partition(".")[0] for name in wanted} & home.shadowed.keys()):
            if Path(home.shadowed[name]) != (folder / source).resolve():
                raise InputError(
                    f"{home.shadowed[name]} has the name of an installed module, which would be "
                    "imported in its place; rename it"
                )
        digests = user_modules.refresh(files)
        by_path = dynamic_imports.files((), (), [*files.values(), *[folder / source] * in_file])
        module, moved = _load(source, folder, (text, *digests, *user_modules.as_run(by_path)))
    if in_file:
        scripts.register(module)
    return module, moved


@functools.cache
def _load(source: str, folder: Path, contents: tuple[Any, ...]) -> tuple[ModuleType, str | None]:
    """A file runs once for any `contents` of it and its helpers, so edits count in a notebook."""
    # The file must not print into the JSON on stdout.
    with contextlib.redirect_stdout(sys.stderr), in_folder(None) as start, Listener():
        if source.endswith(".py"):
            scripts.execute(module := scripts.new_module(folder / source))
        else:
            with apart(alone=True):
                module = importlib.import_module(source)
        return module, None if os.getcwd() == start else os.getcwd()
