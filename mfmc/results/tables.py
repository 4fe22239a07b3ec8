"""What `mfmc.pilot` and `mfmc.plan` return: model statistics, subsets and sample allocations.

The symbols are those of Khodabakhshi et al., arXiv 2310.10750. Model 1 is the high-fidelity model;
σ_j, C_j and ρ_j are model j's standard deviation, cost and correlation with model 1; and B is the
budget.
"""

from dataclasses import dataclass

from mfmc.results.records import Provenance


@dataclass(frozen=True)
class Statistics:
    """One model's pilot statistics for one output.

    Attributes:
        model: The name of the model.
        correlation: ρ, its correlation with the high-fidelity model.
        cost: C, the cost of one evaluation.
        std: σ, its standard deviation.
    """

    model: str
    correlation: float
    cost: float
    std: float


@dataclass(frozen=True)
class Subset:
    """A subset of the models that is feasible for multifidelity Monte Carlo (MFMC).

    Attributes:
        models: The names of the high-fidelity model and then the surrogates, by falling ρ².
        variance_ratio: V, the variance of MFMC over that of plain Monte Carlo at the same budget.
        min_budget: B_min, the least budget at which the optimal allocation gives the high-fidelity
            model one sample.
        rank: The rank by increasing V among the listed subsets, from 1.
        budget_rank: The rank by increasing B_min among the listed subsets, from 1.
    """

    models: list[str]
    variance_ratio: float
    min_budget: float
    rank: int
    budget_rank: int


@dataclass(frozen=True)
class Allocation:
    """The sample counts and weights of a multifidelity Monte Carlo estimator at one budget.

    Attributes:
        models: The names of the models, the high-fidelity one first.
        samples: m_j, the number of samples of each model, rounded down.
        weights: α_j = ρ_j σ_1 / σ_j, the control-variate weights, with 1 for the high-fidelity
            model.
        ratios: r_j, the optimal m_j / m_1 before rounding.
        cost: The cost of these samples.
        variance: The variance of the estimator with these samples.
        theoretical_mse: σ_1² V C_1 / B, the variance before rounding, with V as in `Subset`.
        mc_variance: The variance of plain Monte Carlo at the same budget.
        below_min_budget: Whether B < B_min, so that the optimal m_1 would be less than 1.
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
    """The outcome of model selection, which `mfmc.plan` returns.

    Attributes:
        subsets: The feasible subsets by increasing variance ratio V, or the best 4096 of them.
        feasible: The number of feasible subsets.
        total: The number of subsets with the high-fidelity model and at least one surrogate.
        left_out: Why each model that is left out is of no use, or was not chosen.
        chosen: The allocation of the best or the named subset; None without a budget.
        warnings: Reasons to treat the selection with care.
    """

    subsets: list[Subset]
    feasible: int
    total: int
    left_out: dict[str, str]
    chosen: Allocation | None
    warnings: list[str]


@dataclass(frozen=True)
class PilotResult:
    """What `mfmc.pilot` returns.

    Attributes:
        tables: The statistics of all models, for each output.
        output: The name of the first output that varies.
        samples: The number of inputs in the pilot.
        cost: The cost of the pilot, in `provenance.unit`.
        evaluated: The number of evaluations that this call made, and did not find in the store.
        warnings: Reasons to treat the statistics with care.
        provenance: How the run was made.
    """

    tables: dict[str, list[Statistics]]
    output: str
    samples: int
    cost: float
    evaluated: int
    warnings: list[str]
    provenance: Provenance
