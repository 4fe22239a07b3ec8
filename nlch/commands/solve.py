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
from mfmc import ComputationError, InputError
from mfmc.ensemble.parallel.ranks import run_on_ranks
from mfmc.results.formatting import columns, escape_csv_formula
from nlch.api.solution import solution_rows
from nlch.api.solves import Attempt, SolveOptions, attempt_solve
from nlch.api.studies import find_fidelity, unwrap_study
from nlch.commands.console import printing
from nlch.commands.console.study_options import load_named_study, output_folder, rank_count
from nlch.launch.collective import is_root, launcher_comm
from nlch.problem.output.saved_state import write_arrays
from nlch.result_files import ResultFiles, absolute_folder, require_writable
from nlch.study.fidelities import descriptions
from nlch.study.schema.study_file import CheckedStudy

_STATE_FILE = "solve.state"


def run(args: argparse.Namespace) -> None:
    """Solves the study once, writes the fields and pictures, and prints the outputs."""
    study, out = load_named_study(args), output_folder(args)
    ranks = rank_count(args)
    require_writable(out)
    _refuse_to_overwrite_initial_file(unwrap_study(study), out)
    options = SolveOptions(
        frames=args.frames,
        progress=True,
        series=True,
        checkpoints=absolute_folder(out),
        keep_state=True,
        continues=_state_file(out) if args.continues else None,
    )
    with _start_renderer(unwrap_study(study), args) as renderer:
        with printing.stdout_to_stderr():
            attempt = attempt_solve(study, args.theta, args.seed, args.fidelity, ranks, options)

        def conclude(_: object = None) -> None:
            if attempt.failure:
                raise ComputationError(attempt.failure + _keep_failed_solve(attempt, out, args))
            _report(study, attempt, out, renderer, args)

        if comm := launcher_comm():  # The other ranks sleep while the first writes and draws.
            run_on_ranks([], comm, conclude)
        else:
            conclude()


def _state_file(out: Path) -> Path:
    """The file from which the finished solve in `out` is continued."""
    listed = ResultFiles(out, "solve").path(_STATE_FILE)
    # A copy of the folder may lack the hidden list of our files.
    return listed if listed.exists() else out / _STATE_FILE


def _start_renderer(study: CheckedStudy, args: argparse.Namespace) -> AbstractContextManager[Any]:
    """Starts the rendering process, so that it loads its libraries during the solve.

    The context gives None where nothing is rendered: without pictures, on other ranks than the
    first, for a function or a command, and on a box in one dimension.
    """
    problem = find_fidelity(study, args.fidelity).problem
    if (
        args.no_pictures
        or not is_root()
        or not problem
        or (len(problem.mesh.size) == 1 and not problem.mesh.file)
    ):
        return nullcontext()
    from nlch.pictures.render import Renderer

    return Renderer()


def _report(
    study: nlch.Study, attempt: Attempt, out: Path, renderer: Any, args: argparse.Namespace
) -> None:
    """Writes the files of a finished solve to `out`, and prints the result."""
    solution = attempt.solution
    names = ["fidelity", "theta", "warnings", "outputs", "seconds"]
    names += ["read", "path", "path_reason", "iterations", "resumed"] * bool(solution.fields)
    result: dict[str, Any] = {name: getattr(solution, name) for name in names} | {"files": []}
    try:
        if fields := solution.fields:
            result |= {"nodes": len(fields[0].u), "ranks": attempt.ranks}
            with ResultFiles(out, "solve") as written:
                if args.continues:  # So that after an error or Ctrl-C the same command works.
                    written.keep_earlier(_state_file(out).name)
                result["files"].append(str(written.path("solve.json")))
                _write_files(solution, written, renderer, args, result)
                written.write_json("solve.json", result | {"study": unwrap_study(study).record()})
                # Written last, since --continue refuses an end that the state has reached.
                write_arrays(written.drafts / _STATE_FILE, attempt.state)
                written.publish(_STATE_FILE)
            result["warnings"] += written.warnings
    finally:  # A full disk must not cost the answer.
        rows, count = solution_rows(solution), len(solution.outputs)
        fidelity = find_fidelity(unwrap_study(study), solution.fidelity)
        description = descriptions.describe(fidelity, fidelity)
        files = [("files", ", ".join(result["files"]))] * bool(fields)
        printing.show(
            result,
            columns([*rows[:count], ("solved", description), *rows[count:], *files]),
            as_json=args.json,
        )
    if args.show and fields:
        _open_window(fields)


def _keep_failed_solve(attempt: Attempt, out: Path, args: argparse.Namespace) -> str:
    """Writes a failed solve's frames and rows, and returns the words that say where they are.

    They replace the files of an earlier solve, except the state that this one tried to continue.
    """
    solution, files = attempt.solution, ResultFiles(out, "solve")
    if not solution.fields or not (solution.fields[-1].time or (out / "solve.json").exists()):
        return ""
    try:
        with files:
            if args.continues:
                files.keep_earlier(_state_file(out).name)
            frames, rows = _write_frames_and_rows(solution, files)
    except OSError as error:
        return f"; its earlier steps could not be kept: {error}"
    for warning in solution.warnings + files.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return f". The steps up to t = {solution.fields[-1].time:g} are kept in {frames} and {rows}"


def _refuse_to_overwrite_initial_file(study: CheckedStudy, out: Path) -> None:
    """Raises `InputError` if an `initial.file` is among the fields that a solve writes to `out`."""
    for problem in filter(None, (fidelity.problem for fidelity in study.fidelities)):
        source = (study.folder / (problem.initial.file or "")).resolve()
        if source == out.resolve() / "fields.pvd" or source.parent == out.resolve() / "fields":
            raise InputError(
                f"this solve would overwrite its own initial.file in {out}; name another --out"
            )


def _write_files(
    solution: nlch.Solution,
    files: ResultFiles,
    renderer: Any,
    args: argparse.Namespace,
    result: dict[str, Any],
) -> None:
    """Writes the fields for ParaView, the outputs over time as CSV, and the pictures.

    The paths are appended to `result["files"]`, and a failure to render to `result["warnings"]`.
    """
    fields, paths = solution.fields, result["files"]
    if in_renderer := renderer and fields[-1].x.shape[1] > 1:
        renderer.begin("interface", fields[-1], files.drafts / "interface")
    paths += map(str, _write_frames_and_rows(solution, files))
    if args.no_pictures:
        return
    from nlch.pictures import panels, render, style, time_series

    plot = style.save(time_series.plot_series(solution.series), files.drafts / "outputs")
    paths.append(str(files.publish_figure(plot)))
    try:
        picture = (
            renderer.finish()
            if in_renderer
            else panels.save_interface(fields[-1], files.drafts / "interface")
        )
        paths.append(str(files.publish_figure(picture)))
        if args.animate:
            panels.animate(fields, files.drafts / "animation.gif")
            paths.append(str(files.publish("animation.gif")))
    except render.RenderingError as error:
        result["warnings"].append(f"no picture of the field was made, as {error}")


def _write_frames_and_rows(solution: nlch.Solution, files: ResultFiles) -> tuple[Path, Path]:
    """Writes the fields for ParaView and the outputs over time as CSV, and returns their paths."""
    from nlch.pictures.paraview import write_pvd

    table = io.StringIO()
    rows = zip(*(column.tolist() for column in solution.series.values()), strict=True)
    csv.writer(table, lineterminator="\n").writerows(
        [map(escape_csv_formula, solution.series), *rows]
    )
    return write_pvd(solution.fields, files), files.write_text("outputs.csv", table.getvalue())


def _open_window(fields: list[Field]) -> None:
    """Shows the last field in an interactive window, or warns that none can be opened."""
    from nlch.pictures import panels, render

    try:
        render.window(panels.field_views(fields[-1:])[0])
    except render.RenderingError as error:
        print(f"warning: {error}", file=sys.stderr)
