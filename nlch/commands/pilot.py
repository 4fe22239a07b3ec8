"""`nlch pilot`: measure the models, and write the table that `nlch plan` reads."""

import argparse
import re
from dataclasses import asdict
from typing import Any

import mfmc
from nlch import terminal
from nlch.ensemble import folder_of, run_ensemble
from nlch.study import Study
from nlch.tables import format_statistics


def run(args: argparse.Namespace) -> None:
    def arrange(study: Study) -> tuple[Study, dict[str, Any]]:
        return study, {"samples": args.samples or study.ensemble.pilot}

    result = run_ensemble(args, mfmc.pilot, arrange)
    if result is None:
        return
    folder, files, parts = folder_of(args), [], []
    for number, (output, table) in enumerate(result.tables.items(), start=1):
        suffix = "" if output == result.output else re.sub(r"[^\w.]+", "_", f"_{number}_{output}")
        path = folder / f"statistics{suffix}.csv"
        terminal.write_whole(path, format_statistics(table))
        files.append(str(path))
        title = f"{output}, from {result.samples} samples, in {path}"
        parts.append(f"{title}\n{terminal.statistics_table(table)}")
    data = asdict(result) | {"table": str(folder / "statistics.csv"), "files": files}
    terminal.show(data, "\n\n".join(parts), as_json=args.json)
