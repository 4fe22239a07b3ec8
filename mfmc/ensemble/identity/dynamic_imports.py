"""Code that is reached by text and not by an import: a file run by its path, or `eval` of a name.

What such a call will be given is not known before it runs. So every text in sight is tried, and
too much may be found, which at worst makes samples anew.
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

_LOADERS = frozenset(
    {"spec_from_file_location", "SourceFileLoader", "load_source", "run_path", "exec", "eval"}
)
_EVALUATORS = frozenset({"eval", "exec", "globals", "modules"})
_MOST_FOLDERS = 200
_LONGEST = 10_000  # Characters of a text that may be code.


@functools.lru_cache(4096)
def _names(code: CodeType) -> frozenset[str]:
    """All that it uses, but for methods that are merely named like a builtin, as in `u.eval`."""
    parts = list(user_modules.codes(code))
    names = frozenset(name for part in parts for name in part.co_names)
    if not (methods := names & {"eval", "exec", "globals"}):
        return names
    steps = (step for part in parts for step in dis.get_instructions(part))
    return names - (methods - {s.argval for s in steps if s.opname in ("LOAD_GLOBAL", "LOAD_NAME")})


def evaluates(code: CodeType) -> bool:
    """Whether it may look up its globals by a text."""
    return bool(_EVALUATORS & _names(code))


def loads(code: CodeType) -> bool:
    """Whether it may run a file by its path, or import from a folder that it adds to the path."""
    names = _names(code)
    return bool(_LOADERS & names) or {"sys", "path"} <= names


@functools.lru_cache(4096)
def _compiled(text: str | bytes) -> CodeType | None:
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(SyntaxError, ValueError):
        return compile(text.strip(), "<text>", "exec")
    return None


def mentioned(texts: Iterable[str]) -> tuple[set[str], set[str]]:
    """The names that those texts use which are code, and the modules that they import."""
    found = [code for text in texts if len(text) < _LONGEST and (code := _compiled(text))]
    names = {name for code in found for name in _names(code)}
    return names, {name for code in found for name in user_modules.imports(code)}


def files(loaders: Iterable[CodeType], texts: Iterable[str], among: Iterable[Path]) -> list[Path]:
    """The user's files that these may run by path, and all that those reach in turn.

    Args:
        loaders: Code that `loads`.
        texts: The strings and paths that it may be given.
        among: Source files, any of which may hold more such code.
    """
    callers = [(code, Path(code.co_filename)) for code in loaders]
    words, waiting = set(texts), set(among)
    read, found = set[Path](), set[Path]()
    while True:
        for path in waiting:
            if path.suffix == ".py" and (code := _compiled(path.read_bytes())):
                words |= set(_strings(code))
                callers += [(code, path)] * loads(code)
        read |= waiting
        named = {path for code, home in callers for path in _named(code, home, words)} - found
        for path in list(named):
            named |= set(user_modules.reached(user_modules.imports_of(path.read_bytes())).values())
        found |= named
        if not (waiting := named - read):
            return sorted(found)


def _strings(code: CodeType) -> Iterator[str]:
    for part in user_modules.codes(code):
        for constant in part.co_consts:
            items = constant if isinstance(constant, tuple | frozenset) else [constant]
            yield from (item for item in items if isinstance(item, str))


def _named(code: CodeType, home: Path, words: set[str]) -> set[Path]:
    """The files that the words name, from the working folder or that of the code's own file."""
    short = sorted(word for word in words if 0 < len(word) < 1000 and word.isprintable())
    folders = _folders([home.absolute().parent, Path.cwd()], short)
    wanted = [word for word in short if word.endswith(".py")] if _LOADERS & _names(code) else []
    if ".py" in wanted:  # The stem is filled in.
        wanted += [f"{word}.py" for word in short]
    for name in user_modules.imports(code):
        # Where the import would find it now says nothing once the code has changed the path.
        stem = name.replace(".", "/")
        wanted += [f"{stem}.py", f"{stem}/__init__.py"]
    paths = _joined(folders, wanted)
    found = {Path(path).resolve() for path in paths if os.path.isfile(path)}
    return {path for path in found if user_modules.is_own(str(path))} - {home.resolve()}


def _folders(starts: list[Path], words: list[str]) -> list[str]:
    """These, their parents, and the folders to which up to three of the words lead from there."""
    found = dict.fromkeys(str(folder) for start in starts for folder in (start, start.parent))
    latest = list(found)
    for _ in range(3):
        fresh = (p for p in sorted(_joined(latest, words)) if p not in found and os.path.isdir(p))
        latest = list(itertools.islice(fresh, _MOST_FOLDERS))
        found |= dict.fromkeys(latest)
    return list(found)


def _joined(folders: list[str], words: list[str]) -> set[str]:
    """The paths that may exist. A leading slash begins a whole one, or is appended to a folder."""
    ends = defaultdict[str, list[str]](list)
    for end in (word.lstrip("/") for word in words):
        ends[end.partition("/")[0]].append(end)
    paths = [word for word in words if os.path.isabs(word)]
    for folder in folders:
        with contextlib.suppress(OSError):
            for first in ends.keys() & {".", "..", *os.listdir(folder)}:
                paths += [os.path.join(folder, end) for end in ends[first]]
    return set(map(os.path.normpath, paths))
