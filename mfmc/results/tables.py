"""The paper's tables: the statistics of models, their subsets, and an allocation."""

from dataclasses import dataclass

from mfmc.results.records import Provenance


@dataclass(frozen=True)
class Statistics:
    """One model's correlation with the fine model, its cost and its standard deviation."""

    model: str
    correlation: float
    cost: float
    std: float


@dataclass(frozen=True)
class Subset:
    """A feasible subset, with V, B_min and its ranks by each among those listed."""

    models: list[str]
    variance_ratio: float
    min_budget: float
    rank: int
    budget_rank: int


@dataclass(frozen=True)
class Allocation:
    """An MFMC estimator.

    Attributes:
        samples: m, rounded down.
        weights: α, with 1 for the fine model.
        ratios: r, the optimal m_j / m_1.
        variance: Of the estimator with these samples.
        theoretical_mse: σ_1² V C_1 / B, the variance before rounding.
        mc_variance: Of plain Monte Carlo at the same budget.
    """

    models: list[str]
    samples: list[int]
    weights: list[float]
    ratios: list[float]
    cost: float
    variance: float
    theoretical_mse: float
    mc_variance: float
    below_min_budget: bool


@dataclass(frozen=True)
class Selection:
    """`subsets` holds the `feasible` ones by rising V, or the best 4096 of them."""

    subsets: list[Subset]
    feasible: int
    total: int
    left_out: dict[str, str]
    chosen: Allocation | None
    warnings: list[str]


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
