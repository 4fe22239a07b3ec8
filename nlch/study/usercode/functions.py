"""Loads and fingerprints the user's Python functions in a study.

A study refers to one as `file.py:name` or `package.module:name`, or is given the object itself.
"""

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
from mfmc.ensemble.identity import dynamic_imports, reloading, user_modules
from mfmc.ensemble.identity.fingerprints import fingerprint
from mfmc.ensemble.parallel.crashes import call_described
from mfmc.ensemble.parallel.isolation import change_folder, in_folder, isolated_mpi
from mfmc.ensemble.parallel.signals import SignalGuard
from mfmc.ensemble.parallel.world import import_advice
from mfmc.model import Version
from nlch.study import scripts
from nlch.study.usercode.import_context import ImportContext, import_context_of


class FunctionError(ValueError):
    """A user's function raised an error. The message names its study key, file and line."""

    def __repr__(self) -> str:
        return str(self)


class GivenFunction(str):
    """A reference to a function that was given as an object. The text is what records show.

    A function from a file gets the text `file.py:name` by which a study file would refer to it,
    and so shares that study's samples. Any other gets `<python>:name`.

    Attributes:
        function: The object.
        digest: In an unpickled copy, the fingerprint that the function had in the sender.
    """

    function: Callable[..., Any]
    digest: Version | None = None

    @classmethod
    def of(cls, function: Callable[..., Any], folder: Path) -> "GivenFunction":
        """Wrap a function under the name `file:name`, with the file relative to `folder`."""
        name = getattr(function, "__qualname__", type(function).__qualname__)
        module = sys.modules.get(getattr(function, "__module__", ""))
        file = getattr(module, "__file__", None)
        in_file = file and module is not sys.modules["__main__"] and hasattr(module, name)
        given = cls(f"{os.path.relpath(str(file), folder) if in_file else '<python>'}:{name}")
        given.function = function
        return given

    def __getstate__(self) -> dict[str, Any]:
        # Pickling for other ranks may reorder a class's members, which must not change the version.
        return {"function": self.function, "digest": self.digest or fingerprint(self.function)}


def _require_reference(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f'must be "file.py:function" in quotes, or a function, not {value!r}')
    return value


Function = Annotated[str, PlainValidator(_require_reference), PlainSerializer(str, return_type=str)]
"""The type of a study key that refers to a function. A `GivenFunction` passes unchanged."""


def function_digest(reference: str, folder: Path, key: str) -> Version:
    """The fingerprint of the function that `load_function` gives for the same arguments."""
    if isinstance(reference, GivenFunction) and reference.digest:
        return reference.digest
    return fingerprint(load_function(reference, folder, key))


def load_function(reference: str, folder: Path, key: str) -> Callable[..., Any]:
    """The function that a study refers to. Its file is run at first use and after each edit.

    Args:
        reference: `file.py:name`, `package.module:name`, or a `GivenFunction`.
        folder: The study's folder, which the file or module is relative to.
        key: The study key that holds the reference, for messages.

    Raises:
        InputError: If the function cannot be found, or running its file fails.
    """
    if isinstance(reference, GivenFunction):
        return reference.function
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise InputError(f'{key} must look like "file.py:function", not {reference!r}')
    is_file = source.endswith(".py")
    if is_file and not (folder / source).is_file():
        raise InputError(f"{key}: there is no file {folder / source}")
    folder = folder.resolve()
    context = import_context_of((folder / source).parent.resolve() if is_file else folder)
    try:
        module, working_folder = _up_to_date_module(source, folder, context)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{key}: loading {source} raised {error!r}{import_advice(error)}"
        ) from None
    if not callable(function := getattr(module, name, None)):
        raise InputError(f"{key}: {source} has no function {name}")
    return _FileFunction((reference, folder, key), function, context, working_folder)


def with_error_location(function: Callable[..., Any], key: str) -> Callable[..., Any]:
    """Wrap a function so that its errors become a `FunctionError` that names `key` and the line."""

    def call(*arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except Exception as error:
            frames = [
                f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__
            ]
            place = "".join(f" in {Path(f.filename).name}, line {f.lineno}" for f in frames[:1])
            raise FunctionError(f"{key} raised {error!r}{place}") from error

    return call


class _FileFunction:
    """A function from a user's file, which is called with the modules beside that file importable.

    A call starts in `working_folder`, if the file changed to one when it was run, and the caller's
    working folder is restored afterwards. It is pickled as the `arguments` of `load_function`.
    """

    def __init__(
        self,
        arguments: tuple[str, Path, str],
        function: Callable[..., Any],
        context: ImportContext,
        working_folder: str | None,
    ) -> None:
        self.__wrapped__, self._arguments = function, arguments
        self._context, self._working_folder = context, working_folder

    def __import_context__(self) -> ImportContext:
        """A context manager within which imports find the modules beside the function's file.

        The code hasher enters it, so as to hash the same modules that a call would import.
        """
        return self._context

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        start = os.getcwd()
        try:
            change_folder(self._working_folder)
            with self._context:
                return self.__wrapped__(*arguments, **keywords)
        finally:
            change_folder(start)

    def __reduce__(self) -> tuple[Any, ...]:
        return load_function, self._arguments


def _up_to_date_module(
    source: str, folder: Path, context: ImportContext
) -> tuple[ModuleType, str | None]:
    """The module as its files are now, and the working folder that it changed to, if any."""
    is_file = source.endswith(".py")
    text = (folder / source).read_bytes() if is_file else b""
    imports = user_modules.imports_of(text) if is_file else {source}
    context.scan()
    context.add_namespace_packages({name.partition(".")[0] for name in imports})
    with context:
        files = user_modules.module_files(imports)
        _refuse_shadowed_imports(folder / source, imports, files, context)
        sources = [*files.values(), *[folder / source] * is_file]
        run_by_path = dynamic_imports.files_run_by_path((), (), sources)
        digests = [*reloading.module_digests(files), *map(reloading.source_digest, run_by_path)]
        reloading.refresh(files, run_by_path)
        module, working_folder = _load(source, folder, (text, *digests))
    if is_file:  # The cache may have given an older module of the file, whose edit was undone.
        scripts.register(module)
    return module, working_folder


def _refuse_shadowed_imports(
    source: Path, imports: set[str], files: dict[str, Path], context: ImportContext
) -> None:
    """Refuse an import, by the source or a neighbour, of a file named like an installed module."""
    neighbours = [
        p for p in files.values() if str(p.parent) == context.folder and p.suffix == ".py"
    ]
    imports = imports.union(*(user_modules.imports_of(path.read_bytes()) for path in neighbours))
    for name in sorted({name.partition(".")[0] for name in imports} & context.shadowed.keys()):
        if Path(context.shadowed[name]) != source.resolve():
            raise InputError(
                f"{context.shadowed[name]} has the name of an installed module, which would be "
                "imported in its place; rename it"
            )


@functools.cache
def _load(source: str, folder: Path, contents: tuple[Any, ...]) -> tuple[ModuleType, str | None]:
    """Run a file or import a module. Returns it, and the working folder that it changed to, if any.

    `contents` covers the file and all that it imports. It serves only as a key of the cache, so
    that the file is run again after an edit.
    """
    # The file must not print into the JSON on stdout.
    with contextlib.redirect_stdout(sys.stderr), in_folder(None) as start, SignalGuard():
        if source.endswith(".py"):
            module = call_described(f"the loading of {source}", scripts.run_file, folder / source)
        else:
            with isolated_mpi(alone=True):
                module = call_described(f"the import of {source}", importlib.import_module, source)
        return module, None if os.getcwd() == start else os.getcwd()
