"""Dynamic load balancing: rank 0 hands out batches on demand, and evaluates some itself."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mfmc.ensemble.parallel.batches import Batch
from mfmc.ensemble.parallel.ranks import WorkerPool
from mfmc.ensemble.parallel.scratch_files import SharedFileDetector
from mfmc.ensemble.storage.batch_reports import BatchReport
from mfmc.ensemble.storage.store import Store
from mfmc.errors import ComputationError
from mfmc.inputs.streams import Inputs, Stream

_FAILURES_FOLDER = "failed"  # Beside the store, for the working folders of programs that failed.

_BATCH_SECONDS = 0.1  # The time that a batch should take.
_MAX_BATCH_SAMPLES = 2048  # The most samples in a batch.
_SAVE_SECONDS = 0.5  # Between saves of the store.
_POLL_SECONDS = 0.01  # Between the background thread's looks for messages.


@dataclass
class Work:
    """The samples of one model on one stream that no rank has been given yet.

    Attributes:
        model: The model's index.
        stream: The stream of inputs.
        series: The store's id for this model's samples on this stream.
        indices: The samples' positions in the stream.
        terms: None if a failure stops the run. Otherwise failures are tolerated, and stored with
            this text: the settings, such as a time limit, under which they occurred.
        halt_on_failure: Whether the first tolerated failure ends the dispatch early, so that the
            caller can decide whether the model is still of use.
    """

    model: int
    stream: Stream
    series: int
    indices: np.ndarray
    terms: str | None = None
    halt_on_failure: bool = False


class Dispatcher:
    """Distributes samples over the ranks in batches, and stores their results. Runs on rank 0.

    The main thread evaluates samples. A second thread serves the other ranks and saves their
    results meanwhile, so that a long solve on rank 0 neither idles them nor risks their work.

    Args:
        advance: Is called with a model's index and the number of its samples that just finished.
        alone: Whether rank 0 evaluates all samples itself.
        advice: Is added to the message about a failure of the high-fidelity model.

    Attributes:
        shared_files: Finds a scratch file that several ranks use, which ends the dispatch early.
        halted: Whether a tolerated failure ended the dispatch early; see `Work`.
    """

    def __init__(
        self,
        team: WorkerPool,
        inputs: Inputs,
        store: Store,
        advance: Callable[[int, int], None],
        *,
        alone: bool = False,
        advice: str = "",
    ) -> None:
        self.shared_files, self._alone = SharedFileDetector(), alone
        self.halted, self._advice = False, advice
        self._work: dict[int, Work] = {}  # By series.
        self._pending_failure: BatchReport | None = None
        self._team, self._inputs, self._store, self._advance = team, inputs, store, advance
        self._queue: deque[Work] = deque()
        self._in_flight = [0] * team.size  # The unfinished batches of each rank.
        self._timings: dict[int, tuple[int, float]] = {}  # Samples and seconds so far, by model.
        self._lock, self._finished = threading.Lock(), threading.Event()
        self._background_error: BaseException | None = None
        self._last_save = time.monotonic()
        self._threaded = team.threads_allowed

    def run(self, work: Sequence[Work]) -> None:
        """Evaluate and store the samples, in the order given.

        Raises:
            ComputationError: If a sample fails and its failure is not tolerated.
        """
        self._queue.extend(work)
        self._work = {item.series: item for item in work}
        server = threading.Thread(target=self._serve_in_background, daemon=True)
        if self._threaded:
            server.start()
        try:
            self._evaluate_and_serve()
            if self._pending_failure and not self.shared_files.found:
                self._raise_failure(self._pending_failure)
        finally:
            self._finished.set()
            if self._threaded:
                server.join()
            self._store.save()

    def _evaluate_and_serve(self) -> None:
        """The main thread's loop: evaluate batches and serve the ranks until all are finished."""
        while True:
            with self._lock:
                if self._background_error:
                    raise self._background_error
                batch = self._next_batch() if self._queue else None
                self._serve_ranks()
                if not batch and not any(self._in_flight):
                    return
            if not batch:
                time.sleep(5e-4)
                continue
            for report in self._team.runners[batch.model].evaluate(batch):
                with self._lock:
                    self._accept_report(0, report)
                    if not self._threaded:
                        self._store.save()

    def _serve_in_background(self) -> None:
        """The second thread's loop: serve the ranks. An error is left for the main thread."""
        while not self._finished.wait(_POLL_SECONDS if self._team.size > 1 else _SAVE_SECONDS / 2):
            with self._lock:
                try:
                    self._serve_ranks()
                except BaseException as error:
                    self._background_error = error
                    return

    def _serve_ranks(self) -> None:
        """Take in the ranks' reports, send them new batches, and save the store when that is due.

        Every rank gets one batch before any gets a second in reserve. The caller holds the lock.
        """
        while received := self._team.receive():
            rank, report = received
            self._in_flight[rank] -= report.last
            self._accept_report(rank, report)
        for depth in () if self._alone else (1, 2):
            for rank in range(1, self._team.size):
                has_room = self._in_flight[rank] < depth
                if self._queue and has_room and (depth == 1 or self._should_prefetch()):
                    self._team.send(rank, self._next_batch())
                    self._in_flight[rank] += 1
        if time.monotonic() - self._last_save > _SAVE_SECONDS:
            self._store.save()
            self._last_save = time.monotonic()

    def _should_prefetch(self) -> bool:
        """Whether to send the next batch to a rank that is still busy with another.

        A batch in reserve hides the wait for rank 0, but a long one could leave other ranks idle.
        """
        samples, seconds = self._timings.get(self._queue[0].model, (0, 0.0))
        plenty = len(self._queue) > 1 or len(self._queue[0].indices) > self._team.size
        return not self._threaded or seconds < samples * (10 if plenty else 1) * _BATCH_SECONDS

    def _next_batch(self) -> Batch:
        """Take the next batch from the queue, sized by the model's mean time so far."""
        work = self._queue[0]
        samples, seconds = self._timings.get(work.model, (0, 0.0))
        # A mean of few samples is unsure, so a batch has at most four times as many as were timed.
        size = min(
            _MAX_BATCH_SAMPLES, 4 * samples, int(_BATCH_SECONDS * samples / (seconds + 1e-9))
        )
        indices, work.indices = np.split(work.indices, [max(size, 1)])
        if not len(work.indices):
            self._queue.popleft()
        return Batch(
            work.model,
            work.series,
            indices,
            self._inputs.draw(work.stream, indices),
            origin=(self._inputs.seed, work.stream.label),
            tolerate_failures=work.terms is not None,
            failures_folder=self._store.folder and self._store.folder.absolute() / _FAILURES_FOLDER,
        )

    def _accept_report(self, rank: int, report: BatchReport) -> None:
        """Store a rank's report, and empty the queue or raise if the dispatch must end."""
        if report.interrupted:
            raise KeyboardInterrupt
        if count := len(report.rows) + len(report.skipped):
            work = self._work[report.series]
            samples, seconds = self._timings.get(report.model, (0, 0.0))
            seconds += sum(row[4] for row in report.rows) + sum(row[3] for row in report.skipped)
            self._timings[report.model] = (samples + count, seconds)
            self._store.add(report, work.terms or "")
            self._advance(report.model, count)
            self.halted |= work.halt_on_failure and bool(report.skipped)
        used_scratch = bool(report.scratch) and not self._alone
        if used_scratch:
            self.shared_files.record(
                rank, report.model, report.scratch, failed=bool(report.failure)
            )
        if report.failure and not used_scratch:
            self._raise_failure(report)
        elif report.failure:  # Later reports will show whether a shared file is to blame.
            self._pending_failure = self._pending_failure or report
        if self._pending_failure or self.shared_files.found or self.halted:
            self._queue.clear()

    def _raise_failure(self, report: BatchReport) -> None:
        """Store the report's failure, and raise a `ComputationError` that says how to repeat it."""
        if failure := report.failure:
            model = self._team.models[report.model]
            command = self._team.runners[report.model].repeat_command(failure)
            self._store.record_failure(report.series, failure, command)
            offer_advice = not report.model and self._work[report.series].terms is None
            advice = self._advice * offer_advice
            raise ComputationError(
                f"sample {failure.index} of {model.name} failed: {failure.reason}. Leaving it out "
                f"would bias the estimate, so the run stops{advice}. Repeat it with: {command}"
            )
