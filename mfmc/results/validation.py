"""A validation: the measured errors of each case at each budget."""

from dataclasses import dataclass

from mfmc.results.records import Provenance
from mfmc.results.tables import Allocation, Selection, Statistics, Subset


@dataclass(frozen=True)
class Point:
    """One case at one budget. `mse` is that of `estimates` about the reference mean."""

    budget: float
    allocation: Allocation
    estimates: list[float]
    mse: float
    mse_stderr: float


@dataclass(frozen=True)
class Case:
    """A subset chosen by a rule, with a point for each budget that it can use.

    Attributes:
        subset: Its row of the subset table; None for plain Monte Carlo or if it is infeasible.
        infeasible: Why the case has no points, or empty.
        shares: Each model's part of the samples at the largest budget.
    """

    name: str
    models: list[str]
    subset: Subset | None
    infeasible: str
    points: list[Point]
    shares: list[float]


@dataclass(frozen=True)
class Reference:
    """The mean of the fine model on a stream of its own."""

    mean: float
    stderr: float
    samples: int
    method: str


@dataclass(frozen=True)
class Validation:
    """Budgets and costs are in the unit of the pilot's costs. `cost` leaves out the pilot."""

    output: str
    pilot: list[Statistics]
    pilot_samples: int
    selection: Selection
    budgets: list[float]
    replicates: int
    reference: Reference
    cases: list[Case]
    cost: float
    evaluated: int
    seconds: dict[str, float]
    warnings: list[str]
    provenance: Provenance
