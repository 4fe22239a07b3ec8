"""Finds code that is reached through a string: a file run by its path, or a name in `eval`.

What such a call will be given is not known before it runs, so every string in sight is tried. This
may find too much, which at worst makes samples be computed again.
"""

import contextlib
import dis
import functools
import itertools
import os
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType

from mfmc.ensemble.identity import user_modules

_FILE_RUNNERS = frozenset(
    {"spec_from_file_location", "SourceFileLoader", "load_source", "run_path", "exec", "eval"}
)
"""Names whose use suggests that code runs a Python file by its path."""

_NAME_LOOKUPS = frozenset({"eval", "exec", "globals", "modules"})
"""Names whose use suggests that code looks up a global by a string."""

# Heuristic limits on the search.
_MAX_FOLDER_DEPTH = 3
_MAX_FOLDERS_PER_DEPTH = 200
_MAX_CODE_CHARACTERS = 10_000
_MAX_PATH_CHARACTERS = 1000


@functools.lru_cache(4096)
def _used_names(code: CodeType) -> frozenset[str]:
    """The globals and attributes that the code names, but not methods like `u.eval`."""
    parts = list(user_modules.nested_code(code))
    names = frozenset(name for part in parts for name in part.co_names)
    if not (ambiguous := names & {"eval", "exec", "globals"}):
        return names
    steps = (step for part in parts for step in dis.get_instructions(part))
    loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return names - (ambiguous - loaded)


def may_eval(code: CodeType) -> bool:
    """Whether the code may look up a global by a string, as with `eval` or `globals()`."""
    return bool(_NAME_LOOKUPS & _used_names(code))


def may_run_files(code: CodeType) -> bool:
    """Whether the code may run a file by its path, or import from a folder it puts on the path."""
    names = _used_names(code)
    return bool(_FILE_RUNNERS & names) or {"sys", "path"} <= names


@functools.lru_cache(4096)
def _try_compile(text: str | bytes) -> CodeType | None:
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(SyntaxError, ValueError):
        return compile(text.strip(), "<text>", "exec")
    return None


def names_and_imports(strings: Iterable[str]) -> tuple[set[str], set[str]]:
    """The names used and the modules imported by those of the strings that are valid Python."""
    codes = [code for s in strings if len(s) < _MAX_CODE_CHARACTERS and (code := _try_compile(s))]
    names = {name for code in codes for name in _used_names(code)}
    return names, {name for code in codes for name in user_modules.imported_names(code)}


def files_run_by_path(
    codes: Iterable[CodeType], strings: Iterable[str], sources: Iterable[Path]
) -> list[Path]:
    """The user's files that may be run by path, and all that those import or run in turn.

    Args:
        codes: Code for which `may_run_files` holds.
        strings: The strings and paths from which that code may build a file's name.
        sources: Files to search for more such code and strings.
    """
    callers = [(code, Path(code.co_filename)) for code in codes]
    known_strings, waiting = set(strings), set(sources)
    searched, found = set[Path](), set[Path]()
    while True:
        for path in waiting:
            if path.suffix == ".py" and (code := _try_compile(path.read_bytes())):
                known_strings |= set(_string_constants(code))
                callers += [(code, path)] * may_run_files(code)
        searched |= waiting
        new = {p for code, file in callers for p in _named_files(code, file, known_strings)} - found
        for path in list(new):
            imports = user_modules.imports_of(path.read_bytes())
            new |= set(user_modules.module_files(imports).values())
        found |= new
        if not (waiting := new - searched):
            return sorted(found)


def _string_constants(code: CodeType) -> Iterator[str]:
    for part in user_modules.nested_code(code):
        for constant in part.co_consts:
            items = constant if isinstance(constant, tuple | frozenset) else [constant]
            yield from (item for item in items if isinstance(item, str))


def _named_files(code: CodeType, code_file: Path, strings: set[str]) -> set[Path]:
    """The user's files that the strings name, from the working folder or that of `code_file`."""
    pieces = sorted(s for s in strings if 0 < len(s) < _MAX_PATH_CHARACTERS and s.isprintable())
    folders = _candidate_folders([code_file.absolute().parent, Path.cwd()], pieces)
    runs_files = _FILE_RUNNERS & _used_names(code)
    file_names = [piece for piece in pieces if piece.endswith(".py")] if runs_files else []
    if ".py" in file_names:  # The code joins a stem to the suffix, as in f"{name}.py".
        file_names += [f"{piece}.py" for piece in pieces]
    for name in user_modules.imported_names(code):
        # The code may change `sys.path` first, so where the import would lead now says nothing.
        stem = name.replace(".", "/")
        file_names += [f"{stem}.py", f"{stem}/__init__.py"]
    paths = _candidate_paths(folders, file_names)
    found = {Path(path).resolve() for path in paths if os.path.isfile(path)}
    return {path for path in found if user_modules.is_user_file(str(path))} - {code_file.resolve()}


def _candidate_folders(starts: list[Path], pieces: list[str]) -> list[str]:
    """The `starts`, their parents, and the folders reached from these by joining a few `pieces`."""
    found = dict.fromkeys(str(folder) for start in starts for folder in (start, start.parent))
    deepest = list(found)
    for _ in range(_MAX_FOLDER_DEPTH):
        paths = sorted(_candidate_paths(deepest, pieces))
        new = (path for path in paths if path not in found and os.path.isdir(path))
        deepest = list(itertools.islice(new, _MAX_FOLDERS_PER_DEPTH))
        found |= dict.fromkeys(deepest)
    return list(found)


def _candidate_paths(folders: list[str], pieces: list[str]) -> set[str]:
    """Each piece joined to each folder that holds the piece's first component.

    A piece with a leading slash is tried both as an absolute path and appended to the folders.
    """
    by_first_component = defaultdict[str, list[str]](list)
    for relative in (piece.lstrip("/") for piece in pieces):
        by_first_component[relative.partition("/")[0]].append(relative)
    paths = [piece for piece in pieces if os.path.isabs(piece)]
    for folder in folders:
        with contextlib.suppress(OSError):
            for first in by_first_component.keys() & {".", "..", *os.listdir(folder)}:
                paths += [os.path.join(folder, relative) for relative in by_first_component[first]]
    return set(map(os.path.normpath, paths))
