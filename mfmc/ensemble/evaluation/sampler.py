"""Gives a job the samples that it asks for: reads the stored ones, and has the rest evaluated."""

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

from mfmc.ensemble.evaluation.failure_summary import FailureSummary
from mfmc.ensemble.evaluation.imputation import Imputer
from mfmc.ensemble.evaluation.progress import progress_bar
from mfmc.ensemble.evaluation.reproducibility import RepeatChecker
from mfmc.ensemble.evaluation.sample_requests import SampleRequest
from mfmc.ensemble.identity.fingerprints import OPAQUE, ignoring_state_changes, unload_edited
from mfmc.ensemble.parallel.dispatch import Dispatcher, Work
from mfmc.ensemble.parallel.ranks import WorkerPool
from mfmc.ensemble.programs.program import Program
from mfmc.ensemble.storage.catalogue import Catalogue
from mfmc.ensemble.storage.store import Store
from mfmc.errors import InputError
from mfmc.inputs.streams import Inputs, Stream
from mfmc.results.formatting import duration
from mfmc.results.records import Provenance

__all__ = ["MAX_SAMPLES", "SampleRequest", "Sampler"]

MAX_SAMPLES = 200_000_000
"""The most evaluations in one stage of a run. Their values must fit in the memory of rank 0."""

_FAILURE_ADVICE = (
    ' (on_failure = "continue" would go on, to a result that is conditional on success)'
)


class _RestartJob(BaseException):
    """Restarts a job whose stored samples proved stale. `except Exception` does not catch it."""


class Sampler:
    """Evaluates, stores and reads the samples of one run. It lives on rank 0.

    Model 0 is the fine (high-fidelity) model. A surrogate's failed samples get imputed values, and
    so do the fine model's if the run's option `on_failure` is "continue". A failure of a level of
    an extrapolation always stops the run.

    Attributes:
        pool: The models that identify the run: all `models` but the last `spare` ones.
        evaluated: The number of samples that this call has evaluated, as opposed to reused.
        seconds: The wall time spent so far, by stage.
    """

    def __init__(
        self,
        team: WorkerPool,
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
        self._checker = RepeatChecker(team, store, self._catalogue)
        tolerated = range(provenance.options.get("on_failure") != "continue", len(self.pool))
        self._imputer = Imputer(
            store, self._catalogue, self.models, () if kind == "limit" else tolerated
        )
        for model in self.models:
            if isinstance(model.function, Program):
                model.function.require_inputs(model.name, inputs.joint)
        self._used: dict[int, SampleRequest] = {}  # The latest request of each series, by its id.
        self._serial: set[int] = set()  # Models that only one rank may run at a time.
        self._extended: set[int] = set()  # Models to which this call has added samples.
        self._warnings = list(inputs.joint.warnings)

    def run_job[T](self, job: Callable[["Sampler"], T]) -> T:
        """Do the job, and start it over whenever samples that it may have read prove stale."""
        groups = [group for version in self._catalogue.versions for _, group in version.functions]
        if unloaded := unload_edited(function for group in groups for function in group):
            self._warn(
                f"after an edit, {', '.join(unloaded)} will be imported anew, without any value "
                "that was set there in memory. A model with a stated `version` is run as it is"
            )
        with ignoring_state_changes(groups):
            while True:
                with contextlib.suppress(_RestartJob):
                    return job(self)
                self._used.clear()
                self._imputer.always_failing.clear()

    def say(self, text: str) -> None:
        """Print a line on stderr, if the run shows its progress."""
        if self._progress:
            print(text, file=sys.stderr, flush=True)

    def describe_cost(self, cost: float) -> str:
        """Describe a cost in words: as wall time on the run's ranks, or in the models' own unit."""
        if self.models[0].cost is not None:
            return f"{cost:.3g} in the unit of the costs given"
        ranks = self.provenance.ranks
        return f"{duration(cost / ranks)} on {ranks} rank{'s' * (ranks > 1)}"

    def _warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.append(text)
            self.say(f"{text}.")

    def series(self, model: int, stream: Stream) -> int:
        """The id in the store of the series that holds a model's samples on a stream."""
        return self._catalogue.series(model, stream)

    def fill(
        self, stage: str, requests: Sequence[SampleRequest], costs: Sequence[float] | None = None
    ) -> None:
        """Evaluate and store the needed samples that the store lacks, the costliest models first.

        The samples from which failures are imputed are evaluated too. Before and after, stored
        samples are repeated as a check, which may restart the job.

        Args:
            stage: The name under which progress and time are reported.
            requests: The samples that must be in the store afterwards.
            costs: The cost of one sample of each model. By default all are equal.
        """
        if (total := sum(request.count for request in requests)) > MAX_SAMPLES:
            raise InputError(
                f"that takes {total:.3g} evaluations, and a run holds at most {MAX_SAMPLES:.0e}; "
                "lower the budget or raise the tolerance"
            )
        self._check_repeats(requests, resumed=True)
        price = costs or [1.0] * len(self.models)
        requests = sorted(requests, key=lambda request: -price[request.model])
        self._used |= {self.series(request.model, request.stream): request for request in requests}
        wanted = [
            (self.series(r.model, r.stream), r.count, price[r.model], r.model) for r in requests
        ]
        sources = self._pending_imputation_work(requests)
        work = self._pending_work(requests)
        # A stored pilot may show that the request is impossible, which must not change the store.
        if work or stage != "pilot":
            self._update_run(stage=stage, wanted=json.dumps(wanted))
        if not work and not sources:
            return
        self._extended |= {item.model for item in work + sources}
        start = time.perf_counter()
        self._team.prepare(sorted({item.model for item in work + sources}))
        self.seconds["setup"] += time.perf_counter() - start
        total_cost = sum(request.count * price[request.model] for request in requests)
        cost_left = sum(len(item.indices) * price[item.model] for item in work)
        with progress_bar(stage, total_cost, total_cost - cost_left, shown=self._progress) as bar:

            def advance(model: int, count: int) -> None:
                self.evaluated += count
                bar.update(min(count * price[model], total_cost - bar.n))

            start = time.perf_counter()
            done = not sources and self._dispatch(work, advance)
            while (sources := self._pending_imputation_work(requests)) or not done:
                if sources:
                    self._dispatch(sources, advance)
                else:
                    done = self._dispatch(self._pending_work(requests), advance)
            self.seconds[stage] += time.perf_counter() - start
        self._check_repeats(requests, resumed=False)

    def _pending_work(
        self, requests: Sequence[SampleRequest], *, halt_on_failure: bool = True
    ) -> list[Work]:
        """The work of evaluating those samples of the requests that have not been tried yet.

        If `halt_on_failure`, a model's first tolerated failure on a stream halts the dispatch, so
        that `fill` can find out whether the model ever succeeds before more is spent on it.
        """
        work, imputer = [], self._imputer
        for request in requests:
            if len(missing := imputer.missing(request)):
                series = self.series(request.model, request.stream)
                work.append(Work(request.model, request.stream, series, missing))
                if request.model in imputer.tolerated:
                    work[-1].terms = self._catalogue.versions[request.model].terms
                    work[-1].halt_on_failure = halt_on_failure and not imputer.source(request)
        return work

    def _pending_imputation_work(self, requests: Sequence[SampleRequest]) -> list[Work]:
        """The work of evaluating the further samples from which failed ones are imputed."""
        return self._pending_work(self._imputer.sources(requests), halt_on_failure=False)

    def _dispatch(self, work: list[Work], advance: Callable[[int, int], None]) -> bool:
        """Run the work on the ranks, and return whether all of it was done.

        If several ranks used the same scratch file, that model's new samples are deleted, and from
        then on it runs on one rank alone.
        """
        advice = _FAILURE_ADVICE * (self._kind in ("estimate", "pilot"))
        for alone in (False, True):
            if not (part := [replace(w) for w in work if (w.model in self._serial) == alone]):
                continue
            dispatcher = Dispatcher(
                self._team, self.inputs, self._store, advance, alone=alone, advice=advice
            )
            dispatcher.run(part)
            for model, file in dispatcher.shared_files.files_by_model().items():
                self._serial.add(model)
                for item in (item for item in work if item.model == model):
                    self.evaluated -= self._store.delete_samples(item.series, item.indices)
                self._warn(
                    f"every rank wrote and used the same file {file}, so {self.models[model].name} "
                    "was run on one rank alone; to use them all, give it a parameter `folder` and "
                    "keep its files there"
                )
            if dispatcher.shared_files.found or dispatcher.halted:
                return False
        return True

    def _check_repeats(self, requests: Sequence[SampleRequest], *, resumed: bool) -> None:
        """Repeat stored samples of the requests' models, and restart the job if any proves stale.

        The samples are those of earlier runs if `resumed`, and otherwise those of this run.
        """
        counts = Counter[int]()
        for request in {(r.model, r.stream): r for r in [*self._used.values(), *requests]}.values():
            counts[request.model] += request.count
        start = time.perf_counter()
        findings = self._checker.check(
            {r.model for r in requests if r.count}, counts, resumed=resumed
        )
        self.seconds["setup"] += time.perf_counter() - start
        for finding in findings:
            self._warn(finding.text)
        if any(finding.stale for finding in findings):
            raise _RestartJob

    def outputs(self, stream: Stream, model: int = 0) -> tuple[str, ...]:
        """The names of a model's outputs, once it has been evaluated on the stream."""
        return self._imputer.outputs(
            self._used.get(self.series(model, stream), SampleRequest(model, stream, 0))
        )

    def values(self, request: SampleRequest, outputs: Sequence[str]) -> np.ndarray:
        """The values of an evaluated request, shape (count, outputs), with its failures imputed."""
        return self._imputer.values(request, outputs)

    def timings(self, request: SampleRequest) -> np.ndarray:
        """The seconds that each sample of an evaluated request took, the failed ones included."""
        return self._imputer.timings(request)

    def solves_per_value(self, request: SampleRequest) -> float:
        """The mean number of solves per value of a request: 1, plus any replacements' share."""
        source = None if request.model else self._imputer.source(request)
        return 1 + source.count / request.count if source else 1

    def failure_summary(self) -> FailureSummary:
        """A summary of the failures among all the samples that the job has asked for."""
        return FailureSummary(self._imputer, self._used.values(), self._team.runners, self.inputs)

    def warnings(self) -> list[str]:
        """The run's warnings: on failures, on repeats, the models' own notes, and on reuse."""
        notes = Counter[tuple[str, str]]()
        sql = (
            "SELECT note, count(*) FROM evaluations WHERE series = ? AND sample < ? AND note != ''"
        )
        for series, request in self._used.items():
            for note, count in self._store.query(f"{sql} GROUP BY note", series, request.count):
                notes[self.models[request.model].name, note] += count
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
            for k in sorted(self._checker.unchecked() & self._extended)
        ]
        return self.failure_summary().warnings() + self._team.warnings + self._warnings + found

    @property
    def _run_key(self) -> str:
        """The run's key in the store: a digest of its kind, models, inputs and options."""
        models = [(m.name, self._catalogue.label(k), m.cost) for k, m in enumerate(self.pool)]
        inputs = self._catalogue.identity(0, Stream("pilot"))
        request = [self._kind, models, inputs, self.provenance.options]
        return hashlib.sha256(json.dumps(request, default=float).encode()).hexdigest()

    def stored_plan(self) -> Any:
        """The plan of an earlier call with the same request, or None."""
        rows = self._store.query(
            "SELECT plan FROM runs WHERE key = ? AND plan NOTNULL", self._run_key
        )
        return json.loads(rows[0][0]) if rows else None

    def store_plan(self, plan: Any) -> None:
        """Store the run's plan as JSON, so that the same request resumes it."""
        self._update_run(plan=json.dumps(plan))

    def finish(self, result: Any) -> None:
        """Store the run's result as JSON, and mark the run as finished."""
        self._update_run(stage="finished", result=json.dumps(result, default=vars))

    def _update_run(self, **columns: str) -> None:
        """Set columns of the run's row in the table `runs`, and make it the latest run."""
        columns |= {"kind": self._kind, "record": json.dumps(vars(self.provenance))}
        turn = "(SELECT coalesce(max(turn), 0) + 1 FROM runs)"
        updates = ", ".join(f"{name} = excluded.{name}" for name in ["turn", *columns])
        self._store.change(
            f"INSERT INTO runs (key, turn, {', '.join(columns)}) "
            f"VALUES (?, {turn}{', ?' * len(columns)}) ON CONFLICT (key) DO UPDATE SET {updates}",
            self._run_key,
            *columns.values(),
        )
