"""What the commands that take a study have in common."""

import argparse
import shlex
from pathlib import Path
from typing import Any

import nlch
from nlch.commands.console import printing
from nlch.commands.console.printing import stdout_to_stderr
from nlch.launch.world import outer_world, together


def study_of(args: argparse.Namespace) -> nlch.Study:
    """Collective. The study that the command line names."""
    with together(outer_world(args.ranks)), stdout_to_stderr():
        return nlch.load_study(args.study, args.set)


def folder_of(args: argparse.Namespace) -> Path:
    return args.out or Path("results") / args.command


def rank_count(args: argparse.Namespace) -> int:
    """The number of ranks for a single solve: the launcher's, or else `--ranks`, or else 1."""
    return comm.size if (comm := outer_world()) else args.ranks or 1


def settings_of(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments that every ensemble takes."""
    return {
        "seed": args.seed,
        "out": folder_of(args),
        "ranks": args.ranks,
        "progress": True,
        "command": shlex.join(["nlch", *args.argv]),
    }


def show_with_report(
    args: argparse.Namespace, data: dict[str, Any], file: str, text: str, work: str = ""
) -> None:
    """Write the report beside the JSON `file`, and print the result even if that fails."""
    data = data | {"files": [str(folder_of(args) / file)]}
    try:
        data["files"].append(str(nlch.write_report(folder_of(args))))
    finally:
        closing = f"This call made {data['evaluated']} evaluations{work}."
        printing.show(
            data, f"{text}\n\n{closing} Files: {', '.join(data['files'])}", as_json=args.json
        )
