"""What the calls return. All of it is plain data, which `dataclasses.asdict` makes fit for JSON."""

import types
import typing
from dataclasses import dataclass, is_dataclass
from typing import Any

from mfmc.planning import Statistics


@dataclass(frozen=True)
class Provenance:
    """What it takes to repeat a run."""

    seed: int
    inputs: list[str]
    options: dict[str, Any]
    study: dict[str, Any] | None
    command: str
    versions: dict[str, str]
    ranks: int


@dataclass(frozen=True)
class PilotResult:
    """A table of statistics for each output. `output` is the first that varies."""

    tables: dict[str, list[Statistics]]
    output: str
    samples: int
    cost: float
    evaluated: int
    warnings: list[str]
    provenance: Provenance


@dataclass(frozen=True)
class Variance:
    """Here and below, `low` and `high` bound a 95% interval."""

    value: float
    stderr: float
    low: float
    high: float


@dataclass(frozen=True)
class Quantile:
    """A bound is None where the samples are too few to give it."""

    probability: float
    value: float
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Exceedance:
    """The probability that the output is above the threshold."""

    threshold: float
    value: float
    stderr: float
    low: float
    high: float


@dataclass(frozen=True)
class Step:
    """The estimate from the first part of every group."""

    cost: float
    mean: float
    stderr: float


@dataclass(frozen=True)
class Output:
    """The estimates for one output.

    Attributes:
        interval: The 95% interval of the mean, from Student's t with `dof` degrees of freedom.
        predicted_stderr: What the pilot promised; None without a pilot.
        gain: The variance of plain Monte Carlo at the same cost over this estimate's. None where
            either is zero.
        fine_values: Up to 20,000 of the fine model's main samples.
    """

    mean: float
    stderr: float
    interval: tuple[float, float]
    dof: float
    predicted_stderr: float | None
    gain: float | None
    variance: Variance
    quantiles: list[Quantile]
    exceedances: list[Exceedance]
    history: list[Step]
    fine_values: list[float]


@dataclass(frozen=True)
class Group:
    """Models that share inputs, with the weights of their sample means for each output."""

    models: list[str]
    samples: int
    stream: str
    weights: dict[str, list[float]]


@dataclass(frozen=True)
class Result:
    """An estimate.

    Attributes:
        reason: Why this method was used.
        candidates: The variance that the pilot predicts for each method weighed.
        planned_for: The output for which the counts were chosen.
        samples: The main samples of each model.
        evaluated: The evaluations that this call made, those of the pilot included.
        cost: Of the main samples and the training, at the costs of the plan. The pilot is extra.
        training: The model that the fitted surrogate imitates, and its solves for that.
        pilot: The table of statistics for each output. Empty if no pilot was needed.
        seconds: This call's wall time for `setup`, `pilot`, `training` and `sampling`, and as
            `models` the core-seconds that the main samples took, whenever they were made.
    """

    outputs: dict[str, Output]
    method: str
    reason: str
    candidates: dict[str, float]
    planned_for: str
    samples: dict[str, int]
    groups: list[Group]
    left_out: dict[str, str]
    evaluated: int
    budget: float | None
    tolerance: float | None
    cost: float
    training: dict[str, int]
    pilot: dict[str, list[Statistics]]
    pilot_samples: int
    pilot_cost: float
    seconds: dict[str, float]
    warnings: list[str]
    provenance: Provenance

    @property
    def mean(self) -> float:
        """Of the first output, as are `stderr` and `interval`."""
        return next(iter(self.outputs.values())).mean

    @property
    def stderr(self) -> float:
        return next(iter(self.outputs.values())).stderr

    @property
    def interval(self) -> tuple[float, float]:
        return next(iter(self.outputs.values())).interval

    def __str__(self) -> str:
        from mfmc.text import describe

        return "\n".join([describe(self), *(f"warning: {text}" for text in self.warnings)])

    def __repr__(self) -> str:
        return str(self)


def revive(kind: Any, data: Any) -> Any:
    """The inverse of `asdict` and a trip through JSON, for the type `kind`."""
    kind = getattr(kind, "__value__", kind)
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if data is None:
        return None
    if origin in (types.UnionType, typing.Union):
        return revive(inner[0], data)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{name: revive(hints[name], value) for name, value in data.items()})
    if origin is dict:
        return {key: revive(inner[1], value) for key, value in data.items()}
    if origin in (list, tuple):
        return origin(revive(inner[0], value) for value in data)
    return data
