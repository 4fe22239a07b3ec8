"""`nlch figures`: the paper's pictures of the model, from fresh solves."""

import argparse
from typing import Any

import nlch
from mfmc import InputError
from nlch.api.studies import require_phase_field, unwrap_study
from nlch.commands.console import printing
from nlch.commands.console.study_options import load_named_study, output_folder, rank_count
from nlch.result_files import ResultFiles, require_writable
from nlch.study.theta import choose_theta

# Each is drawn by the function of this name in `nlch.pictures.paper_figures`.
_FIGURES = ("figure1", "kernels", "meshes", "snapshots", "animation", "fidelities")

# The mass-conserving obstacle model from noise, for `figure1` when no study is named.
_FIGURE1_OVERRIDES = (
    "mesh.cells=64",
    "mesh.graded=false",
    "model.beta1=0",
    "time.end=2",
    "initial.kind=noise",
)


def run(args: argparse.Namespace) -> None:
    """Draws the chosen figures, prints their paths, and warns of any that cannot be drawn."""
    names = [name.strip().lower() for name in args.only.split(",")] if args.only else _FIGURES
    for name in set(names) - set(_FIGURES):
        raise InputError(f"there is no figure {name!r}; there are {', '.join(_FIGURES)}")
    if rank_count(args) > 1:
        raise InputError("nlch figures runs on one rank")
    study = unwrap_study(load_named_study(args))
    require_phase_field(study, "figures")
    studies = dict.fromkeys(names, study)
    if "figure1" in names and not args.study:
        studies["figure1"] = unwrap_study(nlch.load_study(None, [*_FIGURE1_OVERRIDES, *args.set]))
    out = output_folder(args)
    require_writable(out)

    from nlch.pictures import paper_figures
    from nlch.pictures.render import RenderingError

    result: dict[str, Any] = {"files": [], "warnings": [], "measured": {}}
    with ResultFiles(out, "figures") as files, printing.stdout_to_stderr():
        files.keep_earlier()  # Each figure stands alone, and `--only` draws just some.
        for name, study in studies.items():
            theta, stem = choose_theta(study, None, args.seed), files.drafts / name
            request = paper_figures.FigureRequest(study, theta, stem, result["measured"])
            try:
                draft = getattr(paper_figures, name)(request)
                result["files"].append(str(files.publish_figure(draft)))
            except (RenderingError, paper_figures.NotApplicableError) as error:
                result["warnings"].append(f"{name} was not drawn, as {error}")
    result["warnings"] += files.warnings
    lines = [f"{name}  {value:.4g}" for name, value in result["measured"].items()]
    printing.show(result, "\n".join([*lines, *result["files"]]), as_json=args.json)
