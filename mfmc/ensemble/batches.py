"""Evaluating and timing one batch of samples on one rank."""

import functools
import os
import struct
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mfmc.ensemble import clock
from mfmc.ensemble.scratch import Watch
from mfmc.ensemble.signals import Listener
from mfmc.ensemble.surroundings import apart, in_folder, return_to, wants_own_world
from mfmc.inputs.streams import sample_seed
from mfmc.model import Model, Outcome, asks_for, named_outputs, not_finite

_REPORT_SECONDS = 0.4


@dataclass(frozen=True)
class Batch:
    """Samples of one model on one stream. `thetas` has shape (len(indices), inputs).

    `origin` is the run's seed and the stream's label.
    """

    model: int
    series: int
    indices: np.ndarray
    thetas: np.ndarray
    origin: tuple[int, str]


@dataclass(frozen=True)
class Failure:
    index: int
    theta: list[float]
    reason: str
    seed: int


@dataclass
class Report:
    """Finished evaluations of a batch. A row is (series, index, θ, values, seconds, note).

    `scratch` names a file once for each sample that used it as scratch.
    """

    model: int
    series: int
    outputs: tuple[str, ...] = ()
    rows: list[tuple[int, int, bytes, bytes, float, str]] = field(default_factory=list)
    attachments: list[tuple[int, int, bytes]] = field(default_factory=list)
    scratch: list[str] = field(default_factory=list)
    failure: Failure | None = None
    last: bool = False
    interrupted: bool = False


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

    @functools.cached_property
    def asked(self) -> frozenset[str]:
        return asks_for(self._model.function)

    def prepare(self) -> None:
        if prepare := self._model.prepare:
            with in_folder(None) as start, apart(alone=wants_own_world(prepare)), Listener():
                prepare()
                self._folder = None if os.getcwd() == start else os.getcwd()

    def evaluate(self, batch: Batch) -> Iterator[Report]:
        """Evaluate up to the first failure, and report early if the batch proves slow."""
        if self._alone is None:
            self._alone = wants_own_world(self._model.function)
        samples = deque(zip(batch.indices.tolist(), batch.thetas, strict=True))
        while samples:
            report, since = Report(batch.model, batch.series), time.perf_counter()
            with in_folder(self._folder) as folder, apart(alone=self._alone), Listener() as ear:
                while samples and not (
                    report.rows and time.perf_counter() - since > _REPORT_SECONDS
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
        try:
            start = clock.start()
            result = call(self._model.function, theta.copy(), self.asked, seed)
            seconds = clock.seconds_since(start)
            named = named_outputs(result)
            report.outputs = report.outputs or tuple(named)
            reason = _fault(named, report.outputs)
        except (Exception, SystemExit) as error:
            reason = f"it raised {type(error).__name__}: {error}"
        finally:
            if self._files:
                report.scratch += self._files.stop()
        if ear.disturbed():
            return False
        if reason:
            report.failure = Failure(index, theta.tolist(), reason, seed)
            return True
        values = struct.pack(f"<{len(named)}d", *map(named.get, report.outputs))
        note = result.note if isinstance(result, Outcome) else ""
        report.rows.append((batch.series, index, theta.tobytes(), values, seconds, note))
        if isinstance(result, Outcome) and result.attachment:
            report.attachments.append((batch.series, index, bytes(result.attachment)))
        return True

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


def _fault(named: dict[str, float], outputs: tuple[str, ...]) -> str:
    if tuple(named) != outputs and named.keys() != set(outputs):
        return f"it returned the outputs {', '.join(named)} after {', '.join(outputs)}"
    return not_finite(named)
