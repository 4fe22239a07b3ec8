"""`nlch sensitivity`: the Sobol indices of the outputs."""

import argparse
import re
from dataclasses import asdict

import nlch
from mfmc import InputError
from mfmc.results.formatting import summary_and_columns
from mfmc.results.sensitivity import opening_summary, table_rows
from nlch.api.sensitivities import SENSITIVITY_FILE
from nlch.api.studies import unwrap_study
from nlch.commands.console import printing
from nlch.commands.console.study_options import job_arguments, load_named_study, show_with_report
from nlch.launch.collective import is_root
from nlch.study.schema.random_inputs import named_groups


def run(args: argparse.Namespace) -> None:
    """Estimates the Sobol indices, writes the report, and prints the result."""
    study = load_named_study(args)
    groups = _parse_groups(args.group, study) if args.group else None
    with printing.stdout_to_stderr():
        result = nlch.sensitivity(study, args.budget, groups=groups, **job_arguments(args))
    if is_root():
        show_with_report(
            args,
            asdict(result),
            SENSITIVITY_FILE,
            summary_and_columns(opening_summary(result), table_rows(result)),
        )


def _parse_groups(words: list[str], study: nlch.Study) -> dict[str, list[str]]:
    """The inputs of each group, from `--group` values such as `NAME=A,B` or `nuclei`."""
    groups: dict[str, list[str]] = {}
    for word in words:
        name, equals, members = map(str.strip, word.partition("="))
        listed = [member.strip() for member in re.split("[,;]", members) if member.strip()]
        new = {name: listed} if equals else named_groups(name, unwrap_study(study))
        for twice in sorted(groups.keys() & new.keys()):
            raise InputError(f"--group gives {twice} twice")
        groups |= new
    return groups
