"""Many solves of a study: `mfmc`'s jobs, with the study's settings and on any ranks."""

import functools
import os
import shlex
import sys
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import mfmc
from mfmc.design import tolerances
from mfmc.design.plans import SINGLE
from mfmc.design.tolerances import Tolerance
from mfmc.ensemble.identity.fingerprints import OPAQUE
from mfmc.errors import require_count, require_positive
from mfmc.jobs.estimate.total_error import Refinement
from nlch.api.studies import Study, checked
from nlch.launch.interrupts import keeping_interrupts
from nlch.launch.spawn import cores, spawn
from nlch.launch.world import on_this_node, outer_world, speaks, together
from nlch.problem.input_summary import what_is_read
from nlch.problem.models import level_models
from nlch.problem.models.fidelity_models import build_models
from nlch.problem.models.output_bounds import output_bounds
from nlch.result_files import write_json
from nlch.study.schema.sampling import Ensemble
from nlch.study.schema.study_file import CheckedStudy
from nlch.study.usercode.functions import function_digest

RESULT = "result.json"

_SMALL_PILOT = 20

type Extend = Callable[[CheckedStudy, int], dict[str, Any]]
"""Gives the arguments that each rank builds for itself, from the study and the ranks to a node."""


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
    keys = checked(study).ensemble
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
        "bounds": output_bounds(checked(study).fidelities[0].problem, keys),
        "thresholds": by_output or keys.thresholds,
    }
    definition = checked(study)
    if accuracy:
        if reason := level_models.obstacle(definition):
            raise mfmc.InputError(
                f"an accuracy needs finer levels, and {reason}; ask for a tolerance instead"
            )
        definition = level_models.for_accuracy(definition)
    folder = None if out is None else Path(out).expanduser().absolute()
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


def written[T: (mfmc.Result, mfmc.Sensitivity)](
    result: T, data: dict[str, Any], out: str | os.PathLike[str] | None, path: Path | None
) -> T:
    """The result, once its `data` are in the file. A full disk must not cost the answer."""
    if path and speaks():
        try:
            write_json(path, data | {"files": [str(Path(out or "", path.name))]})
        except OSError as error:
            lost = f"{path.name} was not written: {error}"
            return replace(result, warnings=[*result.warnings, lost])
    return result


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


@keeping_interrupts()
def run_job[T](
    function: Callable[..., T],
    study: CheckedStudy,
    options: dict[str, Any],
    *,
    seed: int | None,
    out: Path | None,
    ranks: int | None,
    progress: bool,
    command: str | None,
    extend: Extend | None = None,
) -> T:
    """Call one of `mfmc`'s collective functions, with its own `options`, on the study's models."""
    if ranks is not None:
        require_count("the number of ranks", ranks, 1)
    options = options | {
        "seed": study.ensemble.seed if seed is None else seed,
        "out": out,
        "study": study.record(),
        "command": command or _own_command(function.__name__),
        "progress": progress,
    }
    if progress and (fine := study.fidelities[0].problem):
        for key, line in what_is_read(fine, study.folder).items():
            if speaks():
                print(f"{key}  {line}", file=sys.stderr)
    job = functools.partial(_on_each_rank, function, study, options, extend)
    comm, ranks = outer_world(ranks), ranks or cores()
    if comm or ranks == 1:
        return job(comm)
    build_models(study, ranks=ranks)  # What is wrong with the study shows before any rank starts.
    return spawn(job, ranks)


def _own_command(call: str) -> str:
    return (
        f"nlch.{call}, in a notebook" if "ipykernel" in sys.modules else shlex.join(sys.orig_argv)
    )


def _require_one_study(comm: Any, study: CheckedStudy, options: dict[str, Any]) -> None:
    """Collective. Samples of different models would otherwise be stored as those of one."""
    digests = [function_digest(name, study.folder, "") for name in study.given_functions()]
    mine = [study.record(), options["seed"], [d for d in digests if not d.startswith(OPAQUE)]]
    if any(theirs != mine for theirs in comm.allgather(mine)):
        raise mfmc.InputError(
            "the ranks were given different studies, seeds or functions, but they share one "
            "estimate; make nothing in them depend on the rank"
        )


def _on_each_rank[T](
    function: Callable[..., T],
    study: CheckedStudy,
    options: dict[str, Any],
    extend: Extend | None,
    comm: Any,
) -> T:
    sharing = max(comm.allgather(on_this_node(comm))) if comm else 1
    with together(comm):
        models, inputs = build_models(study, ranks=sharing)
        more = extend(study, sharing) if extend else {}
    if comm:
        _require_one_study(comm, study, options)
    return function(models, inputs, **options, **more, comm=comm)
