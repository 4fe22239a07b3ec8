"""The mean in the limit of ever finer levels, and the table that shows it."""

from dataclasses import dataclass, field

from mfmc.results.curves import in_short
from mfmc.results.formatting import Table, rounded, rounded_estimate
from mfmc.results.records import Provenance


@dataclass(frozen=True)
class Rung:
    """The mean `difference` of a level from the one below. `cost` is of one sample of the level."""

    level: str
    samples: int
    cost: float
    difference: float
    stderr: float


@dataclass(frozen=True)
class Limit:
    """The limit of one output's mean.

    Attributes:
        error: The whole root-mean-square error, of which `sampling` and `discretisation` are the
            two parts in quadrature.
        interval: Its 95% interval.
        order: With which the last levels converge; None where they show none.
        doubt: Why the levels give no limit, or nothing. `mean` is then the finest level's, and
            `error` the least that its error should be taken to be.
        sources: The discretisation error by its sources, where they are known.
        fine_error: Likewise, roughly, what the limit adds to the fine model's mean.
    """

    mean: float
    error: float
    interval: tuple[float, float]
    sampling: float
    discretisation: float
    order: float | None
    doubt: str
    levels: list[Rung]
    sources: dict[str, float] = field(default_factory=dict)
    fine_error: dict[str, float] = field(default_factory=dict)


def limit_rows(name: str, limit: Limit) -> list[tuple[str, str]]:
    mean, error, low, high = rounded_estimate(limit.mean, limit.error, limit.interval)
    sampling, rest = (rounded(part, limit.error) for part in (limit.sampling, limit.discretisation))
    finest = limit.levels[-1].level
    if limit.doubt:
        return [
            (name, f"{mean} ± {error} or more (the mean at {finest}; no limit shows)"),
            ("  of which", f"sampling {sampling}, discretisation at least {rest}"),
        ]
    beyond = (
        f"at order {limit.order:.2g} beyond {finest}"
        if limit.order
        else f"with no order seen up to {finest}"
    )
    return [
        (name, f"{mean} ± {error} (the equation's mean ± its whole error)"),
        ("  95% interval", f"[{low}, {high}]"),
        ("  of which", f"sampling {sampling}, discretisation {rest} {beyond}"),
    ]


@dataclass(frozen=True, repr=False)
class LimitResult(Table):
    """What `limit` returns. `mean`, `error` and `interval` are those of the first output.

    Attributes:
        cost: Of all the samples used, in the unit of the levels' costs.
        evaluated: The evaluations that this call made.
        warnings: Among them, why the accuracy was not reached, if it was not.
    """

    outputs: dict[str, Limit]
    accuracy: float | None
    budget: float | None
    cost: float
    evaluated: int
    warnings: list[str]
    provenance: Provenance

    @property
    def mean(self) -> float:
        return next(iter(self.outputs.values())).mean

    @property
    def error(self) -> float:
        return next(iter(self.outputs.values())).error

    @property
    def interval(self) -> tuple[float, float]:
        return next(iter(self.outputs.values())).interval

    def _rows(self) -> list[tuple[str, str]]:
        shown = in_short(self.outputs, 3)
        rows = [row for name in shown for row in limit_rows(name, self.outputs[name])]
        if hidden := len(self.outputs) - len(shown):
            rows.append(("not shown", f"{hidden} more components"))
        return [*rows, ("cost", f"{self.cost:.4g} {self.provenance.unit}")]
