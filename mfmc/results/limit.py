"""The continuum limit of a mean, extrapolated from ever finer levels, and its printed table."""

from dataclasses import dataclass, field

from mfmc.results.curves import thin_long_curves
from mfmc.results.formatting import Table, rounded, rounded_estimate
from mfmc.results.records import Provenance


@dataclass(frozen=True)
class Rung:
    """The sampled difference between one level and the next coarser level.

    Attributes:
        level: The name of the finer level.
        samples: The number of inputs on which both levels were evaluated.
        cost: The cost of one evaluation of the finer level.
        difference: The mean of the finer level minus the coarser.
        stderr: The standard error of `difference`.
    """

    level: str
    samples: int
    cost: float
    difference: float
    stderr: float


@dataclass(frozen=True)
class Limit:
    """One output's mean, extrapolated to zero discretisation error: its continuum limit.

    Attributes:
        mean: The estimate of the limit.
        error: The total root-mean-square error of `mean`.
        interval: The 95% interval of `mean`.
        sampling, discretisation: The two parts of `error`, which add in quadrature.
        order: The measured order of convergence of the last levels, or None if none was measured.
        doubt: Why the levels give no limit, or "" if they give one. Without a limit, `mean` is the
            finest level's, and the true error may exceed `error`.
        levels: The differences between successive levels, coarsest first.
        sources: `discretisation` split by source, such as the step and the mesh, where known.
        fine_error: The limit minus the high-fidelity model's mean, roughly split by the same
            sources.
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
    """The table rows for the limit of the output `name`: its value, interval and error parts."""
    mean, error, low, high = rounded_estimate(limit.mean, limit.error, limit.interval)
    sampling, discretisation = (
        rounded(part, limit.error) for part in (limit.sampling, limit.discretisation)
    )
    finest = limit.levels[-1].level
    if limit.doubt:
        return [
            (name, f"{mean} ± {error} or more (the mean at {finest}; no limit shows)"),
            ("  of which", f"sampling {sampling}, discretisation at least {discretisation}"),
        ]
    order_text = (
        f"at order {limit.order:.2g} beyond {finest}"
        if limit.order
        else f"with no order seen up to {finest}"
    )
    return [
        (name, f"{mean} ± {error} (the equation's mean ± its whole error)"),
        ("  95% interval", f"[{low}, {high}]"),
        ("  of which", f"sampling {sampling}, discretisation {discretisation} {order_text}"),
    ]


@dataclass(frozen=True, repr=False)
class LimitResult(Table):
    """What `mfmc.limit` returns. `mean`, `error` and `interval` are those of the first output.

    Attributes:
        outputs: The limit of each output, by name.
        accuracy: The total error that was asked for, if any.
        budget: The cost that was allowed, if any.
        cost: The cost of all the samples used, in the unit of the levels' costs.
        evaluated: The number of evaluations that this call made, and did not find in the store.
        warnings: Any warnings, among them why the accuracy was not reached, if it was not.
        provenance: How the run was made.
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
        shown = thin_long_curves(self.outputs, 3)
        rows = [row for name in shown for row in limit_rows(name, self.outputs[name])]
        if hidden := len(self.outputs) - len(shown):
            rows.append(("not shown", f"{hidden} more components"))
        return [*rows, ("cost", f"{self.cost:.4g} {self.provenance.unit}")]
