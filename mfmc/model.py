"""What the ensemble evaluates, and how it times one batch of evaluations."""

import math
import numbers
import struct
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from mfmc.errors import InputError

_REPORT_SECONDS = 0.4


@dataclass(frozen=True)
class Outcome:
    """A model's values, with bytes to keep beside them and a note that becomes a warning."""

    values: Any
    _: KW_ONLY
    attachment: bytes = b""
    note: str = ""


@dataclass(frozen=True)
class Model:
    """A deterministic function of the random inputs.

    Attributes:
        function: Takes θ, shape (inputs,). Returns a number, a sequence of numbers, a dict of
            them by name, or an `Outcome` that holds one of these.
        version: Stored samples are reused only under the same version. By default it is the
            function's `fingerprint`, which cannot see files that the function reads.
        cost: Of one evaluation, in the budget's unit. By default it is measured, in seconds.
        prepare: Builds and compiles. Each rank calls it once, untimed, and rank 0 goes first.
        repeat: Gives the command that repeats the sample θ, should it fail.
    """

    name: str
    function: Callable[[np.ndarray], Any]
    _: KW_ONLY
    version: str | None = None
    cost: float | None = None
    prepare: Callable[[], object] | None = None
    repeat: Callable[[np.ndarray], str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"a model's name must be text, not {self.name!r}")
        if not callable(self.function):
            raise InputError(f"the model {self.name} must be callable, not {self.function!r}")
        if self.cost is not None:
            require_positive(f"the cost of {self.name}", self.cost)


type Models = Sequence[Model | Callable[[np.ndarray], Any]]


def require_positive(what: str, value: Any) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < math.inf
    ):
        raise InputError(f"{what} must be a finite number > 0, not {value!r}")


def require_count(what: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number ≥ {least}, not {value!r}")


def as_models(given: Models) -> list[Model]:
    """Bare callables take their own names where these are distinct, else f1, f2, ..."""
    if not isinstance(given, Sequence) or not given:
        raise InputError("models must be a list with the fine model first")
    own = [m.name if isinstance(m, Model) else getattr(m, "__name__", "<>") for m in given]
    models: list[Model] = []
    for number, (name, model) in enumerate(zip(own, given, strict=True), start=1):
        if not isinstance(model, Model):
            usable = own.count(name) == 1 and not name.startswith("<")
            model = Model(name if usable else f"f{number}", model)
        if any(model.name == other.name for other in models):
            raise InputError(f"two models are named {model.name}")
        models.append(model)
    return models


def named_outputs(value: Any) -> dict[str, float]:
    """What a model returned, by name: `value` for a number, `value1`, ... for a sequence."""
    if isinstance(value, Outcome):
        value = value.values
    if isinstance(value, float):
        return {"value": float(value)}
    if isinstance(value, Mapping):
        named = {str(name): number for name, number in value.items()}
    elif np.size(value) == 1:
        named = {"value": np.ravel(value)[0]}
    else:
        named = {f"value{i}": number for i, number in enumerate(np.ravel(value), start=1)}
    if not named or not all(np.asarray(number).dtype.kind in "biuf" for number in named.values()):
        raise TypeError(f"a model must return real numbers, not {value!r:.80}")
    return {name: float(number) for name, number in named.items()}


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
    for name, number in named.items():
        if not math.isfinite(number):
            return f"its output {name} is {number}"
    return ""
