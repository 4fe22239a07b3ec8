"""`nlch validate`: repeats the comparison of estimators in section 4 of arXiv 2310.10750."""

import argparse
from dataclasses import asdict
from typing import Any

import mfmc
from mfmc.results.formatting import columns, rounded
from mfmc.results.validation import Case
from nlch.api.jobs import run_job
from nlch.api.studies import unwrap_study
from nlch.commands.console import printing
from nlch.commands.console.study_options import (
    job_arguments,
    load_named_study,
    output_folder,
    write_report_into,
)
from nlch.launch.collective import is_root
from nlch.result_files import ResultFiles
from nlch.study.fidelities.validation_cases import prepare_validation
from nlch.study.readers.statistics import format_statistics

# How many of the best and of the worst subsets are printed, as in the paper's Table 2.
_FIRST_SUBSETS, _LAST_SUBSETS = 10, 6


def run(args: argparse.Namespace) -> None:
    """Runs the validation, writes its JSON, statistics and report, and prints its tables."""
    study, options = prepare_validation(unwrap_study(load_named_study(args)), paper=not args.study)
    with printing.stdout_to_stderr():
        result = run_job(mfmc.validate, study, options, **job_arguments(args))
    if not is_root():
        return
    files = ResultFiles(output_folder(args), "validate")
    data: dict[str, Any] = asdict(result) | {"files": []}
    try:
        with files:
            data["files"] = [str(files.path(n)) for n in ("validation.json", "statistics.csv")]
            files.write_json("validation.json", data)
            files.write_text("statistics.csv", format_statistics(result.pilot))
        data["warnings"] += files.warnings
        write_report_into(data, files.folder)
    finally:  # A full disk must not cost the answer.
        text = f"{_format_validation(result)}\n\nFiles: {', '.join(data['files'])}"
        printing.show(data, text, as_json=args.json)


def _format_validation(result: mfmc.Validation) -> str:
    """The tables of a validation: the pilot, the subsets, the cases and their errors."""
    selection, reference, fine_cost = result.selection, result.reference, result.pilot[0].cost
    case_ranks = {case.subset.rank for case in result.cases if case.subset}
    subsets = [
        subset
        for subset in selection.subsets
        if subset.rank in case_ranks
        or not _FIRST_SUBSETS < subset.rank <= selection.feasible - _LAST_SUBSETS
    ]
    measured = [case for case in result.cases if case.points]
    errors = [("budget/C_1", *(case.name for case in measured))]
    errors += [
        (f"{b / fine_cost:.4g}", *(_format_mse(case, b) for case in measured))
        for b in result.budgets
    ]
    mean, stderr = (rounded(x, reference.stderr) for x in (reference.mean, reference.stderr))
    return "\n\n".join(
        [
            f"Pilot of {result.pilot_samples} samples, for {result.output}\n"
            + printing.statistics_table(result.pilot, result.provenance),
            f"{selection.feasible} of {selection.total} subsets are feasible\n"
            + printing.subset_table(subsets, fine_cost),
            "Cases, with their samples at the largest budget\n"
            + columns([(case.name, _format_samples(case)) for case in result.cases]),
            f"Validation mean {mean} ± {stderr} (standard error), by {reference.method} from "
            f"{reference.samples} independent samples",
            f"MSE of {result.replicates} replicates, and (in theory); * is below B_min\n"
            + columns(errors),
        ]
    )


def _format_samples(case: Case) -> str:
    """Each model's samples in a case at its largest budget, or why the case was not run."""
    if case.infeasible:
        return f"not run: {case.infeasible}"
    parts = zip(case.models, case.points[-1].allocation.samples, case.shares, strict=True)
    return ", ".join(f"{model} {count} ({share:.1%})" for model, count, share in parts)


def _format_mse(case: Case, budget: float) -> str:
    """A case's measured and theoretical mean square error at one budget, starred below B_min."""
    for point in case.points:
        if point.budget == budget:
            mark = "*" * point.allocation.below_min_budget
            return f"{point.mse:.1e} ({point.allocation.theoretical_mse:.1e}){mark}"
    return "-"
