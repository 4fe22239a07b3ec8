"""`nlch validate`: the study of section 4 of arXiv 2310.10750, from our own pilot."""

import argparse
from dataclasses import asdict

import mfmc
import nlch
from mfmc.results.formatting import columns, rounded
from mfmc.results.validation import Case
from nlch.api.jobs import run_job
from nlch.api.studies import checked
from nlch.commands.console import printing
from nlch.commands.console.study_options import folder_of, settings_of, study_of
from nlch.launch.world import speaks
from nlch.result_files import write_json, write_whole
from nlch.study.fidelities.validation_cases import arrange
from nlch.study.readers.statistics import format_statistics

_FIRST_SUBSETS, _LAST_SUBSETS = 10, 6  # As in the paper's Table 2.


def run(args: argparse.Namespace) -> None:
    study, options = arrange(checked(study_of(args)), paper=not args.study)
    with printing.stdout_to_stderr():
        result = run_job(mfmc.validate, study, options, **settings_of(args))
    if not speaks():
        return
    files = [folder_of(args) / name for name in ("validation.json", "statistics.csv")]
    data = asdict(result) | {"files": [str(path) for path in files]}
    try:
        write_json(files[0], data)
        write_whole(files[1], format_statistics(result.pilot))
        data["files"].append(str(nlch.write_report(folder_of(args))))
    finally:  # A full disk must not cost the answer.
        text = f"{_describe(result)}\n\nFiles: {', '.join(data['files'])}"
        printing.show(data, text, as_json=args.json)


def _describe(result: mfmc.Validation) -> str:
    selection, reference, fine = result.selection, result.reference, result.pilot[0].cost
    marked = {case.subset.rank for case in result.cases if case.subset}
    subsets = [
        subset
        for subset in selection.subsets
        if subset.rank in marked
        or not _FIRST_SUBSETS < subset.rank <= selection.feasible - _LAST_SUBSETS
    ]
    measured = [case for case in result.cases if case.points]
    errors = [("budget/C_1", *(case.name for case in measured))]
    errors += [(f"{b / fine:.4g}", *(_error(case, b) for case in measured)) for b in result.budgets]
    mean, stderr = (rounded(x, reference.stderr) for x in (reference.mean, reference.stderr))
    return "\n\n".join(
        [
            f"Pilot of {result.pilot_samples} samples, for {result.output}\n"
            + printing.statistics_table(result.pilot, result.provenance),
            f"{selection.feasible} of {selection.total} subsets are feasible\n"
            + printing.subset_table(subsets, fine),
            "Cases, with their samples at the largest budget\n"
            + columns([(case.name, _samples(case)) for case in result.cases]),
            f"Validation mean {mean} ± {stderr} (standard error), by {reference.method} from "
            f"{reference.samples} independent samples",
            f"MSE of {result.replicates} replicates, and (in theory); * is below B_min\n"
            + columns(errors),
        ]
    )


def _samples(case: Case) -> str:
    if case.infeasible:
        return f"not run: {case.infeasible}"
    parts = zip(case.models, case.points[-1].allocation.samples, case.shares, strict=True)
    return ", ".join(f"{model} {count} ({share:.1%})" for model, count, share in parts)


def _error(case: Case, budget: float) -> str:
    for point in case.points:
        if point.budget == budget:
            mark = "*" * point.allocation.below_min_budget
            return f"{point.mse:.1e} ({point.allocation.theoretical_mse:.1e}){mark}"
    return "-"
