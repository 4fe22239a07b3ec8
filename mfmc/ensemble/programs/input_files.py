"""The files that an external program depends on: finding, hashing and placing them.

A program gets copies of the user's files wherever it might write to them. Only programs and scripts
are run where they lie, and only large `files` are linked.
"""

import os
import re
import shutil
import stat
import sys
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from mfmc.ensemble.identity.user_modules import imports_of, input_file_digests
from mfmc.ensemble.programs.executables import is_code, is_compiled
from mfmc.ensemble.programs.folder_contents import case_contents, link_within, walk
from mfmc.errors import FatalError, InputError

_MAX_COPIED_BYTES = 32 << 20  # Of `files`, for each sample. The largest beyond that are linked.

_CD_TO_OWN_FOLDER = re.compile(r"""^cd\s+["']?(\$\{0%/\*\}|(\$\(|`)dirname\b)""", re.MULTILINE)


class Files:
    """The files that a command depends on, which make up its version and must not change in a run.

    These are the executable, each file that a word of the command names, the `extra` files and
    folders, the `case`, and the local modules that Python scripts among them import.

    Args:
        words: The command as the user gave it.
        extra: Other files and folders that the program reads.
        home: The folder to which all names are relative.
        own: The paths within a sample's folder of the files that are new in each.
        case: The folder of which each sample's folder is a copy, if any.

    Attributes:
        words: The command, with an absolute path for each file of the user's that it names.
    """

    # Set on an instance only where they differ, as its attributes enter users' fingerprints.
    _case: Path | None = None
    _extra_roots: frozenset[Path] = frozenset()  # The names among `_links` that come from `extra`.

    def __init__(
        self,
        words: Sequence[str],
        extra: Sequence[str],
        home: Path,
        own: Collection[str],
        case: Path | None = None,
    ) -> None:
        self._home, self._own = home, own
        self._links: dict[Path, Path] = {}  # The source of all that a sample gets, copies too.
        self._paths: list[Path] = []
        if case:
            self._case = case
            self._links = case_contents(case)
            # A link within the case may give one of the new files a second name.
            self._own = {
                *own,
                *(os.path.relpath((case / n).resolve(), case.resolve()) for n in own),
            }
        self.words = [self._resolve_program(words[0]), *map(self._resolve_word, words[1:])]
        for name in extra:
            self._add_extra(name)
        self._paths += [path for path in self._case_sources().values() if path.is_file()]
        for path in self._paths:  # The list grows as it is read, since modules import others.
            self._paths += [module for module in _local_imports(path) if module not in self._paths]
        self._stamps = list(map(_mtime_and_size, self._paths))

    def _case_sources(self) -> dict[Path, Path]:
        """The part of `sources` that comes from the case, less the files that each sample makes."""
        return {
            place: source
            for place, source in self._links.items()
            if self._case and source.is_relative_to(self._case) and str(place) not in self._own
        }

    def _name_in_case(self, name: str) -> str | None:
        """The path within a sample's folder of a name that leads into the case, or else None.

        The name may be relative to the case itself, or lead there from `home`.
        """
        if not self._case or not name:
            return None
        inside, path = os.path.normpath(name), from_home(name, self._home)
        if inside in self._own or Path(inside) in self._links:
            return name
        if "/" in name and path.is_relative_to(self._case):
            return os.path.join(".", path.relative_to(self._case))
        return None

    def _resolve_program(self, word: str) -> str:
        """Record the executable, and return the word that runs it."""
        if self._case and (name := self._name_in_case(word)):
            source = self._case / name
            if "/" in name:
                _require_executable(source if source.exists() else Path(f"{source}.template"))
                return name
            if not shutil.which(word):
                raise InputError(f'there is no program {word} on the PATH; write "./{word}"')
        self._paths.append(path := _find_executable(word, self._home))
        if "/" in word and self._could_reach_case(path):
            self._add_copy(path)
        return str(path)

    def _resolve_word(self, word: str) -> str:
        """Record the file that a word or an `--option=name` names, and return the word to run.

        A name with a slash or a dot becomes an absolute path. Any other may not be meant as a
        file at all, so it stays, and each sample's folder gets a file of that name.
        """
        option, name = split_option(word)
        path = self._home / os.path.expanduser(name)
        if in_case := self._name_in_case(name):
            return f"{option}{in_case}"
        if os.path.normpath(name) in self._own:
            return word
        if not os.path.isfile(path):
            if installed := shutil.which(name):  # Such as the program after `mpirun -n 2`.
                self._paths.append(Path(installed).absolute())
            elif name.endswith((".py", ".sh")) and not {"{", " "} & set(name):
                raise InputError(f"there is no file {path}")
            return word
        self._paths.append(path)
        if not {"/", "."} & set(name):
            self._links[Path(name)] = path
            return word
        if self._could_reach_case(path) or (os.access(path, os.W_OK) and not is_code(path)):
            self._add_copy(path)
        return f"{option}{path}"

    def _could_reach_case(self, path: Path) -> bool:
        """Whether the file lies beside or above the case, and is no binary program.

        Run where it lies, such a script could change into the user's own case.
        """
        beside = self._case and self._case.is_relative_to(os.path.normpath(path.parent))
        return bool(beside) and not is_compiled(path)

    def _add_copy(self, path: Path) -> None:
        """Give each sample a copy of the file, and of the modules beside it that it imports."""
        place = self._place_of(Path(os.path.normpath(path)))
        while str(place) in self._own or self._links.setdefault(place, path) != path:
            place = "other" / place
        waiting = [path]
        for script in waiting:  # The list grows as it is read.
            for module in _local_imports(script):
                if module not in waiting:
                    self._links.setdefault(place.parent / module.relative_to(path.parent), module)
                    waiting.append(module)

    def _place_of(self, path: Path) -> Path:
        """The path within a sample's folder for a file or folder of the user's."""
        for root in filter(None, (self._case, self._home)):
            if path.is_relative_to(root):
                return path.relative_to(root)
        return Path(path.name)

    def _add_extra(self, name: str) -> None:
        """Record a file or a whole folder that the program reads."""
        path = from_home(name, self._home)
        if not path.exists():
            raise InputError(f"there is no file {path}")
        if self._home.is_relative_to(path):
            raise InputError(f"files has {name}, which would hold the results too; name its parts")
        top, inside = self._place_of(path), walk(path)
        for source in [path, *inside]:
            place = top / source.relative_to(path)
            known = self._links.setdefault(place, source)
            clash = not (known.is_dir() and source.is_dir()) and not known.samefile(source)
            if clash or (source == path and str(place) in self._own):
                raise InputError(
                    f"a sample's folder would have two files named {place}; rename one"
                )
        self._extra_roots |= {top}
        self._paths += [source for source in [path, *inside] if source.is_file()]

    def digests(self) -> list[str]:
        """The SHA-256 digest of each file's contents, and the names within the case, if any.

        No other path enters, so files may be moved.
        """
        sources = self._case_sources().items()
        layout = [f"{place} {link_within(source, self._case) or ''}" for place, source in sources]
        return input_file_digests(self._paths) + layout

    def sources(self) -> dict[Path, Path]:
        """The user's file or folder for each path within a sample's folder."""
        return self._links

    def scripts_that_leave(self) -> dict[Path, str]:
        """The text of each shell script that is run where it lies, and changes to that folder."""
        named = {Path(word) for word in self.words} & set(self._paths) - set(self._links.values())
        scripts = (
            p for p in named if is_code(p) and not is_compiled(p) and os.access(p.parent, os.W_OK)
        )
        texts = {path: path.read_text(errors="replace") for path in scripts}
        return {path: text for path, text in texts.items() if _CD_TO_OWN_FOLDER.search(text)}

    def place_into(self, folder: Path) -> list[str]:
        """Fill a sample's folder with all but the `own` files, and return the command for it."""
        linked, moved = self._too_large_to_copy(), {}
        for place, source in self._links.items():
            if str(place) in self._own:
                continue
            (target := folder / place).parent.mkdir(parents=True, exist_ok=True)
            in_case = self._case and source.is_relative_to(self._case)
            if in_case and (destination := link_within(source, self._case)):
                target.symlink_to(destination)
            elif source.is_dir():
                target.mkdir(exist_ok=True)
            elif place in linked or (not in_case and self._is_linked_code(place, source)):
                target.symlink_to(source)
            else:
                shutil.copy2(source, target)
                target.chmod(target.stat().st_mode | stat.S_IWUSR)
                moved[str(source)] = str(target)
        return [option + moved.get(name, name) for option, name in map(split_option, self.words)]

    def _is_linked_code(self, place: Path, source: Path) -> bool:
        """Whether a file from outside the case is code that a sample gets a link to.

        A script may write beside itself, so it is copied with a case or with its folder.
        """
        with_folder = self._case or self._extra_roots.intersection(place.parents)
        return is_compiled(source) if with_folder else is_code(source)

    def _too_large_to_copy(self) -> set[Path]:
        """The places of those among `extra` that are linked: the smallest are copied first."""
        sizes = {
            place: source.stat().st_size
            for place, source in self._links.items()
            if self._extra_roots.intersection([place, *place.parents]) and source.is_file()
        }
        linked, total = set(), 0
        for place in sorted(sizes, key=sizes.__getitem__):
            if (total := total + sizes[place]) > _MAX_COPIED_BYTES:
                linked.add(place)
        return linked

    def require_unchanged(self) -> None:
        """Raise `FatalError` if the size or modification time of a file has changed."""
        for path, stamp in zip(self._paths, self._stamps, strict=True):
            if _mtime_and_size(path) != stamp:
                raise FatalError(
                    f"{path} has changed since the model was made. If you changed it, start "
                    "again; if the program writes it, have it write in its working folder instead"
                )


def split_option(word: str) -> tuple[str, str]:
    """The `--option=` with which a word of a command opens, or "", and the rest of the word."""
    option, equals, name = word.partition("=") if word.startswith("-") else ("", "", word)
    return option + equals, name


def from_home(name: str | os.PathLike[str], home: Path) -> Path:
    """The absolute path of a file that the user has named relative to `home`."""
    return Path(os.path.normpath(home / os.path.expanduser(name)))


def _require_executable(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"there is no program {path}")
    if not os.access(path, os.X_OK):
        raise InputError(f"{path} is not executable; use chmod +x, or name its interpreter")


def _find_executable(word: str, home: Path) -> Path:
    """The path of the program: relative to `home` if the word has a slash, else on the PATH."""
    if "/" in word:
        _require_executable(path := home / os.path.expanduser(word))
        return path
    folders = os.pathsep.join([*os.get_exec_path(), os.path.dirname(sys.executable)])
    if found := shutil.which(word, path=folders):
        return Path(found).absolute()
    hint = f'; write "./{word}" for the one in {home}' * os.path.isfile(home / word)
    hint += "; give each word of the command on its own" * (" " in word)
    raise InputError(f"there is no program {word} on the PATH{hint}")


def _local_imports(script: Path) -> Iterator[Path]:
    """The files of the modules and packages that a Python script imports from its own folder."""
    if script.suffix == ".py" and os.access(script, os.R_OK):
        for name in sorted({name.partition(".")[0] for name in imports_of(script.read_bytes())}):
            if name:
                yield from script.parent.glob(f"{name}.py")
                yield from sorted(script.parent.glob(f"{name}/**/*.py"))


def _mtime_and_size(path: Path) -> tuple[int, int] | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size
