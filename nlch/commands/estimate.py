"""`nlch estimate`: the outputs' statistics, with their errors."""

import argparse

import nlch
from mfmc.results.estimate import opening_summary, table_rows
from mfmc.results.formatting import duration, summary_and_columns
from nlch.api.ensembles import RESULT_FILE, result_as_json
from nlch.commands.console import printing
from nlch.commands.console.study_options import job_arguments, load_named_study, show_with_report
from nlch.launch.collective import is_root


def run(args: argparse.Namespace) -> None:
    """Estimates the study's outputs, writes the report, and prints the result."""
    names = ("budget", "accuracy", "tolerance", "samples", "method")
    request = {name: getattr(args, name) for name in names}
    if isinstance(args.tolerance, list):  # The option may be repeated, for one output each.
        request["tolerance"] = ",".join(args.tolerance)
    with printing.stdout_to_stderr():
        result = nlch.estimate(load_named_study(args), **request, **job_arguments(args))
    if is_root():
        seconds = sum(result.seconds[stage] for stage in ("levels", "trial", "sampling"))
        work = f" and sampled for {duration(seconds)}" * bool(result.evaluated)
        show_with_report(
            args,
            result_as_json(result),
            RESULT_FILE,
            summary_and_columns(opening_summary(result), table_rows(result)),
            work,
        )
