"""Running any of `mfmc`'s jobs on the models of a study."""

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
from nlch.launch.interrupts import keeping_interrupts
from nlch.launch.spawn import cores, spawn
from nlch.launch.world import on_this_node, outer_world, speaks, together
from nlch.problem.input_summary import what_is_read
from nlch.problem.models.fidelity_models import build_models
from nlch.result_files import write_json
from nlch.study.schema.study_file import CheckedStudy
from nlch.study.usercode.functions import function_digest

type Extend = Callable[[CheckedStudy, int], dict[str, Any]]
"""Gives the arguments that each rank builds for itself, from the study and the ranks to a node."""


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
