"""Writes result files atomically, and overwrites or deletes only files that nlch itself wrote.

A folder of results lists those files in `.nlch/files.jsonl`. In format 1, its first line is
`{"format": 1}`, and each further line is `[name, command, digest]`: the file's path within the
folder, the command that wrote it, and the SHA-256 of its contents. A file that is not listed, or
that has been edited since, is the user's.
"""

import contextlib
import fcntl
import itertools
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, Self

from mfmc import InputError
from mfmc.ensemble.identity.user_modules import file_digest
from nlch import legacy

_LIST_FORMAT = 1


def absolute_folder(folder: str | os.PathLike[str] | None) -> Path | None:
    """A user's folder as an absolute path with `~` expanded, or None for None."""
    return None if folder is None else Path(folder).expanduser().absolute()


def require_writable(folder: Path) -> None:
    """Raises `InputError` unless the folder could be made and written to. Nothing is made."""
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir():
        raise InputError(f"cannot make the folder {folder}: {nearest} is a file")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write in the folder {nearest}")


def versioned(data: dict[str, Any]) -> dict[str, Any]:
    """A result's data, led by the key `format` with the version of the JSON format."""
    return {"format": 1} | data


class ResultFiles:
    """The files that one command writes into a folder of results, as a context manager.

    Each file is written in `drafts` and then moved into place, so that a kill or a full disk leaves
    no truncated file. Where a file of the user's has its name, ours is written beside that as
    `NAME.nlch.SUFFIX`. On exit, if anything was written, the command's earlier files that were
    neither renewed nor kept are deleted, so that they cannot pass for this run's. One process at a
    time is within the context for a folder.

    Args:
        folder: The folder of results. It is made if it is missing.
        command: The command whose files these are, such as "solve".

    Attributes:
        drafts: An empty temporary folder, in which to write the files for `publish`.
        warnings: One for each file of the user's that stood in the way.
    """

    def __init__(self, folder: Path, command: str) -> None:
        self.folder, self._command = folder, command
        self._list = folder / ".nlch" / "files.jsonl"
        self._current: dict[str, str] = {}  # The digests of this run's files, by name.
        self._kept: set[str] = set()
        self._listed = _read_list(self._list)
        self.warnings: list[str] = []

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            hidden = self._list.parent
            hidden.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((hidden / "lock").open("a"))
            with contextlib.suppress(OSError):  # Some file systems have no locks.
                fcntl.flock(lock, fcntl.LOCK_EX)
                for left_by_a_kill in hidden.glob("drafts-*"):
                    shutil.rmtree(left_by_a_kill)
            drafts = tempfile.TemporaryDirectory(prefix="drafts-", dir=hidden)
            self.drafts = Path(stack.enter_context(drafts))
            # Read again, as another process may have held the lock.
            self._listed = _read_list(self._list)
            if not any(command == self._command for command, _ in self._listed.values()):
                for name in legacy.unlisted_files(self.folder, self._command):
                    self._adopt(name)
            self._save_list()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack:
            if not self._current:
                return
            for name, (command, _digests) in list(self._listed.items()):
                if name in self._current:
                    self._listed[name] = (self._command, {self._current[name]})
                elif command == self._command and name not in self._kept:
                    if self._is_ours(name):
                        (self.folder / name).unlink()
                    del self._listed[name]
            self._save_list()

    def path(self, name: str) -> Path:
        """Where the file `name`, a path within the folder, is written. Needs no lock."""
        return self.folder / self._free_name(name)

    def publish(self, name: str, draft: Path | None = None) -> Path:
        """Moves a finished draft into place as `name`, and returns its path.

        The draft is by default the file in `drafts` that is named like the last part of `name`.
        """
        draft = draft or self.drafts / PurePosixPath(name).name
        free_name, digest = self._free_name(name), file_digest(draft)
        path = self.folder / free_name
        if free_name != name:
            self.warnings.append(
                f"{self.folder / name} was left as it is, because nlch did not write it or it has "
                f"been edited; the new results are in {path}"
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        # Listed before it is moved, so that a kill leaves no file of ours unlisted.
        with self._list.open("a", encoding="ascii") as file:
            file.write(json.dumps([free_name, self._command, digest]) + "\n")
        self._listed[free_name] = (self._command, {digest, *self._digests(free_name)})
        shutil.move(draft, path)
        self._current[free_name] = digest
        return path

    def publish_figure(self, png: Path, subfolder: str = ".") -> Path:
        """Publishes a drafted picture and any PDF beside it, and returns the picture's path."""
        if (pdf := png.with_suffix(".pdf")).exists():
            self.publish(PurePosixPath(subfolder, pdf.name).as_posix(), pdf)
        return self.publish(PurePosixPath(subfolder, png.name).as_posix(), png)

    def write_text(self, name: str, text: str) -> Path:
        """Writes the file `name` in UTF-8, and returns its path."""
        (self.drafts / PurePosixPath(name).name).write_text(text, encoding="utf-8", newline="")
        return self.publish(name)

    def write_json(self, name: str, data: dict[str, Any]) -> Path:
        """Writes a result's data as JSON with the version of the format, and returns the path."""
        return self.write_text(name, json.dumps(versioned(data), indent=1) + "\n")

    def keep_earlier(self, pattern: str = "*") -> None:
        """Keeps the command's earlier files whose names match this glob pattern, unless renewed."""
        self._kept |= {name for name in self._listed if PurePosixPath(name).match(pattern)}

    def _adopt(self, name: str) -> None:
        """Lists a file of an earlier release. An edit may not show, so text is backed up."""
        path, backup = self.folder / name, self._list.parent / "earlier" / name
        if name not in self._listed:
            self._listed[name] = (self._command, {file_digest(path)})
            if path.suffix in (".csv", ".html", ".json", ".tex"):
                backup.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(path, backup)

    def _digests(self, name: str) -> set[str]:
        """The digests of all that we may have written as `name`."""
        return self._listed.get(name, ("", set()))[1]

    def _is_ours(self, name: str) -> bool:
        """Whether the file `name` exists just as we wrote it."""
        path, digests = self.folder / name, self._digests(name)
        return (
            bool(digests)
            and path.is_file()
            and not path.is_symlink()
            and file_digest(path) in digests
        )

    def _free_name(self, name: str) -> str:
        """`name`, or the first variant of it that no file of the user's has or stands in for."""
        *parents, last = PurePosixPath(name).parts
        folder = PurePosixPath()
        for part in parents:
            folder = next(
                candidate
                for candidate in _variants(folder / part)
                if (self.folder / candidate).is_dir()
                or not os.path.lexists(self.folder / candidate)
            )
        return next(
            candidate
            for candidate in map(str, _variants(folder / last))
            if not os.path.lexists(self.folder / candidate) or self._is_ours(candidate)
        )

    def _save_list(self) -> None:
        """Replaces the list of our files atomically."""
        lines: list[Any] = [{"format": _LIST_FORMAT}]
        for name, (command, digests) in self._listed.items():
            lines += [[name, command, digest] for digest in sorted(digests)]
        draft = self.drafts / self._list.name
        draft.write_text("".join(json.dumps(line) + "\n" for line in lines), encoding="ascii")
        draft.replace(self._list)


def _read_list(path: Path) -> dict[str, tuple[str, set[str]]]:
    """The command and the digests of each listed file, by name. Damaged lines are passed over."""
    listed: dict[str, tuple[str, set[str]]] = {}
    for line in path.read_bytes().splitlines() if path.exists() else ():
        try:
            entry = json.loads(line)
        except ValueError:
            continue
        match entry:
            case {"format": found} if found != _LIST_FORMAT:
                raise InputError(f"{path} has format {found}; upgrade nlch-mfmc")
            case [str(name), str(command), str(digest)]:
                listed[name] = (command, {digest, *listed.get(name, ("", ()))[1]})
    return listed


def _variants(path: PurePosixPath) -> Iterator[PurePosixPath]:
    """The path `a.csv` itself, and then `a.nlch.csv`, `a.nlch2.csv` and so on."""
    yield path
    for number in itertools.count(1):
        yield path.with_name(f"{path.stem}.nlch{number if number > 1 else ''}{path.suffix}")
