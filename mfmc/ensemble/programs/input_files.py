"""The files that an external program depends on: finding, hashing and linking them."""

import os
import shutil
import sys
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from mfmc.ensemble.identity.user_modules import imports_of, input_file_digests
from mfmc.errors import FatalError, InputError


class Files:
    """The files that a command depends on, which make up its version and must not change in a run.

    These are the executable, each file that a word of the command names, the `extra` files and
    folders, and the local modules that Python scripts among them import.

    Args:
        words: The command as the user gave it.
        extra: Other files and folders that the program reads.
        home: The folder to which all names are relative.
        own: The names of the input and output files, which are new in each sample's folder.

    Attributes:
        words: The command with absolute paths, so that it runs from any folder.
    """

    def __init__(
        self, words: Sequence[str], extra: Sequence[str], home: Path, own: Collection[str]
    ) -> None:
        self._home, self._own = home, own
        self._links: dict[Path, Path] = {}  # The target of each link in a sample's folder.
        self._paths = [_find_executable(words[0], home)]
        self.words = [str(self._paths[0]), *map(self._resolve_word, words[1:])]
        for name in extra:
            self._add_extra(name)
        for path in self._paths:  # The list grows as it is read, since modules import others.
            self._paths += [module for module in _local_imports(path) if module not in self._paths]
        self._stamps = list(map(_mtime_and_size, self._paths))

    def _resolve_word(self, word: str) -> str:
        """Record the file that a word or an `--option=name` names, and return the word to run.

        A name with a slash or a dot becomes an absolute path. Any other may not be meant as a
        file at all, so it stays, and the file is linked into each sample's folder.
        """
        option, equals, name = word.partition("=") if word.startswith("-") else ("", "", word)
        path = self._home / os.path.expanduser(name)
        if os.path.normpath(name) in self._own:
            return word
        if not os.path.isfile(path):
            if installed := shutil.which(name):  # Such as the program after `mpirun -n 2`.
                self._paths.append(Path(installed).absolute())
            elif name.endswith((".py", ".sh")) and not {"{", " "} & set(name):
                raise InputError(f"there is no file {path}")
            return word
        self._paths.append(path)
        if {"/", "."} & set(name):
            return f"{option}{equals}{path}"
        self._links[Path(name)] = path
        return word

    def _add_extra(self, name: str) -> None:
        """Record a file or a whole folder, to be linked into each sample's folder."""
        path = Path(os.path.normpath(self._home / os.path.expanduser(name)))
        if not path.exists():
            raise InputError(f"there is no file {path}")
        if self._home.is_relative_to(path):
            raise InputError(f"files has {name}, which would hold the results too; name its parts")
        link = path.relative_to(self._home) if path.is_relative_to(self._home) else Path(path.name)
        if str(link) in self._own or self._links.setdefault(link, path) != path:
            raise InputError(f"a sample's folder would have two files named {link}; rename one")
        inside = (p for p in path.rglob("*") if p.is_file() and "__pycache__" not in p.parts)
        self._paths += [path] if path.is_file() else sorted(inside)

    def digests(self) -> list[str]:
        """The SHA-256 digest of each file's contents. No path enters, so files may be moved."""
        return input_file_digests(self._paths)

    def link_into(self, folder: Path) -> None:
        """Make symbolic links in a sample's folder to the files that the program expects there."""
        for link, path in sorted(self._links.items()):
            if not (folder / link).exists():  # Its folder may be linked already.
                (folder / link).parent.mkdir(parents=True, exist_ok=True)
                (folder / link).symlink_to(path)

    def require_unchanged(self) -> None:
        """Raise `FatalError` if the size or modification time of a file has changed."""
        for path, stamp in zip(self._paths, self._stamps, strict=True):
            if _mtime_and_size(path) != stamp:
                raise FatalError(
                    f"{path} has changed since the model was made. If you changed it, start "
                    "again; if the program writes it, remove it, so that each sample has its own"
                )


def _find_executable(word: str, home: Path) -> Path:
    """The path of the program: relative to `home` if the word has a slash, else on the PATH."""
    if "/" in word:
        if not (path := home / os.path.expanduser(word)).is_file():
            raise InputError(f"there is no program {path}")
        if not os.access(path, os.X_OK):
            raise InputError(f"{path} is not executable; use chmod +x, or name its interpreter")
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
