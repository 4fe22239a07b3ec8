"""Tells the user's modules from installed libraries, and finds those that some code imports."""

import contextlib
import dis
import functools
import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from mfmc.errors import InputError

OUR_PACKAGES = ("fem", "meshes", "mfmc", "nlch")
"""The packages of this distribution. They count as libraries, even when run from a checkout."""

SHORT_NAME = "__short_name__"
"""The name of a global that is hashed in place of `__name__`, in a module that defines it.

A module whose `__name__` holds its file's path defines it, so that moving the file is no edit.
"""


@functools.cache
def _library_folders() -> tuple[str, ...]:
    """The folders of the standard library, of installed packages, and of our own packages."""
    paths = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    paths += [*site.getsitepackages(), site.getusersitepackages()]
    # The four packages are installed side by side, wherever this file lies within `mfmc`.
    root = Path(str(sys.modules["mfmc"].__file__)).parents[1]
    paths += [str(root / name) for name in OUR_PACKAGES]
    return tuple(os.path.join(path, "") for path in paths)


@functools.cache
def _installed_in(folder: str) -> tuple[str, ...]:
    """The paths of the modules and packages that an installer such as pip has put in the folder."""
    names = set()
    for record in Path(folder).glob("*.dist-info/RECORD"):
        with contextlib.suppress(OSError):
            paths = (
                line.partition(",")[0] for line in record.read_text("utf-8", "replace").split()
            )
            names |= {"".join(path.partition("/")[:2]) for path in paths}
    return tuple(os.path.join(folder, name) for name in names - {"", "/", "../"})


def is_user_file(file: str | None) -> bool:
    """Whether the file is the user's, and not part of Python or of an installed library.

    Spack and environment modules install each library in a folder of its own on `PYTHONPATH`.
    """
    if not file or (file := str(file)).startswith((*_library_folders(), "<frozen")):
        return False
    if "/site-packages/" in file or "/dist-packages/" in file:
        return False
    folders = (entry for entry in sys.path if isinstance(entry, str) and os.path.isabs(entry))
    return not any(file.startswith(f) and file.startswith(_installed_in(f)) for f in folders)


def is_library(module_name: str | None) -> bool:
    """Whether the name is that of a loaded module which has no file of the user's."""
    module = sys.modules.get(module_name or "")
    if not module or module_name == "__main__":
        return False
    return not is_user_file(getattr(module, "__file__", None))


def is_ours(module_name: str) -> bool:
    """Whether the name is that of a loaded module of `OUR_PACKAGES`."""
    # The prefix is not enough, as a user's file that a study names is loaded within `nlch`.
    return module_name.partition(".")[0] in OUR_PACKAGES and is_library(module_name)


def is_user_module(module: ModuleType) -> bool:
    """Whether the module is the user's: by its file, its folders, or as one made at run time."""
    members = vars(module)
    if members.get("__file__"):
        return is_user_file(members["__file__"])
    if "__path__" in members:
        return any(is_user_file(os.path.join(folder, "")) for folder in members["__path__"])
    return module.__name__ == "__main__" or module.__name__ not in sys.modules


def is_extension(file: str | Path) -> bool:
    """Whether the file is named like a compiled extension module."""
    return str(file).endswith(tuple(EXTENSION_SUFFIXES))


def file_digest(path: Path) -> str:
    """The SHA-256 of the file's contents, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def input_file_digests(paths: Iterable[Path]) -> list[str]:
    """The `file_digest` of each file that a user named; an unreadable one raises an InputError."""
    digests = []
    for path in paths:
        try:
            digests.append(file_digest(path))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
    return digests


@contextlib.contextmanager
def in_import_context(function: Any) -> Iterator[Callable[..., Any]]:
    """Makes imports resolve as they do while the function runs, and yields it unwrapped.

    A wrapper that changes how imports resolve offers that change as the context manager
    `__import_context__()`. Any other callable is yielded as it is.
    """
    if hasattr(type(function), "__import_context__"):
        with function.__import_context__():
            yield function.__wrapped__
    else:
        yield function


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """The code object, and those of all functions and classes that are defined within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def imported_names(code: CodeType, package: str | None = None) -> set[str]:
    """The dotted names that the code may import, with relative ones resolved against `package`.

    Not every name is a module: `from a import b` gives `a` and `a.b`, and code that uses
    `import_module` or `__import__` gives all its strings that look like dotted names.
    """
    names: set[str] = set()
    for part in nested_code(code):
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with contextlib.suppress(ImportError):
                    name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                    names |= {name, *(f"{name}.{member}" for member in members.argval or ())}
        if {"import_module", "__import__"} & set(part.co_names):
            texts = (text for text in part.co_consts if isinstance(text, str))
            names |= {text for text in texts if all(map(str.isidentifier, text.split(".")))}
    return names


@functools.lru_cache(1024)
def imports_of(text: bytes, package: str | None = None) -> set[str]:
    """The dotted names that this Python source may import; none if it does not compile."""
    try:
        return imported_names(compile(text, "<scan>", "exec"), package)
    except (SyntaxError, ValueError):  # The real import will report the fault.
        return set()


def imports_of_module(name: str, path: Path) -> set[str]:
    """The dotted names that the module of this name and file may import; none if it is compiled."""
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    return imports_of(path.read_bytes(), package) if path.suffix == ".py" else set()


def find_spec(name: str) -> ModuleSpec | None:
    """Where a module is or would be loaded from. Unlike importlib's, this imports no parent."""
    parent, _, last = name.rpartition(".")
    with contextlib.suppress(ImportError, ValueError):
        if not parent:
            return importlib.util.find_spec(name)
        if (spec := find_spec(parent)) and spec.submodule_search_locations:
            return PathFinder.find_spec(last, list(spec.submodule_search_locations))
    return None


def module_files(names: Iterable[str]) -> dict[str, Path]:
    """The files of the user's modules among `names`, and of all that those import in turn.

    The result is keyed and sorted by module name. Nothing is imported.
    """
    waiting, seen, files = set(names), {"", "__main__"}, {}
    if waiting:
        importlib.invalidate_caches()
    while waiting := waiting - seen:
        seen.add(name := waiting.pop())
        top = find_spec(name.partition(".")[0])
        if not top or (top.origin and not (top.has_location and is_user_file(top.origin))):
            continue
        waiting.add(name.rpartition(".")[0])
        if (
            (spec := find_spec(name))
            and is_user_file(spec.origin)
            and os.path.isfile(str(spec.origin))
        ):
            path = files[name] = Path(str(spec.origin))
            waiting |= imports_of_module(name, path)
    return dict(sorted(files.items()))


def files_imported_by(function: FunctionType) -> dict[str, Path]:
    """The `module_files` of the import statements within the function's own body."""
    return module_files(imported_names(function.__code__, function.__globals__.get("__package__")))
