"""`nlch solve`: one solve, its outputs, its fields for ParaView, and a picture."""

import argparse
import sys
from pathlib import Path
from typing import Any

import nlch
from fem import Field
from mfmc import InputError
from mfmc.results.text import columns
from nlch.api.solves import describe
from nlch.api.studies import checked
from nlch.commands import terminal
from nlch.commands.shared import folder_of, study_of
from nlch.files import require_writable, write_json
from nlch.launch.world import outer_world, speaks
from nlch.study.schema import CheckedStudy


def run(args: argparse.Namespace) -> None:
    study, out = study_of(args), folder_of(args)
    ranks = comm.size if (comm := outer_world()) else args.ranks or 1
    require_writable(out)
    _keep_the_start(checked(study), out)
    with terminal.stdout_to_stderr():
        solution = nlch.solve(
            study,
            args.theta,
            args.seed,
            args.fidelity,
            frames=args.frames,
            ranks=ranks,
            checkpoints=out,
        )
    if not speaks():
        return
    names = ["fidelity", "theta", "warnings", "outputs", "seconds"]
    names += ["read", "path", "path_reason", "iterations", "resumed"] * bool(solution.fields)
    result: dict[str, Any] = {name: getattr(solution, name) for name in names} | {"files": []}
    try:
        if fields := solution.fields:
            result |= {
                "nodes": len(fields[0].u),
                "ranks": ranks,
                "files": [str(out / "solve.json")],
            }
            out.mkdir(parents=True, exist_ok=True)
            _write_files(fields, out, args, result)
            write_json(out / "solve.json", result | {"study": checked(study).record()})
    finally:  # A full disk must not cost the answer.
        files = [("files", ", ".join(result["files"]))] * bool(fields)
        terminal.show(result, columns(describe(solution) + files), as_json=args.json)
    if args.show and fields:
        _open_window(fields)


def _keep_the_start(study: CheckedStudy, out: Path) -> None:
    for problem in filter(None, (fidelity.problem for fidelity in study.fidelities)):
        source = (study.folder / (problem.initial.file or "")).resolve()
        if source == out.resolve() / "fields.pvd" or source.parent == out.resolve() / "fields":
            raise InputError(
                f"this solve would overwrite its own initial.file in {out}; name another --out"
            )


def _write_files(
    fields: list[Field], out: Path, args: argparse.Namespace, result: dict[str, Any]
) -> None:
    from nlch.pictures.grid import write_series

    write_series(fields, out / "fields.pvd")
    result["files"].append(str(out / "fields.pvd"))
    # A picture of an earlier solve must not pass for this one's.
    for stale in ("interface.png", "interface.pdf", "animation.gif"):
        (out / stale).unlink(missing_ok=True)
    if args.no_pictures:
        return
    from nlch.pictures import panels, render, style

    last = fields[-1]
    try:
        figure = panels.field_panels([last], [f"u and its interface at t = {last.time:g}"])
        result["files"].append(str(style.save(figure, out / "interface")))
        if args.animate:
            result["files"].append(str(panels.animate(fields, out / "animation.gif")))
    except render.RenderingError as error:
        result["warnings"].append(f"no picture was made, as {error}")


def _open_window(fields: list[Field]) -> None:
    from nlch.pictures import panels, render

    try:
        render.window(panels.field_view(fields[-1]))
    except render.RenderingError as error:
        print(f"warning: {error}", file=sys.stderr)
