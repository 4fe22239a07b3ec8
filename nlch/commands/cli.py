"""The entry point of the command line, and the options of every command."""

import argparse
import contextlib
import math
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from nlch.commands.console.startup import run_command, run_supervised


class _Parser(argparse.ArgumentParser):
    """An argument parser that accepts no abbreviated options."""

    def __init__(self, **options: object) -> None:
        # An abbreviation that works today could become ambiguous in a later release.
        super().__init__(allow_abbrev=False, **options)  # type: ignore[arg-type]


def _integer_at_least(least: int) -> Callable[[str], int]:
    """An argparse type that accepts whole numbers from `least` upwards."""

    def convert(text: str) -> int:
        if not re.fullmatch(r"\d+", text) or int(text) < least:
            raise argparse.ArgumentTypeError(f"must be a whole number ≥ {least}, not {text!r}")
        return int(text)

    return convert


def _positive_number(text: str) -> float:
    """Parses an option's value as a finite number > 0, for argparse."""
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be a finite number > 0, not {text!r}")


def parser() -> argparse.ArgumentParser:
    """Builds the argument parser of `nlch`, with a subparser for each command."""
    top = _Parser(
        prog="nlch",
        description="Uncertainty quantification of nonlocal phase-field models. "
        "With no study file, the study is the problem of arXiv 2310.10750.",
    )
    top.add_argument("--version", action="store_true", help="print the version")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def add_command(name: str, summary: str, *, study: bool = False) -> argparse.ArgumentParser:
        """Adds a subparser with `--json`, and with `study` also the options that choose a study."""
        sub = commands.add_parser(name, help=summary, description=summary)
        if study:
            sub.add_argument("study", nargs="?", type=Path, metavar="STUDY", help="a TOML file")
            sub.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="override a key of the study, such as mesh.cells=64; may be repeated",
            )
            sub.add_argument("--out", type=Path, metavar="DIR", help="the folder for the results")
            sub.add_argument(
                "--ranks", type=_integer_at_least(1), metavar="N", help="MPI ranks to start"
            )
            sub.add_argument(
                "--seed", type=_integer_at_least(0), metavar="N", help="of the random inputs"
            )
        sub.add_argument("--json", action="store_true", help="print one JSON object")
        return sub

    solve = add_command("solve", "solve once, and write the fields and a picture", study=True)
    solve.add_argument("--theta", metavar="V1,V2,...", help="the random inputs")
    solve.add_argument("--fidelity", metavar="NAME", help="solve this one, not the fine model")
    solve.add_argument(
        "--frames",
        type=_integer_at_least(1),
        default=10,
        metavar="N",
        help="fields to write after t = 0",
    )
    solve.add_argument(
        "--continue",
        action="store_true",
        dest="continues",
        help="take the finished solve in --out on to a later time.end",
    )
    solve.add_argument("--animate", action="store_true", help="also write an animation")
    solve.add_argument("--show", action="store_true", help="open an interactive window")
    solve.add_argument("--no-pictures", action="store_true", help="write no pictures")

    converge = add_command(
        "converge", "refine the mesh, the step and the collar for one solve", study=True
    )
    converge.add_argument("--theta", metavar="V1,V2,...", help="the random inputs")
    converge.add_argument(
        "--finer",
        type=_integer_at_least(0),
        default=2,
        metavar="N",
        help="levels beyond the study's",
    )

    pilot = add_command("pilot", "measure the models' costs and correlations", study=True)
    pilot.add_argument(
        "--samples", type=_integer_at_least(1), metavar="N", help="solves of each model"
    )

    plan = add_command("plan", "choose models and sample counts from a table of statistics")
    plan.add_argument("table", type=Path, metavar="STATS.csv")
    plan.add_argument(
        "--budget", type=_positive_number, metavar="B", help="in the table's unit of cost"
    )
    plan.add_argument("--subset", metavar="f1,f3,f9", help="use exactly these models")

    estimate = add_command("estimate", "estimate the mean outputs, with their errors", study=True)
    effort = estimate.add_mutually_exclusive_group()
    effort.add_argument(
        "--budget", type=_positive_number, metavar="SECONDS", help="in core-seconds"
    )
    effort.add_argument(
        "--tolerance",
        action="append",
        metavar="RMSE",
        help="the sampling error to reach: 1e-3, 0.5%% of the mean, or NAME=... for each output",
    )
    effort.add_argument(
        "--samples", type=_integer_at_least(1), metavar="N", help="with --method mc"
    )
    estimate.add_argument(
        "--accuracy",
        type=_positive_number,
        metavar="E",
        help="the whole error to reach, on finer levels",
    )
    estimate.add_argument("--method", metavar="M", help="auto (the default), mc, mfmc, ...")

    sensitivity = add_command("sensitivity", "find which inputs cause the spread", study=True)
    sensitivity.add_argument(
        "--budget",
        type=_positive_number,
        metavar="SECONDS",
        help="in core-seconds; the pilot is extra",
    )
    sensitivity.add_argument(
        "--group",
        action="append",
        metavar="NAME=A,B,...",
        help="inputs that share their indices, or `nuclei` for each nucleus; may be repeated",
    )

    add_command("validate", "repeat the paper's study of the estimators", study=True)

    figures = add_command("figures", "draw the paper's figures from fresh solves", study=True)
    figures.add_argument("--only", metavar="NAME,...", help="some figures only, such as figure1")

    init = add_command("init", "write a commented study file")
    init.add_argument("path", nargs="?", type=Path, default=Path("study.toml"), metavar="FILE")
    status = add_command("status", "show the progress of a run")
    status.add_argument("--csv", type=Path, metavar="FILE", help="export every stored sample")
    for sub in (status, add_command("report", "rebuild a run's HTML report from its store")):
        sub.add_argument("folder", type=Path, metavar="DIR")
    return top


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command, and returns its exit code.

    The code is 0, 2 for bad input, 1 for a failed computation, or 130 after Ctrl-C. With no `argv`,
    the command is that of `sys.argv` and owns this process, which Ctrl-C then ends.
    """
    return (
        run_supervised(lambda: _parse_and_run(sys.argv[1:]))
        if argv is None
        else _parse_and_run(list(argv))
    )


def _parse_and_run(words: list[str]) -> int:
    """Parses the words after `nlch`, runs the command that they name, and returns its exit code."""
    if "--theta" in words[:-1]:  # argparse would take a negative first value for an option.
        index = words.index("--theta")
        words[index : index + 2] = [f"--theta={words[index + 1]}"]
    top = parser()
    args = top.parse_args(words)
    args.argv = words
    if args.version:
        from importlib.metadata import version

        print(f"nlch-mfmc {version('nlch-mfmc')}")
        return 0
    if not args.command:
        top.error("name a command")
    return run_command(args)
