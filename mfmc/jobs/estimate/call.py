"""`mfmc.estimate`: checks the arguments, and runs the stages of an estimate in order."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from mfmc.design import tolerances
from mfmc.design.plans import METHODS, SINGLE_MODEL_METHODS, require_budget
from mfmc.design.tolerances import Tolerance
from mfmc.ensemble.evaluation.sampler import Sampler
from mfmc.ensemble.evaluation.session import Session
from mfmc.errors import InputError, require_count, require_positive
from mfmc.inputs.laws import Laws
from mfmc.inputs.streams import SCRAMBLINGS
from mfmc.jobs.estimate.stages import EstimateRun, Request
from mfmc.jobs.estimate.summary import Thresholds, summarise
from mfmc.jobs.estimate.tolerance import reach_tolerance
from mfmc.jobs.estimate.total_error import Refinement, TotalError
from mfmc.jobs.failures import Bounds, checked_bounds, failure_options, with_failures
from mfmc.jobs.pilot import DEFAULT_PILOT_SAMPLES, require_pilot
from mfmc.model import Models, as_models
from mfmc.results.estimate import Result

DEFAULT_QUANTILES = (0.05, 0.5, 0.95)  # The default probabilities of the quantiles.


def estimate(
    models: Models,
    inputs: Laws,
    budget: float | None = None,
    *,
    tolerance: Tolerance | None = None,
    samples: int | None = None,
    method: str = "auto",
    pilot: int = DEFAULT_PILOT_SAMPLES,
    fitted: bool | None = None,
    quantiles: Sequence[float] = DEFAULT_QUANTILES,
    thresholds: Thresholds = (),
    on_failure: str = "stop",
    bounds: Bounds | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    study: Mapping[str, Any] | None = None,
    command: str | None = None,
    progress: bool = False,
    comm: Any = None,
    _refinement: Refinement | None = None,
    _thrifty: bool = False,
) -> Result:
    """Estimate the mean, variance and quantiles of each output of the first model.

    Collective: under `mpirun` every rank makes this call, and gets the same result or error.

    Args:
        models: `Model`s or bare callables, the fine (high-fidelity) one first.
        inputs: Frozen `scipy.stats` laws, in a list or by name. They are independent, but for
            those from `correlated` and `sampled`.
        budget: Core-seconds of evaluations, or the unit of the models' own costs. The pilot is
            extra. Give this, `tolerance` or `samples`.
        tolerance: The standard error that the mean of every output must reach: a number, or a
            percentage of that mean such as "1%". In a dict these hold for the named outputs only,
            and a vector's name stands for all its components.
        samples: The number of samples of the fine model, for the methods `mc` and `qmc`.
        method: One of `METHODS`.
        pilot: Evaluations of each model from which to plan.
        fitted: Whether to add a fitted surrogate. By default only `auto` does.
        quantiles: The probabilities of the quantiles to estimate.
        thresholds: Values whose probability of being exceeded is estimated: a list for all outputs,
            or lists by output.
        on_failure: What to do if the fine model fails on a sample: `stop`, or `continue` to
            statistics that are conditional on its success.
        bounds: (low, high) by output, for a mean that holds whatever the failed values were.
        seed: The seed of all random inputs.
        out: The folder of the store. With one, the same call resumes, and others reuse samples.
        study: Plain data to keep with the result, as is `command`.
        progress: Whether to show progress on stderr.
        comm: An mpi4py communicator. By default the world, if there is one.
        _refinement: Internal. The levels from which to estimate the discretisation error.
        _thrifty: Internal. Whether the pilot drops poor surrogates early, and fits the budget.

    Raises:
        InputError: If the request cannot be met.
        ComputationError: If a sample fails or the store cannot be written.
    """
    pool = as_models(models)
    failure_option, output_bounds = failure_options(on_failure), checked_bounds(bounds)
    refinement = _refinement or Refinement()
    accuracy = refinement.accuracy
    request = _checked_request(method, budget, tolerance, samples, pilot, fitted, accuracy)
    if request.budget and pool[0].cost:
        require_budget(method, request.budget, pool[0].name, pool[0].cost)
    probabilities = _checked_numbers("quantiles", quantiles, 0, 1)
    threshold_values: Thresholds
    if isinstance(thresholds, Mapping):
        threshold_values = {
            name: _checked_numbers("thresholds", given) for name, given in thresholds.items()
        }
    else:
        threshold_values = _checked_numbers("thresholds", thresholds)

    def job(sampler: Sampler) -> Result:
        total_error = TotalError(sampler, refinement)
        named = set(threshold_values) if isinstance(threshold_values, Mapping) else set()
        if accuracy:
            run = EstimateRun(sampler, total_error.reach_accuracy(request), named)
        else:
            run = EstimateRun(
                sampler, request, named, refinement.initial_solves, screen_pilot=_thrifty
            )
        if run.plan.reserved:
            total_error.estimate_bias(run.plan.reserved)
        if targets := run.targets:
            run.announce_effort(run.plan)
            reach_tolerance(run, targets)
        else:
            run.sample()
        result = summarise(run, probabilities, threshold_values)
        result = with_failures(result, sampler, output_bounds)
        return total_error.add_limits(result, run, request.budget) if _refinement else result

    spare = refinement.models
    session = Session(pool + spare, inputs, seed, out, study, command, progress, comm, len(spare))
    options = asdict(request) | ({"accuracy": accuracy} if accuracy else {})
    return session.run("estimate", options | failure_option, job)


def _checked_request(
    method: str,
    budget: float | None,
    tolerance: Tolerance | None,
    samples: int | None,
    pilot: int,
    fitted: bool | None,
    accuracy: float | None,
) -> Request:
    """The arguments that decide the plan, in canonical form. Raises `InputError` for bad ones."""
    if method not in METHODS:
        raise InputError(f"there is no method {method!r}; there are {', '.join(METHODS)}")
    if accuracy is None and sum(given is None for given in (budget, tolerance, samples)) != 2:
        raise InputError("give exactly one of a budget, a tolerance and a number of samples")
    if budget is not None:
        require_positive("the budget", budget)
    if samples is not None:
        if method not in SINGLE_MODEL_METHODS:
            raise InputError(f"a number of samples needs the method mc or qmc, not {method}")
        require_count("the number of samples, for an error to be known,", samples, 2)
        if method == "qmc" and samples % SCRAMBLINGS:
            raise InputError(f"qmc takes a multiple of {SCRAMBLINGS} samples, not {samples}")
    require_pilot(pilot)
    if fitted and method in SINGLE_MODEL_METHODS:
        raise InputError(f"the method {method} uses no surrogate, so none can be fitted")
    return Request(
        method,
        None if budget is None else float(budget),
        None if tolerance is None else tolerances.checked_tolerance(tolerance),
        None if samples is None else int(samples),
        int(pilot),
        method == "auto" if fitted is None else bool(fitted),
    )


def _checked_numbers(
    what: str, given: Any, low: float = -math.inf, high: float = math.inf
) -> list[float]:
    """`given` as floats strictly between `low` and `high`, or an `InputError` about `what`."""
    try:
        numbers = [float(number) for number in given]
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of numbers, not {given!r}") from None
    for number in numbers:
        if not low < number < high:
            raise InputError(f"{what} must be > {low:g} and < {high:g}, not {number:g}")
    return numbers
