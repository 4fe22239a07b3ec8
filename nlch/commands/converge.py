"""`nlch converge`: each output's values, order, limit and error under refinement."""

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mfmc import InputError
from mfmc.results.formatting import columns, rounded
from nlch.api.convergence import RefinementSequence, converge
from nlch.commands.console import printing
from nlch.commands.console.study_options import load_named_study, output_folder, rank_count
from nlch.pictures.convergence import label_levels, plot_differences
from nlch.pictures.style import COLOURS, escape_mathtext, new_figure, project_style, save
from nlch.result_files import ResultFiles, require_writable

_TITLES = {"mesh": "the mesh", "step": "the step", "collar": "the collar", "all": "all, by BDF2"}


def run(args: argparse.Namespace) -> None:
    """Runs the convergence study, writes `converge.json` and the plots, and prints the tables."""
    if rank_count(args) > 1:
        raise InputError("nlch converge runs on one rank")
    study, out = load_named_study(args), output_folder(args)
    require_writable(out)
    with printing.stdout_to_stderr():
        result = converge(study, args.theta, args.seed, args.finer)
    data: dict[str, Any] = asdict(result) | {"files": []}
    try:
        with ResultFiles(out, "converge") as files:
            data["files"].append(str(files.path("converge.json")))
            for number, (name, sequences) in enumerate(result.outputs.items(), start=1):
                draft = _plot_sequences(name, sequences, files.drafts / f"levels{number}")
                data["files"].append(str(files.publish_figure(draft)))
            files.write_json("converge.json", data)
        data["warnings"] += files.warnings
    finally:  # A full disk must not cost the answer.
        parts = [
            _format_sequence(f"{name}, refining {_TITLES[kind]}", sequence)
            for name, sequences in result.outputs.items()
            for kind, sequence in sequences.items()
        ]
        text = "\n\n".join([*parts, f"Files: {', '.join(data['files'])}"])
        printing.show(data, text, as_json=args.json)


def _format_sequence(title: str, sequence: RefinementSequence) -> str:
    """A table of each level's value, change and observed order, with the limit below it."""
    rows, values = [("  level", "value", "change", "order")], sequence.values
    for k, (level, order) in enumerate(zip(sequence.levels, sequence.orders, strict=True)):
        change = f"{values[k] - values[k - 1]:+.2e}" if k else ""
        mark = "*" if k == sequence.own else " "
        rows.append(
            (f"{mark} {level}", f"{values[k]:.8g}", change, f"{order:.2f}" if order else "")
        )
    closing = [sequence.verdict] if sequence.verdict else []
    if sequence.limit is not None:
        uncertainty = sequence.uncertainty or 0.0
        limit = (
            f"{rounded(sequence.limit, uncertainty)} ± {uncertainty:.1e}"
            if uncertainty
            else f"{sequence.limit:.8g}"
        )
        order_text = f" at order {sequence.order:.2g}" if sequence.order else ""
        whose = "the study's" if sequence.own is None else "the starred"
        closing.append(f"limit {limit}{order_text}; {whose} value errs by {sequence.error:+.1e}")
    return "\n".join([title, columns(rows), *(f"  {line}" for line in closing)])


@project_style()
def _plot_sequences(name: str, sequences: dict[str, RefinementSequence], stem: Path) -> Path:
    """Plots one output's values and differences under each kind of refinement.

    The figure is saved as `stem` with the suffixes .pdf and .png. Returns the path of the PNG.
    """
    figure = new_figure(3.5 * len(sequences), 5.4)
    panels = figure.subplots(2, len(sequences), squeeze=False)
    for (above, below), (kind, sequence) in zip(panels.T, sequences.items(), strict=True):
        above.plot(sequence.values, "o-", color=COLOURS[1], markersize=4)
        if sequence.limit is not None:
            above.axhline(sequence.limit, color=COLOURS[0], ls="--", lw=1, label="limit")
            above.legend()
        above.set_title(f"refining {_TITLES[kind]}")
        above.ticklabel_format(axis="y", useOffset=False)
        label_levels(above, sequence.levels)
        if kind == "collar" or len(sequence.values) < 2:
            below.set_axis_off()
        else:
            changes = np.diff(sequence.values).tolist()
            plot_differences(below, sequence.levels[1:], changes, sequence.order)
    panels[0, 0].set_ylabel(escape_mathtext(name))
    panels[1, 0].set_ylabel("change (hollow if negative)")
    return save(figure, stem)
