"""The result of `mfmc.validate`: the measured error of each estimator at each budget.

This is the study of section 4 of Khodabakhshi et al., arXiv 2310.10750.
"""

from dataclasses import dataclass

from mfmc.results.records import Provenance
from mfmc.results.tables import Allocation, Selection, Statistics, Subset


@dataclass(frozen=True)
class Point:
    """The measured error of one case at one budget.

    Attributes:
        budget: The budget of one replicate's estimate.
        allocation: The sample counts and weights at that budget, with the predicted variance.
        estimates: The estimate of each independent replicate.
        mse: The mean squared error of `estimates` about the reference mean.
        mse_stderr: The standard error of `mse`.
    """

    budget: float
    allocation: Allocation
    estimates: list[float]
    mse: float
    mse_stderr: float


@dataclass(frozen=True)
class Case:
    """One estimator in the comparison: a subset of the models, chosen by a rule or by the user.

    Attributes:
        name: The label of the case.
        models: The names of its models, the high-fidelity one first.
        subset: Its row of the subset table; None for plain Monte Carlo or if it is infeasible.
        infeasible: Why the case has no points, or "" if it has some.
        points: Its measured error at each budget that it can use, by increasing budget.
        shares: Each model's fraction of the samples at the largest budget.
    """

    name: str
    models: list[str]
    subset: Subset | None
    infeasible: str
    points: list[Point]
    shares: list[float]


@dataclass(frozen=True)
class Reference:
    """The estimate that stands for the true mean: the high-fidelity model on independent inputs.

    `samples` is the number of those inputs, and `method` is "mc" or "qmc".
    """

    mean: float
    stderr: float
    samples: int
    method: str


@dataclass(frozen=True)
class Validation:
    """What `mfmc.validate` returns. Budgets and costs are in the unit of the pilot's costs.

    Attributes:
        output: The name of the output that was studied, which is the first that varies.
        pilot: The pilot's statistics of each model for that output.
        pilot_samples: The number of inputs in the pilot.
        selection: The feasible subsets of the models.
        budgets: The budgets at which the cases were compared, in increasing order.
        replicates: The number of independent estimates of each case at each budget.
        reference: The mean about which the errors are measured.
        cases: The estimators that were compared, with their measured errors.
        cost: The cost of the replicates and the reference. The pilot is extra.
        evaluated: The number of evaluations that this call made, those of the pilot included.
        seconds: This call's wall time for `setup`, `pilot` and `sampling`.
        warnings: Reasons to treat the result with care.
        provenance: How the run was made.
    """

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
