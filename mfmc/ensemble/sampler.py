"""Values of models on streams, from the store where it has them and from the ranks where not."""

import functools
import hashlib
import json
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfmc.ensemble.dispatch import Dispatcher, Work
from mfmc.ensemble.fingerprints import OPAQUE, fingerprint
from mfmc.ensemble.progress import progress_bar
from mfmc.ensemble.ranks import Team
from mfmc.ensemble.store import Store
from mfmc.errors import InputError
from mfmc.inputs.streams import Inputs, Stream
from mfmc.results.records import Provenance

MOST_SAMPLES = 200_000_000
"""Of one stage. Their values must fit in the memory of rank 0."""


@dataclass(frozen=True)
class Need:
    """The first `count` samples of a model on a stream."""

    model: int
    stream: Stream
    count: int


class Sampler:
    """One run's access to the ranks and the store. It lives on rank 0."""

    def __init__(
        self,
        team: Team,
        inputs: Inputs,
        store: Store,
        kind: str,
        provenance: Provenance,
        *,
        progress: bool,
    ) -> None:
        self.models, self.inputs, self.provenance = team.models, inputs, provenance
        self.evaluated, self.seconds = 0, defaultdict[str, float](float)
        self._team, self._store, self._kind, self._progress = team, store, kind, progress
        self._versions = [
            model.version or (fingerprint(model.function) if store.folder else "")
            for model in self.models
        ]
        self._identity = functools.cache(inputs.identity)
        self._used: dict[int, Need] = {}
        models = [(m.name, v, m.cost) for m, v in zip(self.models, self._versions, strict=True)]
        request = [kind, models, self._identity(Stream("pilot")), provenance.options]
        self._key = hashlib.sha256(json.dumps(request, default=float).encode()).hexdigest()

    def say(self, text: str) -> None:
        if self._progress:
            print(text, file=sys.stderr, flush=True)

    def series(self, model: int, stream: Stream) -> int:
        name, version, inputs = self.models[model].name, self._versions[model], self.inputs
        identity = self._identity(stream)
        return self._store.series(name, version, stream.label, identity, inputs.seed, inputs.names)

    def fill(self, stage: str, needs: Sequence[Need], costs: Sequence[float] | None = None) -> None:
        """Evaluate what the store lacks, the costly models first."""
        if (total := sum(need.count for need in needs)) > MOST_SAMPLES:
            raise InputError(
                f"that takes {total:.3g} evaluations, and a run holds at most {MOST_SAMPLES:.0e}; "
                "lower the budget or raise the tolerance"
            )
        price = costs or [1.0] * len(self.models)
        work, wanted = [], []
        for need in sorted(needs, key=lambda need: -price[need.model]):
            series = self.series(need.model, need.stream)
            self._used[series] = need
            wanted.append((series, need.count, price[need.model], need.model))
            if len(missing := self._store.missing(series, need.count)):
                work.append(Work(need.model, need.stream, series, missing))
        if work or stage != "pilot":  # A request that the pilot shows to be bad leaves no trace.
            self._record(stage=stage, wanted=json.dumps(wanted))
        if not work:
            return
        start = time.perf_counter()
        self._team.prepare(sorted({item.model for item in work}))
        self.seconds["setup"] += time.perf_counter() - start
        whole = sum(need.count * price[need.model] for need in needs)
        left = sum(len(item.indices) * price[item.model] for item in work)
        with progress_bar(stage, whole, whole - left, shown=self._progress) as bar:

            def advance(model: int, count: int) -> None:
                self.evaluated += count
                bar.update(min(count * price[model], whole - bar.n))

            start = time.perf_counter()
            Dispatcher(self._team, self.inputs, self._store, advance).run(work)
            self.seconds[stage] += time.perf_counter() - start

    def outputs(self, stream: Stream) -> tuple[str, ...]:
        """The names of the fine model's outputs, once it has been evaluated on the stream."""
        return self._store.outputs(self.series(0, stream))

    def values(self, need: Need, outputs: Sequence[str]) -> np.ndarray:
        """Shape (count, outputs). Values without names are matched by position."""
        series = self.series(need.model, need.stream)
        names, values = self._store.outputs(series), self._store.values(series, need.count)
        if set(outputs) <= set(names):
            return values[:, [names.index(name) for name in outputs]]
        if len(names) == len(outputs) and {names[0], outputs[0]} & {"value", "value1"}:
            return values
        raise InputError(
            f"{self.models[need.model].name} returns {', '.join(names)}, "
            f"but the fine model returns {', '.join(outputs)}"
        )

    def timings(self, need: Need) -> np.ndarray:
        pages = self._store.pages("seconds", self.series(need.model, need.stream), need.count)
        return np.concatenate([np.array(page).ravel() for page in pages])

    def warnings(self) -> list[str]:
        """The models' notes on the samples of this run, counted, and the limits on reuse."""
        notes = Counter[tuple[str, str]]()
        sql = (
            "SELECT note, count(*) FROM evaluations WHERE series = ? AND sample < ? AND note != ''"
        )
        for series, need in self._used.items():
            for note, count in self._store.query(f"{sql} GROUP BY note", series, need.count):
                notes[self.models[need.model].name, note] += count
        found = [f"{n} samples of {name}: {note}" for (name, note), n in notes.most_common(10)]
        if len(notes) > 10:
            found.append(f"{len(notes) - 10} more notes are in the store, beside their samples")
        return found + [
            f"{model.name} holds objects that cannot be compared between runs, so its samples "
            "are not reused; give it a version"
            for model, version in zip(self.models, self._versions, strict=True)
            if version.startswith(OPAQUE)
        ]

    def stored_plan(self) -> Any:
        """The plan of an earlier call with the same request, or None."""
        rows = self._store.query("SELECT plan FROM runs WHERE key = ? AND plan NOTNULL", self._key)
        return json.loads(rows[0][0]) if rows else None

    def keep_plan(self, plan: Any) -> None:
        self._record(plan=json.dumps(plan))

    def finish(self, result: Any) -> None:
        self._record(stage="finished", result=json.dumps(result, default=vars))

    def _record(self, **columns: str) -> None:
        columns |= {"kind": self._kind, "record": json.dumps(vars(self.provenance))}
        turn = "(SELECT coalesce(max(turn), 0) + 1 FROM runs)"
        updates = ", ".join(f"{name} = excluded.{name}" for name in ["turn", *columns])
        self._store.change(
            f"INSERT INTO runs (key, turn, {', '.join(columns)}) "
            f"VALUES (?, {turn}{', ?' * len(columns)}) ON CONFLICT (key) DO UPDATE SET {updates}",
            self._key,
            *columns.values(),
        )
