"""Interprets the options that all commands with a study share, and prints their results."""

import argparse
import shlex
from pathlib import Path
from typing import Any

import nlch
from nlch.commands.console import printing
from nlch.commands.console.printing import stdout_to_stderr
from nlch.launch.collective import collective_errors, launcher_comm
from nlch.result_files import ResultFiles


def load_named_study(args: argparse.Namespace) -> nlch.Study:
    """Loads the study that the command line names, with the overrides of `--set`. Collective."""
    with collective_errors(launcher_comm(args.ranks)), stdout_to_stderr():
        return nlch.load_study(args.study, args.set)


def output_folder(args: argparse.Namespace) -> Path:
    """The folder for the results: `--out`, or else `results/COMMAND`."""
    return args.out.expanduser() if args.out else Path("results") / args.command


def rank_count(args: argparse.Namespace) -> int:
    """The number of ranks for a single solve: the launcher's, or else `--ranks`, or else 1."""
    return comm.size if (comm := launcher_comm()) else args.ranks or 1


def job_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that every sampling job takes, from the command line."""
    return {
        "seed": args.seed,
        "out": output_folder(args),
        "ranks": args.ranks,
        "progress": True,
        "command": shlex.join(["nlch", *args.argv]),
    }


def write_report_into(data: dict[str, Any], folder: Path) -> None:
    """Writes the folder's report, and adds its path and its warnings to a result's `data`."""
    from nlch.report.page import build_report

    page, warnings = build_report(folder)
    data["files"].append(str(page))
    data["warnings"] = [*data.get("warnings", ()), *warnings]


def show_with_report(
    args: argparse.Namespace, data: dict[str, Any], file: str, text: str, work: str = ""
) -> None:
    """Writes the HTML report, and prints the result even if that fails.

    Args:
        args: The parsed command line.
        data: The result for `--json`.
        file: The name under which the job wrote its JSON file in the output folder.
        text: The result as text.
        work: Words that continue the closing sentence, "This call made N evaluations".
    """
    data = data | {"files": [str(ResultFiles(output_folder(args), args.command).path(file))]}
    try:
        write_report_into(data, output_folder(args))
    finally:
        closing = f"This call made {data['evaluated']} evaluations{work}."
        printing.show(
            data, f"{text}\n\n{closing} Files: {', '.join(data['files'])}", as_json=args.json
        )
