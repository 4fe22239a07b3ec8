"""Handing out samples on demand, while rank 0 solves its own share."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mfmc.ensemble.parallel.batches import Batch
from mfmc.ensemble.parallel.ranks import Team
from mfmc.ensemble.parallel.scratch_files import Clashes
from mfmc.ensemble.storage.batch_reports import Report
from mfmc.ensemble.storage.store import Store
from mfmc.errors import ComputationError
from mfmc.inputs.streams import Inputs, Stream

FAILED = "failed"
"""Beside the store, for the folders of programs that failed."""

_BATCH_SECONDS = 0.1
_BATCH_SAMPLES = 2048
_SAVE_SECONDS = 0.5
_TICK_SECONDS = 0.01


@dataclass
class Work:
    """The samples of a series that no rank has been given yet.

    With `terms`, failures are stored under these and the work goes on. If it is `wary`, the first
    of them ends the dispatch early all the same, so that the model can be looked at.
    """

    model: int
    stream: Stream
    series: int
    indices: np.ndarray
    terms: str | None = None
    wary: bool = False


class Dispatcher:
    """Runs work in the order given.

    The main thread solves. A second thread serves the other ranks and saves their results in the
    meantime, so that a long solve on rank 0 neither starves them nor puts their work at risk.

    It stops early if `clashes` finds that ranks share a scratch file. If `alone`, rank 0 does all.
    `advice` ends the message about a failure of the fine model.
    """

    def __init__(
        self,
        team: Team,
        inputs: Inputs,
        store: Store,
        advance: Callable[[int, int], None],
        *,
        alone: bool = False,
        advice: str = "",
    ) -> None:
        self.clashes, self._alone = Clashes(), alone
        self.halted, self._advice = False, advice
        self._work: dict[int, Work] = {}
        self._failed: Report | None = None
        self._team, self._inputs, self._store, self._advance = team, inputs, store, advance
        self._queue: deque[Work] = deque()
        self._held = [0] * team.size
        self._pace: dict[int, tuple[int, float]] = {}  # Samples and seconds so far, by model.
        self._lock, self._over = threading.Lock(), threading.Event()
        self._error: BaseException | None = None
        self._saved = time.monotonic()
        self._threaded = team.threads_allowed

    def run(self, work: Sequence[Work]) -> None:
        self._queue.extend(work)
        self._work = {item.series: item for item in work}
        helper = threading.Thread(target=self._attend_in_background, daemon=True)
        if self._threaded:
            helper.start()
        try:
            self._solve_and_attend()
            if self._failed and not self.clashes.found:
                self._fail(self._failed)
        finally:
            self._over.set()
            if self._threaded:
                helper.join()
            self._store.save()

    def _solve_and_attend(self) -> None:
        while True:
            with self._lock:
                if self._error:
                    raise self._error
                batch = self._next_batch() if self._queue else None
                self._attend()
                if not batch and not any(self._held):
                    return
            if not batch:
                time.sleep(5e-4)
                continue
            for report in self._team.runners[batch.model].evaluate(batch):
                with self._lock:
                    self._accept(0, report)
                    if not self._threaded:
                        self._store.save()

    def _attend_in_background(self) -> None:
        while not self._over.wait(_TICK_SECONDS if self._team.size > 1 else _SAVE_SECONDS / 2):
            with self._lock:
                try:
                    self._attend()
                except BaseException as error:
                    self._error = error
                    return

    def _attend(self) -> None:
        while received := self._team.receive():
            rank, report = received
            self._held[rank] -= report.last
            self._accept(rank, report)
        for depth in () if self._alone else (1, 2):
            for rank in range(1, self._team.size):
                if self._queue and self._held[rank] < depth and (depth == 1 or self._prefetch()):
                    self._team.send(rank, self._next_batch())
                    self._held[rank] += 1
        if time.monotonic() - self._saved > _SAVE_SECONDS:
            self._store.save()
            self._saved = time.monotonic()

    def _prefetch(self) -> bool:
        """A batch in reserve hides the wait for rank 0, but a long one could idle other ranks."""
        samples, seconds = self._pace.get(self._queue[0].model, (0, 0.0))
        plenty = len(self._queue) > 1 or len(self._queue[0].indices) > self._team.size
        return not self._threaded or seconds < samples * (10 if plenty else 1) * _BATCH_SECONDS

    def _next_batch(self) -> Batch:
        work = self._queue[0]
        samples, seconds = self._pace.get(work.model, (0, 0.0))
        # Batches grow only as fast as the knowledge of the model's pace.
        size = min(_BATCH_SAMPLES, 4 * samples, int(_BATCH_SECONDS * samples / (seconds + 1e-9)))
        indices, work.indices = np.split(work.indices, [max(size, 1)])
        if not len(work.indices):
            self._queue.popleft()
        thetas, origin = (
            self._inputs.draw(work.stream, indices),
            (self._inputs.seed, work.stream.label),
        )
        kept = self._store.folder and self._store.folder.absolute() / FAILED
        return Batch(work.model, work.series, indices, thetas, origin, work.terms is not None, kept)

    def _accept(self, rank: int, report: Report) -> None:
        if report.interrupted:
            raise KeyboardInterrupt
        if count := len(report.rows) + len(report.skipped):
            work = self._work[report.series]
            samples, seconds = self._pace.get(report.model, (0, 0.0))
            seconds += sum(row[4] for row in report.rows) + sum(row[3] for row in report.skipped)
            self._pace[report.model] = (samples + count, seconds)
            self._store.add(report, work.terms or "")
            self._advance(report.model, count)
            self.halted |= work.wary and bool(report.skipped)
        suspect = bool(report.scratch) and not self._alone
        if suspect:
            self.clashes.note(rank, report.model, report.scratch, failed=bool(report.failure))
        if report.failure and not suspect:
            self._fail(report)
        elif report.failure:  # The other ranks' reports will show whether they are to blame.
            self._failed = self._failed or report
        if self._failed or self.clashes.found or self.halted:
            self._queue.clear()

    def _fail(self, report: Report) -> None:
        if failure := report.failure:
            model = self._team.models[report.model]
            command = self._team.runners[report.model].command(failure)
            self._store.fail(report.series, failure, command)
            stopping = not report.model and self._work[report.series].terms is None
            advice = self._advice * stopping
            raise ComputationError(
                f"sample {failure.index} of {model.name} failed: {failure.reason}. Leaving it out "
                f"would bias the estimate, so the run stops{advice}. Repeat it with: {command}"
            )
