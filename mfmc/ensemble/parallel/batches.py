"""Evaluating and timing one batch of samples on one rank."""

import contextlib
import errno
import functools
import itertools
import os
import re
import shutil
import struct
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mfmc.ensemble.parallel import solve_timer
from mfmc.ensemble.parallel.crashes import call_described
from mfmc.ensemble.parallel.isolation import change_folder, in_folder, isolation_for
from mfmc.ensemble.parallel.scratch_files import ScratchFileTracker
from mfmc.ensemble.parallel.signals import SignalGuard
from mfmc.ensemble.parallel.world import import_advice, own_comm
from mfmc.ensemble.storage.batch_reports import BatchReport, Failure
from mfmc.errors import ComputationError, FatalError
from mfmc.inputs.dependence import join_names
from mfmc.inputs.streams import sample_seed
from mfmc.model import Model, Outcome, named_outputs, non_finite_message, requested_arguments

_REPORT_SECONDS = 0.4  # A batch that takes longer is reported in parts.
_MAX_KEPT_FOLDERS = 20  # Of tolerated failures of a program, for each model on each rank.
_MAX_REASON_LENGTH = 2000  # In characters, of the stored reason for a tolerated failure.


class ProgramError(ComputationError):
    """An external program failed on one sample.

    Attributes:
        reason: How the program failed.
        folder: The sample's working folder. Whoever moves or removes it updates this attribute.
        last_words: A clause that quotes the end of what the program printed, or "".
    """

    def __init__(self, reason: str, folder: Path | None, last_words: str) -> None:
        super().__init__(reason, folder, last_words)
        self.reason, self.folder, self.last_words = reason, folder, last_words

    def __str__(self) -> str:
        kept = f"; its folder is kept as {self.folder}" if self.folder else ""
        return f"{self.reason}{self.last_words}{kept}"


@dataclass(frozen=True)
class Batch:
    """Samples of one model on one stream of inputs, for one rank to evaluate.

    Attributes:
        model: The model's index.
        series: The store's id for this model's samples on this stream.
        indices: The samples' positions in the stream.
        thetas: The samples' inputs, shape (len(indices), inputs).
        origin: The run's seed and the stream's label, from which each sample's seed is derived.
        tolerate_failures: Whether to go on after a sample has failed.
        failures_folder: Where the working folders of failed programs are moved to.
    """

    model: int
    series: int
    indices: np.ndarray
    thetas: np.ndarray
    origin: tuple[int, str]
    tolerate_failures: bool = False
    failures_folder: Path | None = None


def call_model(
    sample: str, function: Callable[..., Any], theta: np.ndarray, asked: frozenset[str], seed: int
) -> Any:
    """Call a model's function at a copy of θ, with the further arguments that it `asked` for.

    `sample` names the call in the message, should it end the process.
    """
    sample += f" with seed {seed}" if "seed" in asked else ""
    arguments = (function, theta.copy(), asked, seed)
    return call_described(sample, _call_with_extras, *arguments, theta=theta.tobytes())


def _call_with_extras(
    function: Callable[..., Any], theta: np.ndarray, asked: frozenset[str], seed: int
) -> Any:
    if not asked:
        return function(theta)
    extra = {"seed": seed} if "seed" in asked else {}
    if "comm" in asked:
        extra["comm"] = own_comm()
    if "folder" not in asked:
        return function(theta, **extra)
    with tempfile.TemporaryDirectory(prefix="mfmc-", ignore_cleanup_errors=True) as folder:
        return function(theta, **extra, folder=Path(folder))


class ModelRunner:
    """Prepares and evaluates one model on this rank.

    `shared` says that other ranks run the model at the same time. Its scratch files are then
    tracked, to detect one that they all use.
    """

    def __init__(self, model: Model, *, shared: bool) -> None:
        self.name, self._model = model.name, model
        self._scratch_tracker = ScratchFileTracker() if shared else None
        self._folder: str | None = None  # The working folder, if `prepare` has changed it.
        self._failed_folders = 0

    @functools.cached_property
    def _extra_arguments(self) -> frozenset[str]:
        """Which of the arguments `seed`, `folder` and `comm` the model's function needs."""
        return requested_arguments(self._model.function)

    @functools.cached_property
    def _isolation(self) -> Callable[[], Any]:
        """Makes the context for the function's calls. It is chosen once `prepare` has run."""
        return isolation_for(self._model.function)

    def prepare(self) -> None:
        """Call the model's `prepare`, if any, and remember the working folder that it set."""
        if prepare := self._model.prepare:
            with in_folder(None) as start, isolation_for(prepare)(), SignalGuard():
                call_described(f"the preparation of {self.name}", prepare)
                self._folder = None if os.getcwd() == start else os.getcwd()

    def evaluate(self, batch: Batch) -> Iterator[BatchReport]:
        """Evaluate the batch's samples in order, and yield reports of them; several if it is slow.

        A failure that must stop the run ends the batch.
        """
        samples = deque(zip(batch.indices.tolist(), batch.thetas, strict=True))
        while samples:
            report, since = BatchReport(batch.model, batch.series), time.perf_counter()
            with in_folder(self._folder) as folder, self._isolation(), SignalGuard() as guard:
                while samples and not (
                    (report.rows or report.skipped)
                    and time.perf_counter() - since > _REPORT_SECONDS
                ):
                    if self._evaluate_sample(batch, *samples[0], report, guard):
                        samples.popleft()
                    change_folder(folder)
                    if report.failure:
                        samples.clear()
            report.last = not samples
            yield report

    def _evaluate_sample(
        self, batch: Batch, index: int, theta: np.ndarray, report: BatchReport, guard: SignalGuard
    ) -> bool:
        """Evaluate and time one sample, and add its values or its failure to the report.

        Returns False, and adds neither, if a signal came whose handler raised nothing. The signal
        may have spoilt the values, so the sample must be evaluated again.
        """
        asked = self._extra_arguments
        seed = sample_seed(*batch.origin, index) if "seed" in asked else 0
        sample = f"sample {index} of {self.name}"
        if self._scratch_tracker:
            self._scratch_tracker.start()
        stops, start = not batch.tolerate_failures, solve_timer.start()
        caught: BaseException | None = None
        try:
            result = call_model(sample, self._model.function, theta, asked, seed)
            seconds = solve_timer.seconds_since(start)
            named = named_outputs(result)
            if not (reason := non_finite_message(named)):
                report.outputs = report.outputs or tuple(named)
                if reason := _output_mismatch(named, report.outputs):
                    # Never tolerated: which sample counts as failed would depend on their order.
                    stops = True
        except (Exception, SystemExit) as error:
            seconds, caught = solve_timer.seconds_since(start), error
        finally:
            if self._scratch_tracker:
                report.scratch += self._scratch_tracker.stop()
        if guard.check_signals():
            return False
        if caught is not None:
            stops = stops or _is_fatal(caught)
            reason = self._describe_failure(caught, batch, index, stops=stops)
        if reason and stops:
            report.failure = Failure(index, theta.tolist(), reason, seed)
        elif reason:
            text = reason[:_MAX_REASON_LENGTH].encode(errors="replace").decode()
            report.skipped.append((batch.series, index, theta.tobytes(), seconds, text))
        if reason:
            return True
        values = struct.pack(f"<{len(named)}d", *map(named.get, report.outputs))
        note = result.note if isinstance(result, Outcome) else ""
        report.rows.append((batch.series, index, theta.tobytes(), values, seconds, note))
        if isinstance(result, Outcome) and result.attachment:
            report.attachments.append((batch.series, index, bytes(result.attachment)))
        return True

    def _describe_failure(
        self, error: BaseException, batch: Batch, index: int, *, stops: bool
    ) -> str:
        """The reason for a sample's failure, in words, given the error that it raised.

        The folder of a failed program is first moved to the batch's `failures_folder`. It is
        removed instead if enough are kept already, unless this failure `stops` the run.
        """
        if not isinstance(error, ProgramError | FatalError):
            return f"it raised {type(error).__name__}: {error}{import_advice(error)}"
        if isinstance(error, ProgramError) and error.folder:
            self._failed_folders += 1
            if self._failed_folders > _MAX_KEPT_FOLDERS and not stops:
                shutil.rmtree(error.folder, ignore_errors=True)
                error.folder = None
            elif batch.failures_folder:
                name = re.sub(r"\W+", "_", self.name)[:100]
                first = batch.failures_folder / f"{name}-{batch.series}-{index}"
                # The folder of an earlier run may hold what the user has tried there since.
                later = (first.with_name(f"{first.name}.{n}") for n in itertools.count(2))
                place = next(p for p in itertools.chain([first], later) if not os.path.lexists(p))
                with contextlib.suppress(OSError):
                    batch.failures_folder.mkdir(exist_ok=True)
                    error.folder = Path(shutil.move(error.folder, place))
        return str(error)

    def repeat_command(self, failure: Failure) -> str:
        """The command or Python call with which the user can repeat a failed sample."""
        model, seeded = self._model, "seed" in self._extra_arguments
        if not model.repeat:
            extra = f", seed={failure.seed}" * seeded
            if "folder" in self._extra_arguments:
                extra += ", folder=pathlib.Path(tempfile.mkdtemp())"
            if "comm" in self._extra_arguments:
                extra += ", comm=mpi4py.MPI.COMM_SELF"
            return f"{model.name}(numpy.array({failure.theta}){extra})"
        theta = np.array(failure.theta)
        if "seed" in requested_arguments(model.repeat):
            return model.repeat(theta, seed=failure.seed)
        return model.repeat(theta) + f" (its seed was {failure.seed})" * seeded


def _is_fatal(error: BaseException) -> bool:
    """Whether the error is not caused by the sample's inputs, as a full disk is not."""
    disk_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
    return disk_full or isinstance(error, FatalError)


def _output_mismatch(named: dict[str, float], outputs: tuple[str, ...]) -> str:
    """A message if the names of a sample's outputs differ from the earlier `outputs`, else ""."""
    if tuple(named) != outputs and named.keys() != set(outputs):
        return f"it returned the outputs {join_names(list(named))} after {join_names(outputs)}"
    return ""
