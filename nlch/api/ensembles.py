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
from mfmc.design.plans import SINGLE
from mfmc.errors import require_count
from nlch.api.studies import Study, checked
from nlch.files import write_json
from nlch.launch.spawn import cores, spawn
from nlch.launch.world import on_this_node, outer_world, speaks, together
from nlch.problem.models import build_models
from nlch.study.schema import CheckedStudy

RESULT = "result.json"


def estimate(
    study: Study,
    budget: float | None = None,
    *,
    tolerance: float | None = None,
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
        tolerance: The standard error that the mean of every output must reach.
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
    options: dict[str, Any] = {"budget": budget, "tolerance": tolerance, "samples": samples}
    if all(value is None for value in options.values()):
        options = {"tolerance": keys.tolerance} if keys.tolerance else {"budget": keys.budget}
    by_output: dict[str, list[float]] = {}
    for exceedance in keys.exceedances:
        by_output.setdefault(exceedance.output, []).extend(exceedance.above)
    name = keys.method if method is None else str(method).lower()
    options |= {
        "method": name,
        "pilot": keys.pilot,
        "fitted": None if method and name in SINGLE else keys.fitted,
        "quantiles": keys.quantiles,
        "thresholds": by_output or keys.thresholds,
    }
    folder = None if out is None else Path(out).absolute()
    result = run_job(
        mfmc.estimate,
        checked(study),
        options,
        seed=seed,
        out=folder,
        ranks=ranks,
        progress=progress,
        command=command,
    )
    if folder and speaks():
        try:
            write_json(folder / RESULT, as_data(result) | {"files": [str(Path(out or "", RESULT))]})
        except OSError as error:  # A full disk must not cost the answer.
            return replace(
                result, warnings=[*result.warnings, f"{RESULT} was not written: {error}"]
            )
    return result


def as_data(result: mfmc.Result) -> dict[str, Any]:
    """For JSON, without the samples, which `nlch status --csv` exports."""
    data = asdict(result)
    for output in data["outputs"].values():
        del output["fine_values"]
    return data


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
) -> T:
    """Call one of `mfmc`'s collective functions, with its own `options`, on the study's models."""
    if ranks is not None:
        require_count("the number of ranks", ranks, 1)
    options = options | {
        "seed": study.ensemble.seed if seed is None else seed,
        "out": out,
        "study": study.record(),
        "command": command or shlex.join(sys.orig_argv),
        "progress": progress,
    }
    job = functools.partial(_on_each_rank, function, study, options)
    comm, ranks = outer_world(ranks), ranks or cores()
    if comm or ranks == 1:
        return job(comm)
    build_models(study, ranks=ranks)  # What is wrong with the study shows before any rank starts.
    return spawn(job, ranks)


def _on_each_rank[T](
    function: Callable[..., T], study: CheckedStudy, options: dict[str, Any], comm: Any
) -> T:
    sharing = on_this_node(comm) if comm else 1
    with together(comm):
        models, inputs = build_models(study, ranks=sharing)
    return function(models, inputs, **options, comm=comm)
