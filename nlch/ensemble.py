"""What `pilot`, `estimate` and `validate` share: from a command line to a call on every rank."""

import argparse
import importlib
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nlch import launch
from nlch.models import build_models
from nlch.single import stdout_to_stderr
from nlch.study import Study, load_study


def folder_of(args: argparse.Namespace) -> Path:
    return args.out or Path("results") / args.command


def report(args: argparse.Namespace) -> str:
    """Write the report of the command's folder, and return its path."""
    from nlch.report import write_report  # Only one rank needs Matplotlib.

    return str(write_report(folder_of(args)))


def run_ensemble[T](
    args: argparse.Namespace,
    function: Callable[..., T],
    arrange: Callable[[Study], tuple[Study, dict[str, Any]]],
) -> T | None:
    """Call one of `mfmc`'s collective functions. Only the process that is to report gets a result.

    `arrange` gives the study to run and the function's own arguments.
    """
    comm = launch.outer_world(args.ranks)
    ranks = _on_this_node(comm) if comm else args.ranks or launch.cores()
    with launch.together(comm), stdout_to_stderr():
        study, options = arrange(load_study(args.study, args.set))
        models, inputs = build_models(study, ranks=ranks)
    if comm is None and ranks > 1:
        launch.relaunch(args.argv, ranks)
        return None
    if comm and any(fidelity.problem for fidelity in study.fidelities):
        # Starting PETSc is collective, so it cannot wait for each rank's own `prepare`.
        with launch.together(comm), stdout_to_stderr():
            importlib.import_module("nlch.solver")
    with launch.told_once(comm), stdout_to_stderr():
        result = function(
            models,
            inputs,
            **options,
            seed=study.ensemble.seed if args.seed is None else args.seed,
            out=folder_of(args),
            study=study.record(),
            command=shlex.join(["nlch", *args.argv]),
            progress=True,
            comm=comm,
        )
    return None if comm and comm.rank > 0 else result


def _on_this_node(comm: Any) -> int:
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    try:
        return node.size
    finally:
        node.Free()
