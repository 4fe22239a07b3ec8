"""`nlch estimate`: the outputs' statistics, with their errors."""

import argparse

import nlch
from mfmc.results.estimate import describe, lead
from mfmc.results.text import duration, under
from nlch.api.ensembles import RESULT, as_data
from nlch.commands import terminal
from nlch.commands.shared import folder_of, settings_of, study_of
from nlch.launch.world import speaks


def run(args: argparse.Namespace) -> None:
    names = ("budget", "accuracy", "tolerance", "samples", "method")
    request = {name: getattr(args, name) for name in names}
    if isinstance(args.tolerance, list):  # The option may be repeated, for one output each.
        request["tolerance"] = ",".join(args.tolerance)
    with terminal.stdout_to_stderr():
        result = nlch.estimate(study_of(args), **request, **settings_of(args))
    if not speaks():
        return
    data = as_data(result) | {"files": [str(folder_of(args) / RESULT)]}
    try:
        data["files"].append(str(nlch.write_report(folder_of(args))))
    finally:  # A full disk must not cost the answer.
        work = f"This call made {result.evaluated} evaluations"
        seconds = sum(result.seconds[stage] for stage in ("levels", "trial", "sampling"))
        work += f" and sampled for {duration(seconds)}" * bool(result.evaluated)
        text = (
            f"{under(lead(result), describe(result))}\n\n{work}. Files: {', '.join(data['files'])}"
        )
        terminal.show(data, text, as_json=args.json)
