"""The SQLite file that keeps every finished evaluation. docs/clusters.md gives its format."""

import contextlib
import errno
import fcntl
import json
import os
import sqlite3
import time
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from mfmc import legacy
from mfmc.ensemble.storage.batch_reports import BatchReport, Failure
from mfmc.errors import ComputationError, InputError

FORMAT = 1
FILE = "samples.sqlite"

_APPLICATION_ID = int.from_bytes(b"MFMC")
_MAX_ATTACHMENTS = 1000  # Only this many first samples of a series keep their attachments.
_LOCK_WAIT_SECONDS = 2.0  # The ranks of a killed job take a moment to end and release the lock.
_PAGE_ROWS = 20_000  # Long reads are split, as a reader blocks the writer while a query lasts.
_SCHEMA = f"""
BEGIN;
CREATE TABLE series (
    id INTEGER PRIMARY KEY, model TEXT, version TEXT, stream TEXT, identity TEXT, seed TEXT,
    inputs TEXT, outputs TEXT, UNIQUE (model, version, identity));
CREATE TABLE evaluations (
    series INTEGER, sample INTEGER, theta BLOB, outputs BLOB, seconds REAL, note TEXT,
    PRIMARY KEY (series, sample)) WITHOUT ROWID;
CREATE TABLE attachments (series INTEGER, sample INTEGER, data BLOB, PRIMARY KEY (series, sample));
CREATE TABLE failures (
    series INTEGER, sample INTEGER, theta TEXT, reason TEXT, command TEXT,
    PRIMARY KEY (series, sample));
CREATE TABLE runs (
    key TEXT PRIMARY KEY, kind TEXT, turn INTEGER, record TEXT, stage TEXT, wanted TEXT,
    plan TEXT, result TEXT);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
# A writer adds these two tables to any store that lacks them, so a reader may find them missing.
_CREATE_LABELS = "CREATE TABLE IF NOT EXISTS labels (model TEXT, version TEXT, label TEXT)"
_CREATE_SKIPPED = """CREATE TABLE IF NOT EXISTS skipped (
    series INTEGER, sample INTEGER, theta BLOB, seconds REAL, reason TEXT, terms TEXT,
    PRIMARY KEY (series, sample)) WITHOUT ROWID"""

_lock_files = weakref.WeakSet[Any]()
"""The lock files that this process has opened."""


class Store:
    """A folder's database of samples, as a context manager. With no folder it is in memory.

    A *series* holds the samples of one version of a model on one stream of inputs.

    The one writer holds an `flock`, which the kernel releases however the process ends. SQLite uses
    a rollback journal, as a write-ahead log needs shared memory that network mounts do not offer.
    """

    def __init__(self, folder: Path | None, *, write: bool) -> None:
        self.folder, self._write = folder, write
        self._reports: list[BatchReport] = []
        self._skipped: list[tuple[Any, ...]] = []
        self._outputs: dict[int, tuple[str, ...]] = {}

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            address = "file::memory:"
            if self.folder:
                if self._write:
                    _lock(self.folder, stack)
                elif not (self.folder / FILE).is_file():
                    raise InputError(f"{self.folder} holds no run: there is no {FILE} in it")
                # A reader too must be able to roll back what a killed writer left half done.
                mode = "rwc" if self._write else "rw"
                address = f"{(self.folder / FILE).resolve().as_uri()}?mode={mode}"
            with self._translating_errors():
                self._db = sqlite3.connect(address, uri=True, timeout=120, check_same_thread=False)
                stack.callback(self._db.close)
                self._check_format()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _check_format(self) -> None:
        """Refuse a database of another program or format. A writer creates any missing table."""
        if not self.query("SELECT 1 FROM sqlite_master"):
            if not self._write:
                raise InputError(f"{self.folder} holds no run yet")
            self._db.executescript(_SCHEMA)
        if self.query("PRAGMA application_id") != [(_APPLICATION_ID,)]:
            raise InputError(f"{FILE} in {self.folder} belongs to another program")
        if (found := self.query("PRAGMA user_version")[0][0]) != FORMAT:
            raise InputError(
                f"the store in {self.folder} has format {found}, and this release reads {FORMAT}"
            )
        if self._write:
            self.change(_CREATE_LABELS)
            self.change(_CREATE_SKIPPED)

    @contextlib.contextmanager
    def _translating_errors(self) -> Iterator[None]:
        """Turn SQLite's errors in the block into ours, with advice for the user."""
        try:
            yield
        except sqlite3.OperationalError as error:
            raise ComputationError(
                f"cannot use the store in {self.folder}: {error}. If the disk is full, make room; "
                "the same command then goes on from what was saved"
            ) from None
        except sqlite3.DatabaseError as error:
            raise InputError(
                f"{FILE} in {self.folder} is damaged or no store ({error}); use another folder"
            ) from None

    def query(self, sql: str, *values: Any) -> list[Any]:
        """All rows of an SQL query, whose placeholders take `values`."""
        with self._translating_errors():
            return self._db.execute(sql, values).fetchall()

    def change(self, sql: str, *values: Any) -> None:
        """Execute and commit one SQL statement, whose placeholders take `values`."""
        with self._translating_errors(), self._db:
            self._db.execute(sql, values)

    def series(
        self, model: str, version: str, stream: str, identity: str, seed: int, inputs: Sequence[str]
    ) -> int:
        """The id of the series with this model, version and identity, created if it is missing."""
        find = "SELECT id FROM series WHERE model = ? AND version = ? AND identity = ?"
        if not self.query(find, model, version, identity):
            row = (model, version, stream, identity, str(seed), json.dumps(inputs))
            self.change("INSERT INTO series VALUES (NULL, ?, ?, ?, ?, ?, ?, '[]')", *row)
        return self.query(find, model, version, identity)[0][0]

    def outputs(self, series: int) -> tuple[str, ...]:
        """The names of a series' values; none before its first evaluation."""
        if not self._outputs.get(series):
            [(names,)] = self.query("SELECT outputs FROM series WHERE id = ?", series)
            self._outputs[series] = tuple(json.loads(names))
        return self._outputs[series]

    def add(self, report: BatchReport, terms: str = "") -> None:
        """Buffer a report's evaluations and skipped failures until the next `save`.

        The values are put into the order of the series' outputs. `terms` are those of the model's
        `Version`, and are stored with each failure.
        """
        self._skipped += [(*row, terms) for row in report.skipped]
        if not report.rows:
            return
        known = self._outputs[report.series] = self.outputs(report.series) or report.outputs
        if set(known) != set(report.outputs):
            raise ComputationError(
                f"a model returned the outputs {', '.join(report.outputs)} after {', '.join(known)}"
            )
        if known != report.outputs:
            order = [report.outputs.index(name) for name in known]
            report.rows = [
                (*r[:3], np.frombuffer(r[3], "<f8")[order].tobytes(), *r[4:]) for r in report.rows
            ]
        self._reports.append(report)

    def save(self) -> None:
        """Write all that `add` has buffered, in one transaction."""
        if not self._reports and not self._skipped:
            return
        with self._translating_errors(), self._db as db:
            for series in {report.series for report in self._reports}:
                names = json.dumps(self._outputs[series])
                db.execute("UPDATE series SET outputs = ? WHERE id = ?", (names, series))
            for report in self._reports:
                db.executemany("REPLACE INTO evaluations VALUES (?, ?, ?, ?, ?, ?)", report.rows)
                kept = [row for row in report.attachments if row[1] < _MAX_ATTACHMENTS]
                db.executemany("REPLACE INTO attachments VALUES (?, ?, ?)", kept)
            db.executemany("REPLACE INTO skipped VALUES (?, ?, ?, ?, ?, ?)", self._skipped)
            keys = [row[:2] for row in self._skipped]
            db.executemany("DELETE FROM failures WHERE series = ? AND sample = ?", keys)
        self._reports, self._skipped = [], []

    def skipped(self, columns: str, series: int, count: int, terms: str | None = None) -> list[Any]:
        """The `columns` of the failures that runs went on after, among a series' first samples.

        A sample that has succeeded since is left out. So is one that failed under other `terms`
        (see `Version`), if any are given. The rows are in the order of the samples.
        """
        if not self._write and not self.query("SELECT 1 FROM sqlite_master WHERE name = 'skipped'"):
            return []
        return self.query(
            f"SELECT {columns} FROM skipped s WHERE series = ? AND sample < ? "
            "AND (? IS NULL OR terms = ? AND reason NOT LIKE ?) "
            "AND NOT EXISTS (SELECT 1 FROM evaluations e "
            "WHERE e.series = s.series AND e.sample = s.sample) ORDER BY sample",
            *(series, count, terms, terms, legacy.MISREAD_OUTPUT),
        )

    def record_failure(self, series: int, failure: Failure, command: str) -> None:
        """Record a failure that stopped the run, with the command that repeats the sample."""
        row = (series, failure.index, json.dumps(failure.theta), failure.reason, command)
        self.change("REPLACE INTO failures VALUES (?, ?, ?, ?, ?)", *row)

    def pages(self, columns: str, series: int, count: int) -> Iterator[list[Any]]:
        """Yield the `columns` of a series' stored samples below index `count`, in lists of rows."""
        sql = f"SELECT {columns} FROM evaluations WHERE series = ? AND sample >= ? AND sample < ?"
        for start in range(0, count, _PAGE_ROWS):
            yield self.query(
                f"{sql} ORDER BY sample", series, start, min(start + _PAGE_ROWS, count)
            )

    def delete_samples(self, series: int, indices: np.ndarray) -> int:
        """Delete these samples of a series, and return how many successes and failures went."""
        rows = [(series, index) for index in indices.tolist()]
        with self._translating_errors(), self._db as db:
            db.executemany("DELETE FROM attachments WHERE series = ? AND sample = ?", rows)
            return sum(
                db.executemany(f"DELETE FROM {t} WHERE series = ? AND sample = ?", rows).rowcount
                for t in ("evaluations", "skipped")
            )

    def missing(self, series: int, count: int) -> np.ndarray:
        """The indices below `count` for which the series has no stored values."""
        absent = np.ones(count, bool)
        for page in self.pages("sample", series, count):
            absent[[sample for (sample,) in page]] = False
        return np.flatnonzero(absent)

    def values(self, series: int, count: int) -> np.ndarray:
        """The values of a series' stored samples below index `count`, shape (samples, outputs)."""
        pages = self.pages("outputs", series, count)
        data = b"".join(b"".join(values for (values,) in page) for page in pages)
        return np.frombuffer(data, "<f8").reshape(-1, len(self.outputs(series)) or 1)


def decode_rows(blobs: Sequence[bytes]) -> np.ndarray:
    """The stored θ or outputs of one or more samples as an array, shape (samples, numbers)."""
    return np.frombuffer(b"".join(blobs), "<f8").reshape(len(blobs), -1)


def _lock(folder: Path, stack: contextlib.ExitStack) -> None:
    """Create the folder, and hold its exclusive lock until `stack` closes."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = stack.enter_context((folder / "lock").open("a+"))
    except OSError as error:
        kind = ComputationError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
        raise kind(f"cannot write in the folder {folder}: {error.strerror}") from None
    _lock_files.add(file)
    deadline = time.monotonic() + _LOCK_WAIT_SECONDS
    while True:
        try:
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            if time.monotonic() > deadline:
                raise InputError(
                    f"the folder {folder} is in use by another run; wait for it, or name another"
                ) from None
            time.sleep(0.05)
        except OSError as error:
            raise InputError(
                f"the file system of {folder} offers no locks ({error.strerror}), so a store "
                "there is not safe; name a folder on another"
            ) from None


def _close_inherited_locks() -> None:
    """Close a forked child's copies of the lock files.

    The child would otherwise keep the folder locked, and a model's pool may outlive the run.
    """
    for file in _lock_files:
        file.close()


os.register_at_fork(after_in_child=_close_inherited_locks)


def in_use(folder: Path) -> bool:
    """Whether a run that writes to the folder's store holds its lock."""
    try:
        with (folder / "lock").open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
