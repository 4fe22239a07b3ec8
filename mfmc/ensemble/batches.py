"""Evaluating and timing one batch of samples on one rank."""

import struct
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from mfmc.model import Model, Outcome, named_outputs, not_finite

_REPORT_SECONDS = 0.4


@dataclass(frozen=True)
class Batch:
    """Samples of one model on one stream. `thetas` has shape (len(indices), inputs)."""

    model: int
    series: int
    indices: np.ndarray
    thetas: np.ndarray


@dataclass(frozen=True)
class Failure:
    index: int
    theta: list[float]
    reason: str


@dataclass
class Report:
    """Finished evaluations of a batch. A row is (series, index, θ, values, seconds, note)."""

    model: int
    series: int
    outputs: tuple[str, ...] = ()
    rows: list[tuple[int, int, bytes, bytes, float, str]] = field(default_factory=list)
    attachments: list[tuple[int, int, bytes]] = field(default_factory=list)
    failure: Failure | None = None
    last: bool = False


def evaluate(model: Model, batch: Batch) -> Iterator[Report]:
    """Evaluate up to the first failure, and report early if the batch proves slow."""
    report, since = Report(batch.model, batch.series), time.perf_counter()
    for index, theta in zip(batch.indices.tolist(), batch.thetas, strict=True):
        if report.rows and time.perf_counter() - since > _REPORT_SECONDS:
            yield report
            report, since = Report(batch.model, batch.series), time.perf_counter()
        try:
            start = time.perf_counter()
            result = model.function(theta.copy())
            seconds = time.perf_counter() - start
            named = named_outputs(result)
            report.outputs = report.outputs or tuple(named)
            reason = _fault(named, report.outputs)
        except (Exception, SystemExit) as error:
            reason = f"it raised {type(error).__name__}: {error}"
        if reason:
            report.failure = Failure(index, theta.tolist(), reason)
            break
        values = struct.pack(f"<{len(named)}d", *map(named.get, report.outputs))
        note = result.note if isinstance(result, Outcome) else ""
        report.rows.append((batch.series, index, theta.tobytes(), values, seconds, note))
        if isinstance(result, Outcome) and result.attachment:
            report.attachments.append((batch.series, index, result.attachment))
    report.last = True
    yield report


def _fault(named: dict[str, float], outputs: tuple[str, ...]) -> str:
    if tuple(named) != outputs and named.keys() != set(outputs):
        return f"it returned the outputs {', '.join(named)} after {', '.join(outputs)}"
    return not_finite(named)
