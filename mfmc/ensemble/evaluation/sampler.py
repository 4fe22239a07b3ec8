"""Values of models on streams, from the store where it has them and from the ranks where not."""

import contextlib
import hashlib
import json
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mfmc.ensemble.evaluation.failure_summary import Losses
from mfmc.ensemble.evaluation.imputation import Substitutes
from mfmc.ensemble.evaluation.progress import progress_bar
from mfmc.ensemble.evaluation.reproducibility import Repeats
from mfmc.ensemble.evaluation.sample_requests import Need
from mfmc.ensemble.identity.fingerprints import OPAQUE, running
from mfmc.ensemble.parallel.dispatch import Dispatcher, Work
from mfmc.ensemble.parallel.ranks import Team
from mfmc.ensemble.programs.program import Program
from mfmc.ensemble.storage.catalogue import Catalogue
from mfmc.ensemble.storage.store import Store
from mfmc.errors import InputError
from mfmc.inputs.streams import Inputs, Stream
from mfmc.results.formatting import duration
from mfmc.results.records import Provenance

__all__ = ["MOST_SAMPLES", "Need", "Sampler"]

MOST_SAMPLES = 200_000_000
"""Of one stage. Their values must fit in the memory of rank 0."""

_ADVICE = ' (on_failure = "continue" would go on, to a result that is conditional on success)'


class _StartOver(BaseException):
    """No `Exception`, so that a job cannot catch it by accident."""


class Sampler:
    """One run's access to the ranks and the store. It lives on rank 0.

    A surrogate's failures get substitutes. So do the fine model's, if the run's options have
    `on_failure`. Those of the levels of a limit never do.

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
        tolerated = range(provenance.options.get("on_failure") != "continue", len(self.pool))
        self._substitutes = Substitutes(
            store, self._catalogue, self.models, () if kind == "limit" else tolerated
        )
        for model in self.models:
            if isinstance(model.function, Program):
                model.function.require_inputs(model.name, inputs.names)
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
                self._substitutes.hopeless.clear()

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
        spare = self._missing_sources(needs)
        work = self._missing(needs)
        if work or stage != "pilot":  # A request that the pilot shows to be bad leaves no trace.
            self._record(stage=stage, wanted=json.dumps(wanted))
        if not work and not spare:
            return
        self._extended |= {item.model for item in work + spare}
        start = time.perf_counter()
        self._team.prepare(sorted({item.model for item in work + spare}))
        self.seconds["setup"] += time.perf_counter() - start
        whole = sum(need.count * price[need.model] for need in needs)
        left = sum(len(item.indices) * price[item.model] for item in work)
        with progress_bar(stage, whole, whole - left, shown=self._progress) as bar:

            def advance(model: int, count: int) -> None:
                self.evaluated += count
                bar.update(min(count * price[model], whole - bar.n))

            start = time.perf_counter()
            done = not spare and self._dispatch(work, advance)
            while (spare := self._missing_sources(needs)) or not done:
                if spare:
                    self._dispatch(spare, advance)
                else:
                    done = self._dispatch(self._missing(needs), advance)
            self.seconds[stage] += time.perf_counter() - start
        self._repeat(needs, resumed=False)

    def _missing(self, needs: Sequence[Need], *, wary: bool = True) -> list[Work]:
        """The work is wary of a model until it has failed, and been found of use all the same."""
        work, substitutes = [], self._substitutes
        for need in needs:
            if len(missing := substitutes.missing(need)):
                work.append(
                    Work(need.model, need.stream, self.series(need.model, need.stream), missing)
                )
                if need.model in substitutes.tolerated:
                    work[-1].terms = self._catalogue.versions[need.model].terms
                    work[-1].wary = wary and not substitutes.source(need)
        return work

    def _missing_sources(self, needs: Sequence[Need]) -> list[Work]:
        return self._missing(self._substitutes.sources(needs), wary=False)

    def _dispatch(self, work: list[Work], advance: Callable[[int, int], None]) -> bool:
        """Whether all was done. If ranks shared a file, what that spoilt is forgotten."""
        advice = _ADVICE * (self._kind in ("estimate", "pilot"))
        for alone in (False, True):
            if not (part := [replace(w) for w in work if (w.model in self._serial) == alone]):
                continue
            dispatcher = Dispatcher(
                self._team, self.inputs, self._store, advance, alone=alone, advice=advice
            )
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
            if dispatcher.clashes.found or dispatcher.halted:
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
        return self._substitutes.outputs(
            self._used.get(self.series(model, stream), Need(model, stream, 0))
        )

    def values(self, need: Need, outputs: Sequence[str]) -> np.ndarray:
        """Shape (count, outputs), with substitutes for the samples that failed."""
        return self._substitutes.values(need, outputs)

    def timings(self, need: Need) -> np.ndarray:
        return self._substitutes.timings(need)

    def tries(self, need: Need) -> float:
        """The solves that each of its values took, which replacements make more than 1."""
        source = None if need.model else self._substitutes.source(need)
        return 1 + source.count / need.count if source else 1

    def losses(self) -> Losses:
        return Losses(self._substitutes, self._used.values(), self._team.runners, self.inputs)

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
        return self.losses().warnings() + self._warnings + found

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
