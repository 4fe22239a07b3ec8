"""Evaluating and timing one batch of samples on one rank."""

import contextlib
import errno
import functools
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
from mfmc.ensemble.parallel.isolation import apart, in_folder, return_to, wants_own_world
from mfmc.ensemble.parallel.scratch_files import Watch
from mfmc.ensemble.parallel.signals import Listener
from mfmc.ensemble.storage.batch_reports import Failure, Report
from mfmc.errors import ComputationError, FatalError
from mfmc.inputs.streams import sample_seed
from mfmc.model import Model, Outcome, asks_for, named_outputs, not_finite

_REPORT_SECONDS = 0.4
_KEPT_FOLDERS = 20  # Of the failures of one model, on one rank, that a run goes on without.
_REASON_LETTERS = 2000


class ProgramError(ComputationError):
    """A sample failed. Whoever moves or removes its `folder` says so there."""

    def __init__(self, reason: str, folder: Path | None, last_words: str) -> None:
        super().__init__(reason, folder, last_words)
        self.reason, self.folder, self.last_words = reason, folder, last_words

    def __str__(self) -> str:
        kept = f"; its folder is kept as {self.folder}" if self.folder else ""
        return f"{self.reason}{self.last_words}{kept}"


@dataclass(frozen=True)
class Batch:
    """Samples of one model on one stream. `thetas` has shape (len(indices), inputs).

    `origin` is the run's seed and the stream's label. A `tolerant` batch goes on after a failure.
    The folders of failed programs are moved into the folder `kept`.
    """

    model: int
    series: int
    indices: np.ndarray
    thetas: np.ndarray
    origin: tuple[int, str]
    tolerant: bool = False
    kept: Path | None = None


def call(function: Callable[..., Any], theta: np.ndarray, asked: frozenset[str], seed: int) -> Any:
    """What the function returns for θ, given what it `asked` for."""
    if not asked:
        return function(theta)
    extra = {"seed": seed} if "seed" in asked else {}
    if "folder" not in asked:
        return function(theta, **extra)
    with tempfile.TemporaryDirectory(prefix="mfmc-", ignore_cleanup_errors=True) as folder:
        return function(theta, **extra, folder=Path(folder))


class Runner:
    """One model on this rank. `shared` says that other ranks run it at the same time."""

    def __init__(self, model: Model, *, shared: bool) -> None:
        self._model, self._files = model, Watch() if shared else None
        self._folder: str | None = None  # Where `prepare` has moved to.
        self._alone: bool | None = None
        self.name, self._kept = model.name, 0

    @functools.cached_property
    def asked(self) -> frozenset[str]:
        return asks_for(self._model.function)

    def prepare(self) -> None:
        if prepare := self._model.prepare:
            with in_folder(None) as start, apart(alone=wants_own_world(prepare)), Listener():
                prepare()
                self._folder = None if os.getcwd() == start else os.getcwd()

    def evaluate(self, batch: Batch) -> Iterator[Report]:
        """Evaluate up to a failure that stops the run. A slow batch reports early."""
        if self._alone is None:
            self._alone = wants_own_world(self._model.function)
        samples = deque(zip(batch.indices.tolist(), batch.thetas, strict=True))
        while samples:
            report, since = Report(batch.model, batch.series), time.perf_counter()
            with in_folder(self._folder) as folder, apart(alone=self._alone), Listener() as ear:
                while samples and not (
                    (report.rows or report.skipped)
                    and time.perf_counter() - since > _REPORT_SECONDS
                ):
                    if self._sample(batch, *samples[0], report, ear):
                        samples.popleft()
                    return_to(folder)
                    if report.failure:
                        samples.clear()
            report.last = not samples
            yield report

    def _sample(
        self, batch: Batch, index: int, theta: np.ndarray, report: Report, ear: Listener
    ) -> bool:
        """False if it must be made again, as a signal came that the program chose to survive."""
        seed = sample_seed(*batch.origin, index) if "seed" in self.asked else 0
        if self._files:
            self._files.start()
        stops, start = not batch.tolerant, solve_timer.start()
        caught: BaseException | None = None
        try:
            result = call(self._model.function, theta.copy(), self.asked, seed)
            seconds = solve_timer.seconds_since(start)
            named = named_outputs(result)
            if not (reason := not_finite(named)):
                report.outputs = report.outputs or tuple(named)
                if reason := _other_outputs(named, report.outputs):
                    stops = True  # Which of the two is at fault depends on their order.
        except (Exception, SystemExit) as error:
            seconds, caught = solve_timer.seconds_since(start), error
        finally:
            if self._files:
                report.scratch += self._files.stop()
        if ear.disturbed():
            return False
        if caught is not None:
            stops = stops or _is_fatal(caught)
            reason = self._reason(caught, batch, index, stops=stops)
        if reason and stops:
            report.failure = Failure(index, theta.tolist(), reason, seed)
        elif reason:
            text = reason[:_REASON_LETTERS].encode(errors="replace").decode()
            report.skipped.append((batch.series, index, theta.tobytes(), seconds, text))
        if reason:
            return True
        values = struct.pack(f"<{len(named)}d", *map(named.get, report.outputs))
        note = result.note if isinstance(result, Outcome) else ""
        report.rows.append((batch.series, index, theta.tobytes(), values, seconds, note))
        if isinstance(result, Outcome) and result.attachment:
            report.attachments.append((batch.series, index, bytes(result.attachment)))
        return True

    def _reason(self, error: BaseException, batch: Batch, index: int, *, stops: bool) -> str:
        """This also puts away the folder of a program."""
        if not isinstance(error, ProgramError | FatalError):
            return f"it raised {type(error).__name__}: {error}"
        if isinstance(error, ProgramError) and error.folder:
            self._kept += 1
            if self._kept > _KEPT_FOLDERS and not stops:
                shutil.rmtree(error.folder, ignore_errors=True)
                error.folder = None
            elif batch.kept:
                name = re.sub(r"\W+", "_", self.name)[:100]
                place = batch.kept / f"{name}-{batch.series}-{index}"
                with contextlib.suppress(OSError):
                    batch.kept.mkdir(exist_ok=True)
                    shutil.rmtree(place, ignore_errors=True)
                    error.folder = Path(shutil.move(error.folder, place))
        return str(error)

    def command(self, failure: Failure) -> str:
        """What repeats a failed sample."""
        model, seeded = self._model, "seed" in self.asked
        if not model.repeat:
            extra = f", seed={failure.seed}" * seeded
            extra += ", folder=pathlib.Path(tempfile.mkdtemp())" * ("folder" in self.asked)
            return f"{model.name}(numpy.array({failure.theta}){extra})"
        theta = np.array(failure.theta)
        if "seed" in asks_for(model.repeat):
            return model.repeat(theta, seed=failure.seed)
        return model.repeat(theta) + f" (its seed was {failure.seed})" * seeded


def _is_fatal(error: BaseException) -> bool:
    full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
    return full or isinstance(error, FatalError)


def _other_outputs(named: dict[str, float], outputs: tuple[str, ...]) -> str:
    if tuple(named) != outputs and named.keys() != set(outputs):
        return f"it returned the outputs {', '.join(named)} after {', '.join(outputs)}"
    return ""
