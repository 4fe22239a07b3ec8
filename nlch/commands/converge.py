"""`nlch converge`: each output's values, order, limit and error under refinement."""

import argparse
from dataclasses import asdict
from pathlib import Path

import numpy as np

from mfmc import InputError
from mfmc.results.formatting import columns, rounded
from nlch.api.convergence import Refined, converge
from nlch.commands.console import printing
from nlch.commands.console.study_options import folder_of, rank_count, study_of
from nlch.pictures.convergence import label_levels, plot_differences
from nlch.pictures.style import COLOURS, literal, new_figure, own_look, save
from nlch.result_files import require_writable, write_json

_TITLES = {"mesh": "the mesh", "step": "the step", "collar": "the collar", "all": "all, by BDF2"}


def run(args: argparse.Namespace) -> None:
    if rank_count(args) > 1:
        raise InputError("nlch converge runs on one rank")
    study, out = study_of(args), folder_of(args)
    require_writable(out)
    with printing.stdout_to_stderr():
        result = converge(study, args.theta, args.seed, args.finer)
    data = asdict(result) | {"files": [str(out / "converge.json")]}
    try:
        out.mkdir(parents=True, exist_ok=True)
        for stale in out.glob("levels[0-9]*.p??"):
            stale.unlink()
        for number, (name, ways) in enumerate(result.outputs.items(), start=1):
            data["files"].append(str(_draw(name, ways, out / f"levels{number}")))
        write_json(out / "converge.json", data)
    finally:  # A full disk must not cost the answer.
        parts = [
            _describe(f"{name}, refining {_TITLES[kind]}", refined)
            for name, ways in result.outputs.items()
            for kind, refined in ways.items()
        ]
        text = "\n\n".join([*parts, f"Files: {', '.join(data['files'])}"])
        printing.show(data, text, as_json=args.json)


def _describe(title: str, refined: Refined) -> str:
    rows, values = [("  level", "value", "change", "order")], refined.values
    for k, (level, order) in enumerate(zip(refined.levels, refined.orders, strict=True)):
        change = f"{values[k] - values[k - 1]:+.2e}" if k else ""
        mark = "*" if k == refined.own else " "
        rows.append(
            (f"{mark} {level}", f"{values[k]:.8g}", change, f"{order:.2f}" if order else "")
        )
    closing = [refined.verdict] if refined.verdict else []
    if refined.limit is not None:
        doubt = refined.uncertainty or 0.0
        limit = (
            f"{rounded(refined.limit, doubt)} ± {doubt:.1e}" if doubt else f"{refined.limit:.8g}"
        )
        order_text = f" at order {refined.order:.2g}" if refined.order else ""
        whose = "the study's" if refined.own is None else "the starred"
        closing.append(f"limit {limit}{order_text}; {whose} value errs by {refined.error:+.1e}")
    return "\n".join([title, columns(rows), *(f"  {line}" for line in closing)])


@own_look()
def _draw(name: str, ways: dict[str, Refined], stem: Path) -> Path:
    figure = new_figure(3.5 * len(ways), 5.4)
    panels = figure.subplots(2, len(ways), squeeze=False)
    for (above, below), (kind, refined) in zip(panels.T, ways.items(), strict=True):
        above.plot(refined.values, "o-", color=COLOURS[1], markersize=4)
        if refined.limit is not None:
            above.axhline(refined.limit, color=COLOURS[0], ls="--", lw=1, label="limit")
            above.legend()
        above.set_title(f"refining {_TITLES[kind]}")
        above.ticklabel_format(axis="y", useOffset=False)
        label_levels(above, refined.levels)
        if kind == "collar" or len(refined.values) < 2:
            below.set_axis_off()
        else:
            changes = np.diff(refined.values).tolist()
            plot_differences(below, refined.levels[1:], changes, refined.order)
    panels[0, 0].set_ylabel(literal(name))
    panels[1, 0].set_ylabel("change (hollow if negative)")
    return save(figure, stem)
