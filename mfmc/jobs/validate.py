"""`mfmc.validate`: compares the measured mean squared error of MFMC with its theoretical value.

This is the study of section 4 of Khodabakhshi et al., arXiv 2310.10750. Each case, a subset of the
models, is run at several budgets on independent replicates, and compared with a reference mean.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mfmc.design import allocation
from mfmc.design.validation_cases import case_allocations, choose_cases, replicate_counts
from mfmc.ensemble.evaluation.sampler import Sampler, SampleRequest
from mfmc.ensemble.evaluation.session import Session
from mfmc.errors import InputError, require_count, require_positive
from mfmc.inference.means import Samples
from mfmc.inference.replicates import measure_mse, validation_warnings
from mfmc.inputs.laws import Laws
from mfmc.inputs.streams import SCRAMBLINGS, Stream
from mfmc.jobs.pilot import DEFAULT_PILOT_SAMPLES, require_pilot, run_pilot
from mfmc.model import Models, as_models
from mfmc.results.tables import Statistics
from mfmc.results.validation import Case, Reference, Validation

DEFAULT_REPLICATES, DEFAULT_BUDGET_COUNT = (
    10,
    8,
)  # The default numbers of replicates and budgets, as in the paper.

_PAPER_SMALLEST_BUDGET = 1000 / 63.089  # The paper's smallest budget, in high-fidelity solves.
_REFERENCE_SHARE = 0.2  # The share of the total cost that goes to the reference mean.


@dataclass(frozen=True)
class _StudySize:
    """The arguments of `validate` that size the study. Names and values identify a stored run."""

    total: float
    replicates: int
    budgets: int
    smallest: float
    largest: float | None
    reference: int | None
    reference_method: str
    pilot: int


def validate(
    models: Models,
    inputs: Laws,
    total: float,
    *,
    cases: Mapping[str, Sequence[str]] | None = None,
    replicates: int = DEFAULT_REPLICATES,
    budgets: int = DEFAULT_BUDGET_COUNT,
    smallest: float = _PAPER_SMALLEST_BUDGET,
    largest: float | None = None,
    reference: int | None = None,
    reference_method: str = "qmc",
    pilot: int = DEFAULT_PILOT_SAMPLES,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    study: Mapping[str, Any] | None = None,
    command: str | None = None,
    progress: bool = False,
    comm: Any = None,
) -> Validation:
    """Measure the mean squared error of MFMC for several subsets of the models and several budgets.

    The cases are the subsets with the least and next least variance V and with the least minimum
    budget B_min, then `cases`, then plain Monte Carlo. All cases and budgets of one replicate share
    their inputs. Only the first output that varies is studied. The call is collective.

    Args:
        total: The cost of the study. It sets `largest` and `reference` where they are not given.
        cases: Further subsets to compare, each a list of model names under a name of its own.
        replicates: The number of independent estimates for each case and budget.
        budgets: The number of budgets, which are evenly spaced in their logarithm.
        smallest: The smallest budget, in solves of the fine (high-fidelity) model.
        largest: The largest budget, in the same unit.
        reference: The number of samples of the fine model for the reference mean.
        reference_method: The method for the reference mean, `mc` or `qmc`.

    See `estimate` for the other arguments.
    """
    pool = as_models(models)
    size = _StudySize(
        total, replicates, budgets, smallest, largest, reference, reference_method, pilot
    )
    _check_size(size)
    named = {name: list(subset) for name, subset in (cases or {}).items()}
    session = Session(pool, inputs, seed, out, study, command, progress, comm)
    options = asdict(size) | {"cases": named}
    return session.run("validation", options, lambda sampler: _validate(sampler, size, named))


def _check_size(size: _StudySize) -> None:
    """Raise `InputError` if any of the numbers that size the study is out of range."""
    require_positive("the total cost", size.total)
    require_positive("the smallest budget", size.smallest)
    require_count("the number of replicates", size.replicates, 2)
    require_count("the number of budgets", size.budgets, 2)
    require_pilot(size.pilot)
    if size.smallest < 1:
        raise InputError(f"the smallest budget must be ≥ 1 fine solve, not {size.smallest}")
    if size.largest is not None and not size.smallest < size.largest < np.inf:
        raise InputError(
            f"the largest budget must be > the smallest, {size.smallest}, not {size.largest}"
        )
    if size.reference is not None:
        require_count("the number of reference samples", size.reference, SCRAMBLINGS)
    if size.reference_method not in ("mc", "qmc"):
        raise InputError(f"the reference method must be mc or qmc, not {size.reference_method!r}")


def _budgets_and_reference_count(
    table: list[Statistics], cases: list[Case], size: _StudySize
) -> tuple[list[float], int]:
    """The budgets to compare, in the unit of the costs, and the number of reference samples.

    Where the user has not given them, both are chosen so that the study costs about its total.
    """
    fine, largest = table[0].cost, size.largest
    if largest is None:
        # Far above B_min, the cost of a replicate is proportional to the budget.
        counts = replicate_counts(table, cases, [1e9 * fine])
        cost_per_fine_solve = float(np.dot(counts, [row.cost for row in table])) / 1e9
        largest = (1 - _REFERENCE_SHARE) * size.total / (size.replicates * cost_per_fine_solve)
        if largest < 2 * size.smallest:
            raise allocation.budget_too_small(
                size.total, size.total * 2 * size.smallest / largest, "a validation"
            )
    reference = size.reference or max(int(_REFERENCE_SHARE * size.total / fine), SCRAMBLINGS)
    if size.reference_method == "qmc":
        reference -= reference % SCRAMBLINGS
    return (fine * np.geomspace(size.smallest, largest, size.budgets)).tolist(), reference


def _validate(sampler: Sampler, size: _StudySize, named: Mapping[str, list[str]]) -> Validation:
    """Run the pilot, the reference and the replicates on rank 0, and measure each case's errors."""
    names = [model.name for model in sampler.models]
    pilot = run_pilot(sampler, [size.pilot] * len(names))
    output, moments = pilot.outputs[pilot.leading], pilot.moments(pilot.leading)
    table = moments.table(names, pilot.costs)
    selection = allocation.plan(table)
    cases = choose_cases(table, selection, named)
    budgets, count = sampler.stored_plan() or _budgets_and_reference_count(table, cases, size)
    sampler.store_plan([budgets, count])

    counts = replicate_counts(table, cases, budgets)
    replicates = [
        [SampleRequest(k, Stream(f"replicate {r + 1}"), n) for k, n in enumerate(counts) if n]
        for r in range(size.replicates)
    ]
    reference_request = SampleRequest(0, Stream("reference", size.reference_method == "qmc"), count)
    requests = [reference_request, *(request for replicate in replicates for request in replicate)]
    sampler.fill("sampling", requests, pilot.costs)

    def values(request: SampleRequest) -> np.ndarray:
        return sampler.values(request, pilot.outputs)[:, pilot.leading]

    fine = Samples(((0,),), (values(reference_request)[:, None],), reference_request.stream.sobol)
    mean = fine.mean(np.ones((1, 1)))
    reference = Reference(mean.value, mean.stderr, count, size.reference_method)
    data = [{request.model: values(request) for request in replicate} for replicate in replicates]
    for i, case in enumerate(cases):
        pairs = case_allocations(table, case, budgets).items()
        points = [measure_mse(*pair, names, pilot, data, reference) for pair in pairs]
        last = points[-1].allocation.samples if points else []
        reason = case.infeasible or ("" if points else "it needs more than the largest budget")
        shares = [n / sum(last) for n in last]
        cases[i] = replace(case, points=points, shares=shares, infeasible=reason)
    return Validation(
        output=output,
        pilot=table,
        pilot_samples=int(size.pilot),
        selection=selection,
        budgets=budgets,
        replicates=int(size.replicates),
        reference=reference,
        cases=cases,
        cost=sum(request.count * pilot.costs[request.model] for request in requests),
        evaluated=sampler.evaluated,
        seconds={stage: sampler.seconds[stage] for stage in ("setup", "pilot", "sampling")},
        warnings=[*sampler.warnings(), *selection.warnings, *validation_warnings(cases, reference)],
        provenance=sampler.provenance,
    )
