"""What the commands that take a study have in common."""

import argparse
import shlex
from pathlib import Path
from typing import Any

import nlch
from nlch.commands.terminal import stdout_to_stderr
from nlch.launch.world import outer_world, together


def study_of(args: argparse.Namespace) -> nlch.Study:
    """Collective. The study that the command line names."""
    with together(outer_world(args.ranks)), stdout_to_stderr():
        return nlch.load_study(args.study, args.set)


def folder_of(args: argparse.Namespace) -> Path:
    return args.out or Path("results") / args.command


def settings_of(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments that every ensemble takes."""
    return {
        "seed": args.seed,
        "out": folder_of(args),
        "ranks": args.ranks,
        "progress": True,
        "command": shlex.join(["nlch", *args.argv]),
    }
