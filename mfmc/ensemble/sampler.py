"""Values of models on streams, from the store where it has them and from the ranks where not."""

import contextlib
import hashlib
import json
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfmc.ensemble.catalogue import Catalogue
from mfmc.ensemble.dispatch import Dispatcher, Work
from mfmc.ensemble.fingerprints import OPAQUE, running
from mfmc.ensemble.progress import progress_bar
from mfmc.ensemble.ranks import Team
from mfmc.ensemble.repeats import Repeats
from mfmc.ensemble.store import Store
from mfmc.errors import InputError
from mfmc.inputs.streams import Inputs, Stream
from mfmc.results.records import Provenance
from mfmc.results.text import duration

MOST_SAMPLES = 200_000_000
"""Of one stage. Their values must fit in the memory of rank 0."""


@dataclass(frozen=True)
class Need:
    """The first `count` samples of a model on a stream."""

    model: int
    stream: Stream
    count: int


class _StartOver(BaseException):
    """No `Exception`, so that a job cannot catch it by accident."""


class Sampler:
    """One run's access to the ranks and the store. It lives on rank 0.

    Attributes:
        pool: The `models` that make it this run: all but the last, `spare` ones.
    """

    def __init__(
        self,
        team: Team,
        inputs: Inputs,
        store: Store,
        kind: str,
        provenance: Provenance,
        *,
        progress: bool,
        spare: int,
    ) -> None:
        self.models, self.inputs, self.provenance = team.models, inputs, provenance
        self.pool = self.models[: len(self.models) - spare]
        self.evaluated, self.seconds = 0, defaultdict[str, float](float)
        self._team, self._store, self._kind, self._progress = team, store, kind, progress
        self._catalogue = Catalogue(store, self.models, inputs)
        self._repeats = Repeats(team, store, self._catalogue)
        self._used: dict[int, Need] = {}
        self._serial: set[int] = set()  # Models that only one rank may run at a time.
        self._extended: set[int] = set()
        self._warnings: list[str] = []

    def carry_out[T](self, job: Callable[["Sampler"], T]) -> T:
        """Do the job, and start it over whenever samples that it may have read prove stale."""
        with running(g for version in self._catalogue.versions for _, g in version.functions):
            while True:
                with contextlib.suppress(_StartOver):
                    return job(self)
                self._used.clear()

    def say(self, text: str) -> None:
        if self._progress:
            print(text, file=sys.stderr, flush=True)

    def effort(self, cost: float) -> str:
        """A cost in words: the time on these ranks, unless the models state their own."""
        if self.models[0].cost is not None:
            return f"{cost:.3g} in the unit of the costs given"
        ranks = self.provenance.ranks
        return f"{duration(cost / ranks)} on {ranks} rank{'s' * (ranks > 1)}"

    def _warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.append(text)
            self.say(f"{text}.")

    def series(self, model: int, stream: Stream) -> int:
        return self._catalogue.series(model, stream)

    def fill(self, stage: str, needs: Sequence[Need], costs: Sequence[float] | None = None) -> None:
        """Evaluate what the store lacks, the costly models first."""
        if (total := sum(need.count for need in needs)) > MOST_SAMPLES:
            raise InputError(
                f"that takes {total:.3g} evaluations, and a run holds at most {MOST_SAMPLES:.0e}; "
                "lower the budget or raise the tolerance"
            )
        self._repeat(needs, resumed=True)
        price = costs or [1.0] * len(self.models)
        needs = sorted(needs, key=lambda need: -price[need.model])
        self._used |= {self.series(need.model, need.stream): need for need in needs}
        wanted = [(self.series(n.model, n.stream), n.count, price[n.model], n.model) for n in needs]
        work = self._missing(needs)
        if work or stage != "pilot":  # A request that the pilot shows to be bad leaves no trace.
            self._record(stage=stage, wanted=json.dumps(wanted))
        if not work:
            return
        self._extended |= {item.model for item in work}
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
            while not self._dispatch(work, advance):
                work = self._missing(needs)
            self.seconds[stage] += time.perf_counter() - start
        self._repeat(needs, resumed=False)

    def _missing(self, needs: Sequence[Need]) -> list[Work]:
        work = []
        for need in needs:
            series = self.series(need.model, need.stream)
            if len(missing := self._store.missing(series, need.count)):
                work.append(Work(need.model, need.stream, series, missing))
        return work

    def _dispatch(self, work: list[Work], advance: Callable[[int, int], None]) -> bool:
        """Whether all was done. If not, ranks shared a file, and what that spoilt is forgotten."""
        for alone in (False, True):
            if not (part := [replace(w) for w in work if (w.model in self._serial) == alone]):
                continue
            dispatcher = Dispatcher(self._team, self.inputs, self._store, advance, alone=alone)
            dispatcher.run(part)
            for model, file in dispatcher.clashes.culprits().items():
                self._serial.add(model)
                for item in (item for item in work if item.model == model):
                    self.evaluated -= self._store.forget(item.series, item.indices)
                self._warn(
                    f"every rank wrote and used the same file {file}, so {self.models[model].name} "
                    "was run on one rank alone; to use them all, give it a parameter `folder` and "
                    "keep its files there"
                )
            if dispatcher.clashes.found:
                return False
        return True

    def _repeat(self, needs: Sequence[Need], *, resumed: bool) -> None:
        """Check the models against what the store held before this run, or what it has added."""
        counts = Counter[int]()
        for need in {(n.model, n.stream): n for n in [*self._used.values(), *needs]}.values():
            counts[need.model] += need.count
        start = time.perf_counter()
        findings = self._repeats.check({n.model for n in needs if n.count}, counts, resumed=resumed)
        self.seconds["setup"] += time.perf_counter() - start
        for finding in findings:
            self._warn(finding.text)
        if any(finding.stale for finding in findings):
            raise _StartOver

    def outputs(self, stream: Stream, model: int = 0) -> tuple[str, ...]:
        """The names of a model's outputs, once it has been evaluated on the stream."""
        return self._store.outputs(self.series(model, stream))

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
        found += [
            f"{model.name} holds objects that cannot be compared between runs, so its samples "
            "are not reused; give it a version"
            for model, version in zip(self.models, self._catalogue.versions, strict=True)
            if version.startswith(OPAQUE)
        ]
        found += [
            f"new samples of {self.models[k].name} were added to stored ones, which were too "
            "costly to check by a repeat; if a file that it reads has changed, use a fresh folder"
            for k in sorted(self._repeats.unchecked() & self._extended)
        ]
        return self._warnings + found

    @property
    def _key(self) -> str:
        models = [(m.name, self._catalogue.label(k), m.cost) for k, m in enumerate(self.pool)]
        inputs = self._catalogue.identity(0, Stream("pilot"))
        request = [self._kind, models, inputs, self.provenance.options]
        return hashlib.sha256(json.dumps(request, default=float).encode()).hexdigest()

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
