"""Reads results, progress and samples from a folder's store, safely even while a run writes."""

import csv
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from mfmc.ensemble.storage.store import Store, in_use
from mfmc.results.estimate import Result
from mfmc.results.formatting import escape_csv_formula
from mfmc.results.from_json import revive
from mfmc.results.sensitivity import Sensitivity
from mfmc.results.validation import Validation

type Folder = str | os.PathLike[str]

_LAST_FINISHED = "FROM runs WHERE kind = ? AND stage = 'finished' ORDER BY turn DESC LIMIT 1"


@dataclass(frozen=True)
class Saved:
    """The results that a folder holds: that of the last finished run of each kind, or None.

    Attributes:
        unfinished: Whether the latest run of any kind has not finished.
    """

    estimate: Result | None
    validation: Validation | None
    unfinished: bool
    sensitivity: Sensitivity | None = None


@dataclass(frozen=True)
class Status:
    """The progress of the latest run in a store.

    Attributes:
        kind: The job, such as `estimate` or `validation`.
        state: `running`, `stopped`, `failed` or `finished`.
        stage: The stage that the run has reached, such as `pilot` or `sampling`.
        samples: For each model, how many samples of this stage are `done` and `planned`.
        fraction: The share of this stage's cost that is done.
        stored: The number of evaluations in the store, of this run and of others.
        failures: Samples that failed and have not succeeded since.
        command: The command line that started the run.
    """

    kind: str
    state: str
    stage: str
    samples: dict[str, dict[str, int]]
    fraction: float
    stored: int
    failures: list[dict[str, Any]]
    command: str


def load(folder: Folder) -> Saved:
    """Read the results stored in a folder. Raises `InputError` if the folder holds no store."""
    with Store(Path(folder), write=False) as store:

        def last(kind: str, result_type: type) -> Any:
            rows = store.query(f"SELECT result {_LAST_FINISHED}", kind)
            return revive(result_type, json.loads(rows[0][0])) if rows else None

        latest = store.query("SELECT stage FROM runs ORDER BY turn DESC LIMIT 1")
        return Saved(
            last("estimate", Result),
            last("validation", Validation),
            latest != [("finished",)],
            last("sensitivity", Sensitivity),
        )


def attachments(folder: Folder, kind: str = "estimate") -> Iterator[bytes]:
    """Yield the binary data that the high-fidelity model attached to its main samples.

    The samples are those of the last finished run of this `kind`, `estimate` or `validation`. The
    store keeps the attachments of the first 1000 samples of each stream of inputs.
    """
    with Store(Path(folder), write=False) as store:
        for (wanted,) in store.query(f"SELECT wanted {_LAST_FINISHED}", kind):
            for series, count, _, model in json.loads(wanted):
                if model == 0:
                    sql = "SELECT data FROM attachments WHERE series = ? AND sample < ?"
                    yield from (
                        data for (data,) in store.query(f"{sql} ORDER BY sample", series, count)
                    )


def status(folder: Folder) -> Status:
    """Report the state, progress and failed samples of the latest run in a folder."""
    running = in_use(Path(folder))
    with Store(Path(folder), write=False) as store:
        runs = store.query(
            "SELECT kind, stage, wanted, record FROM runs ORDER BY turn DESC LIMIT 1"
        )
        kind, stage, wanted, record = runs[0] if runs else ("run", None, None, "{}")
        samples: dict[str, dict[str, int]] = {}
        spent = planned_cost = 0.0
        needed = {}
        for series, count, price, _ in json.loads(wanted or "[]"):
            [(model,)] = store.query("SELECT model FROM series WHERE id = ?", series)
            [(done,)] = store.query(
                "SELECT count(*) FROM evaluations WHERE series = ? AND sample < ?", series, count
            )
            done += len(store.skipped("sample", series, count))
            tally = samples.setdefault(model, {"done": 0, "planned": 0})
            tally["done"] += done
            tally["planned"] += count
            spent += done * price
            planned_cost += count * price
            needed[series] = count
        rows = store.query(
            "SELECT series, model, stream, sample, f.theta, reason, command FROM failures f "
            "JOIN series ON id = series LEFT JOIN evaluations e USING (series, sample) "
            "WHERE e.theta IS NULL"
        )
        [(stored,)] = store.query("SELECT count(*) FROM evaluations")
    failures = [
        {
            "model": model,
            "stream": stream,
            "sample": sample,
            "theta": json.loads(theta),
            "reason": reason,
            "command": command,
        }
        for series, model, stream, sample, theta, reason, command in rows
        if sample < needed.get(series, 0)
    ]
    state = "finished" if stage == "finished" else "failed" if failures else "stopped"
    return Status(
        kind=kind,
        state="running" if running else state,
        stage=stage or "planning",
        samples=samples,
        fraction=spent / planned_cost if planned_cost else 0.0,
        stored=stored,
        failures=failures,
        command=json.loads(record).get("command", ""),
    )


EXPORT_COLUMNS = ("model", "version", "seed", "stream", "sample", "seconds", "note")
"""The columns with which every export opens. The inputs and the outputs follow."""


def export(folder: Folder, file: TextIO) -> int:
    """Write every stored evaluation as a row of CSV, and return their number."""
    with Store(Path(folder), write=False) as store:
        series = store.query(
            "SELECT id, model, version, seed, stream, inputs, outputs, "
            "(SELECT max(sample) FROM evaluations WHERE series = id) FROM series ORDER BY id"
        )
        series = [
            (*row[:5], *map(json.loads, row[5:7]), row[7]) for row in series if row[7] is not None
        ]
        fixed = list(EXPORT_COLUMNS)
        inputs = list(dict.fromkeys(name for row in series for name in row[5]))
        outputs = list(dict.fromkeys(name for row in series for name in row[6]))
        header = fixed + [f"input {name}" if name in fixed else name for name in inputs]
        header += [f"output {name}" if name in header else name for name in outputs]
        writer, total = csv.writer(file, lineterminator="\n"), 0
        writer.writerow(map(escape_csv_formula, header))
        for number, model, version, seed, stream, input_names, output_names, last in series:
            first = [escape_csv_formula(model), escape_csv_formula(version), seed, stream]
            for page in store.pages("sample, seconds, note, theta, outputs", number, last + 1):
                for sample, seconds, note, theta, values in page:
                    cells = _csv_cells(theta, input_names, inputs) + _csv_cells(
                        values, output_names, outputs
                    )
                    writer.writerow([*first, sample, seconds, escape_csv_formula(note), *cells])
                total += len(page)
        return total


def _csv_cells(data: bytes, names: list[str], columns: list[str]) -> list[float | None]:
    """The floats packed in `data`, which have these `names`, in the order of the CSV's `columns`.

    A column that is not among the names gets None.
    """
    named = dict(zip(names, np.frombuffer(data, "<f8").tolist(), strict=True))
    return [named.get(name) for name in columns]
