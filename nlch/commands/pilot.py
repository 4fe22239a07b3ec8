"""`nlch pilot`: measure the models, and write the table that `nlch plan` reads."""

import argparse
import re
from dataclasses import asdict

import mfmc
from mfmc.results.curves import thin_long_curves
from nlch.api.jobs import run_job
from nlch.api.studies import unwrap_study
from nlch.commands.console import printing
from nlch.commands.console.study_options import job_arguments, load_named_study, output_folder
from nlch.launch.collective import is_root
from nlch.result_files import ResultFiles
from nlch.study.readers.statistics import format_statistics


def run(args: argparse.Namespace) -> None:
    """Runs the pilot, and writes and prints each output's table of correlations and costs."""
    study = unwrap_study(load_named_study(args))
    options = {
        "samples": args.samples or study.ensemble.pilot,
        "on_failure": study.ensemble.on_failure,
    }
    with printing.stdout_to_stderr():
        result = run_job(mfmc.pilot, study, options, **job_arguments(args))
    if not is_root():
        return
    folder, paths = output_folder(args), {}
    with ResultFiles(folder, "pilot") as files:
        for number, (output, table) in enumerate(result.tables.items(), start=1):
            suffix = re.sub(r"[^\w.]+", "_", f"_{number}_{output}") * (output != result.output)
            paths[output] = files.write_text(f"statistics{suffix}.csv", format_statistics(table))
    # Every output gets a file, but of a long vector only the two end components are printed.
    printed = {result.output, *thin_long_curves(result.tables, 2)}
    parts = [
        f"{output}, from {result.samples} samples, in {paths[output]}\n"
        + printing.statistics_table(table, result.provenance)
        for output, table in result.tables.items()
        if output in printed
    ]
    if not_printed := len(paths) - len(parts):
        parts.append(f"The tables of {not_printed} more components are in {folder}.")
    data = asdict(result) | {"table": str(paths[result.output])}
    data |= {"files": list(map(str, paths.values())), "warnings": result.warnings + files.warnings}
    printing.show(data, "\n\n".join(parts), as_json=args.json)
