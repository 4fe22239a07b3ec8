"""`nlch solve`: one solve, its outputs, its fields for ParaView, and a picture."""

import argparse
import json
import math
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from mfmc import ComputationError, InputError
from nlch import memory
from nlch.folders import make_folder
from nlch.single import Recording, choose_theta, record, stdout_to_stderr
from nlch.study import Fidelity, Study, load_study
from nlch.study.functions import load_function


def run(args: argparse.Namespace) -> None:
    study = load_study(args.study, args.set)
    fidelity = _choose_fidelity(study, args.fidelity)
    theta = choose_theta(study, args.theta, args.seed)
    result: dict[str, Any] = {
        "format": 1,
        "fidelity": fidelity.name,
        "theta": dict(zip(study.inputs, theta.tolist(), strict=True)),
    }
    if fidelity.problem is None:
        with stdout_to_stderr():
            result |= _call_function(study, fidelity, theta)
        _show(result, as_json=args.json)
        return
    memory.require(memory.box_bytes(fidelity.problem) / (args.ranks or 1))
    # LAUNCH
    from mpi4py import MPI

    from nlch.solver import Solver

    comm, out = MPI.COMM_WORLD, args.out or Path("results/solve")
    with stdout_to_stderr():
        start = time.perf_counter()
        solver = Solver(fidelity.problem, study.folder, comm=comm)
        solver.warm_up(theta)
        make_folder(out)
        setup = time.perf_counter() - start
        with solver.simulation as simulation:
            recording = record(solver, theta, args.frames, progress=comm.rank == 0)
            warnings = list(filter(None, [solver.warning(theta)]))
    if comm.rank > 0:
        return
    result |= {
        "outputs": _finite(recording.outputs),
        "path": simulation.path,
        "path_reason": simulation.reason,
        "nodes": len(recording.frames[0].u),
        "ranks": comm.size,
        "iterations": simulation.iterations,
        "seconds": {"setup": setup, "march": recording.seconds},
        "warnings": warnings,
        "files": [str(out / "result.json")],
    }
    try:
        _write_files(recording, out, args, result)
        record_file = result | {"study": study.record()}
        (out / "result.json").write_text(json.dumps(record_file, indent=1) + "\n")
    finally:  # A full disk must not cost the answer.
        _show(result, as_json=args.json)
    if args.show:
        _open_window(recording)


def _choose_fidelity(study: Study, name: str | None) -> Fidelity:
    for fidelity in study.fidelities:
        if name in (None, fidelity.name):
            return fidelity
    names = ", ".join(fidelity.name for fidelity in study.fidelities)
    raise InputError(f"the study has no fidelity {name}; it has {names}")


def _call_function(study: Study, fidelity: Fidelity, theta: np.ndarray) -> dict[str, Any]:
    function = load_function(fidelity.entry.function or "", study.folder, "function")
    start = time.perf_counter()
    try:
        outputs = named_outputs(function(theta))
    except Exception as error:
        raise ComputationError(f"{fidelity.name} raised {error!r}") from None
    seconds = {"setup": 0.0, "march": time.perf_counter() - start}
    return {"outputs": _finite(outputs), "seconds": seconds, "warnings": [], "files": []}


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


def _show(result: dict[str, Any], *, as_json: bool) -> None:
    for warning in result["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    if as_json:
        print(json.dumps(result))
        return
    rows = {name: f"{value:.8g}" for name, value in result["outputs"].items()}
    lines = list(rows.items())
    if result["theta"]:
        lines.append(("theta", ",".join(f"{value:.10g}" for value in result["theta"].values())))
    if "path" in result:
        lines.append(("path", f"{result['path']} ({result['path_reason']})"))
    seconds = result["seconds"]
    lines.append(("time", f"{seconds['march']:.3g} s, after {seconds['setup']:.2g} s of set-up"))
    if result["files"]:
        lines.append(("files", ", ".join(result["files"])))
    width = max(len(label) for label, _ in lines)
    print("\n".join(f"{label:{width}}  {text}" for label, text in lines))
