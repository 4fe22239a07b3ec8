"""`nlch solve`: one solve, its outputs, its fields for ParaView, and a picture."""

import argparse
import contextlib
import math
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mfmc import ComputationError, InputError
from mfmc.model import named_outputs
from mfmc.ranks import abort
from mfmc.text import columns
from nlch import launch, memory, terminal
from nlch.folders import make_folder
from nlch.single import Recording, choose_theta, record, stdout_to_stderr
from nlch.study import Fidelity, Problem, Study, load_study
from nlch.study.functions import load_function


def run(args: argparse.Namespace) -> None:
    comm = launch.outer_world(args.ranks)
    with launch.together(comm):
        study = load_study(args.study, args.set)
        fidelity = _choose_fidelity(study, args.fidelity)
        theta = choose_theta(study, args.theta, args.seed)
        ranks = comm.size if comm else args.ranks or 1
        if ranks > 1 and not fidelity.problem:
            raise InputError(f"{fidelity.name} is a Python function, which runs on one rank")
    result: dict[str, Any] = {
        "fidelity": fidelity.name,
        "theta": dict(zip(study.inputs, theta.tolist(), strict=True)),
        "warnings": _outside_their_laws(study, theta) if args.theta else [],
    }
    if fidelity.problem is None:
        with stdout_to_stderr():
            result |= _call_function(study, fidelity, theta)
        terminal.show(result, _describe(result), as_json=args.json)
        return
    if comm is None and ranks > 1:
        memory.require(memory.box_bytes(fidelity.problem, reference=True) / ranks, ranks=ranks)
        launch.relaunch(args.argv, ranks)
        return

    out = args.out or Path("results/solve")
    with launch.told_once(comm), stdout_to_stderr():
        recording = _solve(fidelity.problem, study.folder, theta, out, args.frames, result)
    if comm and comm.rank > 0:
        return
    try:
        _write_files(recording, out, args, result)
        terminal.write_json(out / "solve.json", result | {"study": study.record()})
    finally:  # A full disk must not cost the answer.
        terminal.show(result, _describe(result), as_json=args.json)
    if args.show:
        _open_window(recording)


def _solve(
    problem: Problem,
    folder: Path,
    theta: np.ndarray,
    out: Path,
    frames: int,
    result: dict[str, Any],
) -> Recording:
    """Solve on all the ranks there are, and add the findings to the result."""
    from mpi4py import MPI

    from nlch.solver import Solver

    comm, start = MPI.COMM_WORLD, time.perf_counter()
    with _abort_on_surprise(comm):
        solver = Solver(problem, folder, comm=comm)
        solver.warm_up(theta)
        with launch.together(comm):
            make_folder(out)
        setup = time.perf_counter() - start
        recording = record(solver, theta, frames, progress=comm.rank == 0)
    with solver.simulation as simulation:
        result |= {
            "outputs": _finite(recording.outputs),
            "path": simulation.path,
            "path_reason": simulation.reason,
            "nodes": len(recording.frames[0].u),
            "ranks": comm.size,
            "iterations": simulation.iterations,
            "seconds": {"setup": setup, "march": recording.seconds},
            "warnings": result["warnings"] + solver.warnings(theta, recording.frames[0].x),
            "files": [str(out / "solve.json")],
        }
    return recording


@contextlib.contextmanager
def _abort_on_surprise(comm: Any) -> Iterator[None]:
    """Our own errors arise on every rank. Any other may not, and would leave the rest waiting."""
    try:
        yield
    except Exception as error:
        if comm.size > 1 and not isinstance(error, InputError | ComputationError):
            abort(comm, ComputationError(f"rank {comm.rank} raised {error!r}"))
        raise


def _choose_fidelity(study: Study, name: str | None) -> Fidelity:
    for fidelity in study.fidelities:
        if name in (None, fidelity.name):
            return fidelity
    names = ", ".join(fidelity.name for fidelity in study.fidelities)
    raise InputError(f"the study has no fidelity {name}; it has {names}")


def _outside_their_laws(study: Study, theta: np.ndarray) -> list[str]:
    supports = [law.frozen().support() for law in study.inputs.values()]
    return [
        f"--theta gives {name} = {value:g}, outside its law's range from {low:g} to {high:g}"
        for name, value, (low, high) in zip(study.inputs, theta, supports, strict=True)
        if not (low <= value <= high or np.isclose(value, [low, high], atol=0).any())
    ]


def _call_function(study: Study, fidelity: Fidelity, theta: np.ndarray) -> dict[str, Any]:
    function = load_function(fidelity.entry.function or "", study.folder, "function")
    start = time.perf_counter()
    try:
        outputs = named_outputs(function(theta))
    except Exception as error:
        raise ComputationError(f"{fidelity.name} raised {error!r}") from None
    seconds = {"setup": 0.0, "march": time.perf_counter() - start}
    return {"outputs": _finite(outputs), "seconds": seconds, "files": []}


def _finite(outputs: dict[str, float]) -> dict[str, float]:
    for name, value in outputs.items():
        if not math.isfinite(value):
            raise ComputationError(f"the output {name} is {value}")
    return outputs


def _write_files(
    recording: Recording, out: Path, args: argparse.Namespace, result: dict[str, Any]
) -> None:
    from nlch.pictures.grid import write_series

    write_series(recording.frames, out / "fields.pvd")
    result["files"].append(str(out / "fields.pvd"))
    # A picture of an earlier solve must not pass for this one's.
    for stale in ("interface.png", "interface.pdf", "animation.gif"):
        (out / stale).unlink(missing_ok=True)
    if args.no_pictures:
        return
    from nlch.pictures import panels, render, style

    last = recording.frames[-1]
    try:
        figure = panels.field_panels([last], [f"u and its interface at t = {last.time:g}"])
        result["files"].append(str(style.save(figure, out / "interface")))
        if args.animate:
            result["files"].append(str(panels.animate(recording.frames, out / "animation.gif")))
    except render.RenderingError as error:
        result["warnings"].append(f"no picture was made, as {error}")


def _open_window(recording: Recording) -> None:
    from nlch.pictures import panels, render

    try:
        render.window(panels.field_view(recording.frames[-1]))
    except render.RenderingError as error:
        print(f"warning: {error}", file=sys.stderr)


def _describe(result: dict[str, Any]) -> str:
    lines = [(name, f"{value:.8g}") for name, value in result["outputs"].items()]
    if result["theta"]:
        lines.append(("theta", ",".join(f"{value:.10g}" for value in result["theta"].values())))
    if "path" in result:
        lines.append(("path", f"{result['path']} ({result['path_reason']})"))
    seconds = result["seconds"]
    lines.append(("time", f"{seconds['march']:.3g} s, after {seconds['setup']:.2g} s of set-up"))
    if result["files"]:
        lines.append(("files", ", ".join(result["files"])))
    return columns(lines)
