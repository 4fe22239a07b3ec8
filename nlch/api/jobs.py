"""Runs any of `mfmc`'s jobs on the models of a study, on one rank or many."""

import functools
import os
import shlex
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import mfmc
from mfmc.ensemble.identity.fingerprints import OPAQUE
from mfmc.errors import require_count
from nlch.launch.collective import collective_errors, is_root, launcher_comm, ranks_on_node
from nlch.launch.interrupts import reliable_interrupts
from nlch.launch.spawn import spawn
from nlch.problem.input_summary import file_summaries
from nlch.problem.models.fidelity_models import build_models
from nlch.resources import cores
from nlch.result_files import ResultFiles
from nlch.study.schema.study_file import CheckedStudy
from nlch.study.usercode.functions import function_digest

type RankArguments = Callable[[CheckedStudy, int], dict[str, Any]]
"""Builds further arguments of a job on each rank, from the study and the ranks per node."""


@reliable_interrupts()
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
    rank_arguments: RankArguments | None = None,
) -> T:
    """Calls one of `mfmc`'s collective functions on the study's models, and returns its result.

    Under a launcher such as `mpirun` the job runs on the launcher's ranks. Otherwise it runs on
    ranks that are started for it, or in this process if there is only one.

    Args:
        function: Such as `mfmc.estimate`. It takes the models and the inputs' distributions first.
        study: Gives the models and the distributions.
        options: The keyword arguments that are particular to `function`.
        seed: The seed of the random inputs, or None for `ensemble.seed`.
        out: The folder of the sample store, or None to keep nothing.
        ranks: The number of ranks, or None for the launcher's or one on each core.
        progress: Whether to show the input files and the progress on stderr.
        command: The command that repeats the run, or None for this process's own.
        rank_arguments: Builds further keyword arguments on each rank.
    """
    if ranks is not None:
        require_count("the number of ranks", ranks, 1)
    options = options | {
        "seed": study.ensemble.seed if seed is None else seed,
        "out": out,
        "study": study.record(),
        "command": command or _process_command(function.__name__),
        "progress": progress,
    }
    if progress and (fine := study.fidelities[0].problem):
        for key, line in file_summaries(fine, study.folder).items():
            if is_root():
                print(f"{key}  {line}", file=sys.stderr)
    job = functools.partial(_run_on_rank, function, study, options, rank_arguments)
    comm, ranks = launcher_comm(ranks), ranks or cores()
    if comm or ranks == 1:
        return job(comm)
    build_models(study, ranks=ranks)  # Raises for a faulty study before any rank starts.
    return spawn(job, ranks)


def _process_command(call: str) -> str:
    """The command line of this process, or in a notebook the name of the `nlch` function `call`."""
    return (
        f"nlch.{call}, in a notebook" if "ipykernel" in sys.modules else shlex.join(sys.orig_argv)
    )


def _require_same_study(comm: Any, study: CheckedStudy, options: dict[str, Any]) -> None:
    """Raises `InputError` unless all ranks have the same study, seed and functions. Collective.

    Samples of different models would otherwise be stored as those of one.
    """
    digests = [function_digest(name, study.folder, "") for name in study.given_functions()]
    mine = [study.record(), options["seed"], [d for d in digests if not d.startswith(OPAQUE)]]
    if any(theirs != mine for theirs in comm.allgather(mine)):
        raise mfmc.InputError(
            "the ranks were given different studies, seeds or functions, but they share one "
            "estimate; make nothing in them depend on the rank"
        )


def _run_on_rank[T](
    function: Callable[..., T],
    study: CheckedStudy,
    options: dict[str, Any],
    rank_arguments: RankArguments | None,
    comm: Any,
) -> T:
    """Builds the models on this rank and calls `function`. Collective, unless `comm` is None."""
    ranks_per_node = max(comm.allgather(ranks_on_node(comm))) if comm else 1
    with collective_errors(comm):
        models, inputs = build_models(study, ranks=ranks_per_node)
        extra = rank_arguments(study, ranks_per_node) if rank_arguments else {}
    if comm:
        _require_same_study(comm, study, options)
    return function(models, inputs, **options, **extra, comm=comm)


def write_result[T: (mfmc.Result, mfmc.Sensitivity)](
    result: T, data: dict[str, Any], out: str | os.PathLike[str] | None, path: Path | None
) -> T:
    """Writes a result's JSON `data` to `path`, if there is one, and returns the result.

    A failed write, as on a full disk, only adds a warning to the result. `out` is the folder as the
    user named it, and appears so in the file.
    """
    if not path or not is_root():
        return result
    messages: list[str]
    command = "estimate" if isinstance(result, mfmc.Result) else "sensitivity"
    try:
        with ResultFiles(path.parent, command) as files:
            shown = Path(out or "", files.path(path.name).name)
            files.write_json(path.name, data | {"files": [str(shown)]})
        messages = files.warnings
    except OSError as error:
        messages = [f"{path.name} was not written: {error}"]
    return replace(result, warnings=[*result.warnings, *messages]) if messages else result
