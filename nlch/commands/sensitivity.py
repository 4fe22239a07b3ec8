"""`nlch sensitivity`: which inputs cause the spread."""

import argparse
import re
from dataclasses import asdict

import nlch
from mfmc import InputError
from mfmc.results.sensitivity import describe, lead
from mfmc.results.text import under
from nlch.api.sensitivities import SENSITIVITY
from nlch.api.studies import checked
from nlch.commands import terminal
from nlch.commands.shared import folder_of, settings_of, study_of
from nlch.launch.world import speaks
from nlch.study.inputs import named_groups


def run(args: argparse.Namespace) -> None:
    study = study_of(args)
    groups = _groups(args.group, study) if args.group else None
    with terminal.stdout_to_stderr():
        result = nlch.sensitivity(study, args.budget, groups=groups, **settings_of(args))
    if not speaks():
        return
    data = asdict(result) | {"files": [str(folder_of(args) / SENSITIVITY)]}
    try:
        data["files"].append(str(nlch.write_report(folder_of(args))))
    finally:  # A full disk must not cost the answer.
        work = f"This call made {result.evaluated} evaluations. Files: {', '.join(data['files'])}"
        terminal.show(data, f"{under(lead(result), describe(result))}\n\n{work}", as_json=args.json)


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
