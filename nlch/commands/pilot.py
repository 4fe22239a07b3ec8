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
from nlch.result_files import write_atomically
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
    folder, files, parts = output_folder(args), [], []
    # Every output gets a file, but of a long vector only the two end components are printed.
    not_printed = set(result.tables) - {result.output, *thin_long_curves(result.tables, 2)}
    for number, (output, table) in enumerate(result.tables.items(), start=1):
        suffix = "" if output == result.output else re.sub(r"[^\w.]+", "_", f"_{number}_{output}")
        path = folder / f"statistics{suffix}.csv"
        write_atomically(path, format_statistics(table))
        files.append(str(path))
        title = f"{output}, from {result.samples} samples, in {path}"
        if output not in not_printed:
            parts.append(f"{title}\n{printing.statistics_table(table, result.provenance)}")
    if not_printed:
        parts.append(f"The tables of {len(not_printed)} more components are in {folder}.")
    data = asdict(result) | {"table": str(folder / "statistics.csv"), "files": files}
    printing.show(data, "\n\n".join(parts), as_json=args.json)
