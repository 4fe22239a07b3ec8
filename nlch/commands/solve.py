"""`nlch solve`: one solve, its outputs over time, its fields for ParaView, and a picture."""

import argparse
import csv
import io
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import nlch
from fem import Field
from mfmc import InputError
from mfmc.results.formatting import as_text, columns
from nlch.api.solves import describe
from nlch.api.studies import checked, find_fidelity
from nlch.commands.console import printing
from nlch.commands.console.study_options import folder_of, rank_count, study_of
from nlch.launch.world import speaks
from nlch.result_files import require_writable, write_json, write_whole
from nlch.study.fidelities import descriptions
from nlch.study.schema.study_file import CheckedStudy


def run(args: argparse.Namespace) -> None:
    study, out = study_of(args), folder_of(args)
    ranks = rank_count(args)
    require_writable(out)
    _keep_the_start(checked(study), out)
    with _renderer(checked(study), args) as renderer:
        _solve(study, out, ranks, renderer, args)


def _renderer(study: CheckedStudy, args: argparse.Namespace) -> AbstractContextManager[Any]:
    """Started now, it loads its libraries while the solve does. A line needs none."""
    chosen = find_fidelity(study, args.fidelity).problem
    if (
        args.no_pictures
        or not speaks()
        or not chosen
        or (len(chosen.mesh.size) == 1 and not chosen.mesh.file)
    ):
        return nullcontext()
    from nlch.pictures.render import Renderer

    return Renderer()


def _solve(
    study: nlch.Study, out: Path, ranks: int, renderer: Any, args: argparse.Namespace
) -> None:
    with printing.stdout_to_stderr():
        solution = nlch.solve(
            study,
            args.theta,
            args.seed,
            args.fidelity,
            frames=args.frames,
            ranks=ranks,
            checkpoints=out,
            series=True,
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
            _write_files(solution, out, renderer, args, result)
            write_json(out / "solve.json", result | {"study": checked(study).record()})
    finally:  # A full disk must not cost the answer.
        rows, count = describe(solution), len(solution.outputs)
        fidelity = find_fidelity(checked(study), solution.fidelity)
        what = descriptions.describe(fidelity, fidelity)
        files = [("files", ", ".join(result["files"]))] * bool(fields)
        printing.show(
            result,
            columns([*rows[:count], ("solved", what), *rows[count:], *files]),
            as_json=args.json,
        )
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
    solution: nlch.Solution,
    out: Path,
    renderer: Any,
    args: argparse.Namespace,
    result: dict[str, Any],
) -> None:
    fields, files = solution.fields, result["files"]
    # A picture of an earlier solve must not pass for this one's.
    for stale in ("interface.png", "interface.pdf", "outputs.png", "outputs.pdf", "animation.gif"):
        (out / stale).unlink(missing_ok=True)
    if apart := renderer and fields[-1].x.shape[1] > 1:
        renderer.begin("interface", fields[-1], out / "interface")
    from nlch.pictures.paraview import write_series

    write_series(fields, out / "fields.pvd")
    table = io.StringIO()
    rows = zip(*(column.tolist() for column in solution.series.values()), strict=True)
    csv.writer(table, lineterminator="\n").writerows([map(as_text, solution.series), *rows])
    write_whole(out / "outputs.csv", table.getvalue())
    files += [str(out / "fields.pvd"), str(out / "outputs.csv")]
    if args.no_pictures:
        return
    from nlch.pictures import panels, render, style, time_series

    files.append(str(style.save(time_series.evolution(solution.series), out / "outputs")))
    try:
        picture = (
            renderer.finish() if apart else panels.save_interface(fields[-1], out / "interface")
        )
        files.append(str(picture))
        if args.animate:
            files.append(str(panels.animate(fields, out / "animation.gif")))
    except render.RenderingError as error:
        result["warnings"].append(f"no picture of the field was made, as {error}")


def _open_window(fields: list[Field]) -> None:
    from nlch.pictures import panels, render

    try:
        render.window(panels.field_views(fields[-1:])[0])
    except render.RenderingError as error:
        print(f"warning: {error}", file=sys.stderr)
