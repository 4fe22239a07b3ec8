"""`nlch sensitivity`: which inputs cause the spread."""

import argparse
import re
from dataclasses import asdict

import nlch
from mfmc import InputError
from mfmc.results.formatting import under
from mfmc.results.sensitivity import describe, lead
from nlch.api.sensitivities import SENSITIVITY
from nlch.api.studies import checked
from nlch.commands.console import printing
from nlch.commands.console.study_options import settings_of, show_with_report, study_of
from nlch.launch.world import speaks
from nlch.study.schema.random_inputs import named_groups


def run(args: argparse.Namespace) -> None:
    study = study_of(args)
    groups = _groups(args.group, study) if args.group else None
    with printing.stdout_to_stderr():
        result = nlch.sensitivity(study, args.budget, groups=groups, **settings_of(args))
    if speaks():
        show_with_report(args, asdict(result), SENSITIVITY, under(lead(result), describe(result)))


def _groups(words: list[str], study: nlch.Study) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for word in words:
        name, equals, members = map(str.strip, word.partition("="))
        listed = [member.strip() for member in re.split("[,;]", members) if member.strip()]
        new = {name: listed} if equals else named_groups(name, checked(study))
        for twice in sorted(groups.keys() & new.keys()):
            raise InputError(f"--group gives {twice} twice")
        groups |= new
    return groups
