"""Many solves of a study: `mfmc`'s jobs, with the study's settings and on any ranks."""

import functools
import os
from dataclasses import asdict
from typing import Any

import mfmc
from mfmc.design import tolerances
from mfmc.design.plans import SINGLE
from mfmc.design.tolerances import Tolerance
from mfmc.errors import require_positive
from mfmc.jobs.estimate.total_error import Refinement
from nlch.api.jobs import run_job, written
from nlch.api.studies import Study, checked
from nlch.problem.models import level_models
from nlch.problem.models.output_bounds import output_bounds
from nlch.result_files import absolute_folder
from nlch.study.schema.sampling import Ensemble
from nlch.study.schema.study_file import CheckedStudy

RESULT = "result.json"

_SMALL_PILOT = 20


def estimate(
    study: Study,
    budget: float | None = None,
    *,
    accuracy: float | None = None,
    tolerance: Tolerance | None = None,
    samples: int | None = None,
    method: str | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    ranks: int | None = None,
    progress: bool = True,
    command: str | None = None,
) -> mfmc.Result:
    """Estimate the mean, variance and quantiles of each output. The arguments win over the study.

    Under `mpirun` it is collective: every rank makes this call, and gets the same result or error.

    Args:
        study: From `load_study`.
        budget: Core-seconds of solves. Give at most one of this, `tolerance` and `samples`.
        accuracy: The whole error, of sampling and discretisation, to which every output's `limit`
            is to be estimated. A budget then only bounds the cost.
        tolerance: The standard error that the fine model's mean of every output must reach: a
            number, a percentage of that mean such as "1%", or a dict of these by output.
        samples: Of the fine model, for the methods `mc` and `qmc`.
        method: One of `mfmc.METHODS`.
        seed: Of the random inputs.
        out: The folder for the store and `result.json`, which `nlch estimate --out` shares. With
            none, nothing is kept.
        ranks: How many to start; by default one on each core, or those of `mpirun`.
        progress: Whether to show progress on stderr.
        command: What the report gives for repeating the run; by default, this process's own.

    Raises:
        mfmc.InputError: If the request cannot be met.
        mfmc.ComputationError: If a sample fails or the store cannot be written.
    """
    definition = checked(study)
    keys = definition.ensemble
    options = _effort(keys, budget, accuracy, tolerance, samples)
    accuracy = options.pop("accuracy")
    by_output: dict[str, list[float]] = {}
    for exceedance in keys.exceedances:
        by_output.setdefault(exceedance.output, []).extend(exceedance.above)
    name = keys.method if method is None else str(method).lower()
    options |= {
        "method": name,
        "pilot": _SMALL_PILOT if accuracy and "pilot" not in keys.model_fields_set else keys.pilot,
        "fitted": None if method and name in SINGLE else keys.fitted,
        "_thrifty": name == "auto" and "pilot" not in keys.model_fields_set,
        "quantiles": keys.quantiles,
        "on_failure": keys.on_failure,
        "bounds": output_bounds(definition.fidelities[0].problem, keys),
        "thresholds": by_output or keys.thresholds,
    }
    if accuracy:
        if reason := level_models.obstacle(definition):
            raise mfmc.InputError(
                f"an accuracy needs finer levels, and {reason}; ask for a tolerance instead"
            )
        definition = level_models.for_accuracy(definition)
    folder = absolute_folder(out)
    result = run_job(
        mfmc.estimate,
        definition,
        options,
        seed=seed,
        out=folder,
        ranks=ranks,
        progress=progress,
        command=command,
        extend=functools.partial(_levels, accuracy, name),
    )
    return written(result, as_data(result), out, folder and folder / RESULT)


def _effort(
    keys: Ensemble,
    budget: float | None,
    accuracy: float | None,
    tolerance: Tolerance | None,
    samples: int | None,
) -> dict[str, Any]:
    """A budget alone bounds the study's accuracy. Any other argument replaces all its own."""
    if accuracy is None and tolerance is None and samples is None:
        accuracy = keys.accuracy
        if budget is None and keys.tolerance:
            tolerance = keys.tolerance
        elif budget is None and (not accuracy or "budget" in keys.model_fields_set):
            budget = keys.budget
    if accuracy is not None:
        require_positive("the accuracy", accuracy)
        if tolerance is not None or samples is not None:
            raise mfmc.InputError("an accuracy goes with no tolerance and no number of samples")
    if tolerance is not None:
        tolerance = tolerances.checked(tolerance)
    return {"budget": budget, "accuracy": accuracy, "tolerance": tolerance, "samples": samples}


def _levels(accuracy: float | None, method: str, study: CheckedStudy, ranks: int) -> dict[str, Any]:
    possible = not level_models.obstacle(study) and study.ensemble.on_failure == "stop"
    if not accuracy and method != "auto":
        found = Refinement(
            "only the method auto estimates the discretisation error", possible=possible
        )
    elif study.ensemble.on_failure == "continue":
        found = Refinement('levels cannot be compared with ensemble.on_failure = "continue"')
    elif not accuracy and not study.ensemble.limit:
        found = Refinement("ensemble.limit is false", possible=possible)
    else:
        found = level_models.refinement(study, accuracy, ranks)
    if accuracy and found.absent:
        raise mfmc.InputError(f"an accuracy needs finer levels, and {found.absent}")
    return {"_refinement": found}


def as_data(result: mfmc.Result) -> dict[str, Any]:
    """For JSON, without the samples, which `nlch status --csv` exports."""
    data = asdict(result)
    for output in data["outputs"].values():
        del output["fine_values"]
    return data
