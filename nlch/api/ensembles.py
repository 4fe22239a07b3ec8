"""`estimate`: the statistics of a study's outputs, from an ensemble of solves."""

import functools
import os
from dataclasses import asdict
from typing import Any

import mfmc
from mfmc.design import tolerances
from mfmc.design.plans import SINGLE_MODEL_METHODS
from mfmc.design.tolerances import Tolerance
from mfmc.errors import require_positive
from mfmc.jobs.estimate.total_error import Refinement
from nlch.api.jobs import run_job, write_result
from nlch.api.studies import Study, unwrap_study
from nlch.problem.models import level_models
from nlch.problem.models.output_bounds import output_bounds
from nlch.result_files import absolute_folder
from nlch.study.schema.sampling import Ensemble
from nlch.study.schema.study_file import CheckedStudy

RESULT_FILE = "result.json"

_PILOT_SAMPLES_FOR_ACCURACY = 20  # The default of `ensemble.pilot` in a run for an accuracy.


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
    """Estimates the mean, variance and quantiles of each output of a study.

    The arguments override the study's `[ensemble]` keys. Under `mpirun` the call is collective:
    every rank makes it, and gets the same result or error.

    Args:
        study: From `load_study`.
        budget: Core-seconds of solves. Give at most one of this, `tolerance` and `samples`.
        accuracy: The total error, of sampling and discretisation, to which every output's
            continuum `limit` is to be estimated. A budget then only bounds the cost.
        tolerance: The standard error that the high-fidelity mean of every output must reach: a
            number, a percentage of that mean such as "1%", or a dict of these by output.
        samples: The number of high-fidelity samples, for the methods `mc` and `qmc`.
        method: One of `mfmc.METHODS`.
        seed: The seed of the random inputs.
        out: The folder for the store and `result.json`, which `nlch estimate --out` shares. With
            none, nothing is kept.
        ranks: How many MPI ranks to start; by default one on each core, or those of `mpirun`.
        progress: Whether to show progress on stderr.
        command: What the report gives for repeating the run; by default, this process's own.

    Raises:
        mfmc.InputError: If the request cannot be met.
        mfmc.ComputationError: If a sample fails or the store cannot be written.
    """
    checked = unwrap_study(study)
    keys = checked.ensemble
    options = _stopping_criteria(keys, budget, accuracy, tolerance, samples)
    accuracy = options.pop("accuracy")
    thresholds: dict[str, list[float]] = {}
    for exceedance in keys.exceedances:
        thresholds.setdefault(exceedance.output, []).extend(exceedance.above)
    default_pilot = "pilot" not in keys.model_fields_set
    method_name = keys.method if method is None else str(method).lower()
    options |= {
        "method": method_name,
        "pilot": _PILOT_SAMPLES_FOR_ACCURACY if accuracy and default_pilot else keys.pilot,
        "fitted": None if method and method_name in SINGLE_MODEL_METHODS else keys.fitted,
        "_thrifty": method_name == "auto" and default_pilot,
        "quantiles": keys.quantiles,
        "on_failure": keys.on_failure,
        "bounds": output_bounds(checked.fidelities[0].problem, keys),
        "thresholds": thresholds or keys.thresholds,
    }
    if accuracy:
        if reason := level_models.why_not_refinable(checked):
            raise mfmc.InputError(
                f"an accuracy needs finer levels, and {reason}; ask for a tolerance instead"
            )
        checked = level_models.with_cheap_surrogates(checked)
    folder = absolute_folder(out)
    result = run_job(
        mfmc.estimate,
        checked,
        options,
        seed=seed,
        out=folder,
        ranks=ranks,
        progress=progress,
        command=command,
        rank_arguments=functools.partial(_refinement_argument, accuracy, method_name),
    )
    return write_result(result, result_as_json(result), out, folder and folder / RESULT_FILE)


def _stopping_criteria(
    keys: Ensemble,
    budget: float | None,
    accuracy: float | None,
    tolerance: Tolerance | None,
    samples: int | None,
) -> dict[str, Any]:
    """The budget, accuracy, tolerance and samples of a run, from the arguments and the study.

    An accuracy, a tolerance or a number of samples replaces all of the study's criteria. A budget
    alone replaces the study's budget and tolerance, and bounds the cost of the study's accuracy.
    """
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
        tolerance = tolerances.checked_tolerance(tolerance)
    return {"budget": budget, "accuracy": accuracy, "tolerance": tolerance, "samples": samples}


def _refinement_argument(
    accuracy: float | None, method: str, study: CheckedStudy, ranks: int
) -> dict[str, Any]:
    """The argument `_refinement` of `mfmc.estimate`: the levels, or why this run has none.

    The levels estimate the discretisation error. If an `accuracy` needs them and there are none,
    `InputError` is raised.
    """
    refinable = not level_models.why_not_refinable(study) and study.ensemble.on_failure == "stop"
    if not accuracy and method != "auto":
        refinement = Refinement(
            "only the method auto estimates the discretisation error", refinable=refinable
        )
    elif study.ensemble.on_failure == "continue":
        refinement = Refinement('levels cannot be compared with ensemble.on_failure = "continue"')
    elif not accuracy and not study.ensemble.limit:
        refinement = Refinement("ensemble.limit is false", refinable=refinable)
    else:
        refinement = level_models.build_refinement(study, accuracy, ranks)
    if accuracy and refinement.no_levels_reason:
        raise mfmc.InputError(f"an accuracy needs finer levels, and {refinement.no_levels_reason}")
    return {"_refinement": refinement}


def result_as_json(result: mfmc.Result) -> dict[str, Any]:
    """A result as a dict for JSON, without the samples, which `nlch status --csv` exports."""
    data = asdict(result)
    for output in data["outputs"].values():
        del output["fine_values"]
    return data
