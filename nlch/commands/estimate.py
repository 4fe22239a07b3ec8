"""`nlch estimate`: the outputs' statistics, with their errors."""

import argparse

import nlch
from mfmc.results.estimate import describe, lead
from mfmc.results.formatting import duration, under
from nlch.api.ensembles import RESULT, as_data
from nlch.commands.console import printing
from nlch.commands.console.study_options import settings_of, show_with_report, study_of
from nlch.launch.world import speaks


def run(args: argparse.Namespace) -> None:
    names = ("budget", "accuracy", "tolerance", "samples", "method")
    request = {name: getattr(args, name) for name in names}
    if isinstance(args.tolerance, list):  # The option may be repeated, for one output each.
        request["tolerance"] = ",".join(args.tolerance)
    with printing.stdout_to_stderr():
        result = nlch.estimate(study_of(args), **request, **settings_of(args))
    if speaks():
        seconds = sum(result.seconds[stage] for stage in ("levels", "trial", "sampling"))
        work = f" and sampled for {duration(seconds)}" * bool(result.evaluated)
        show_with_report(args, as_data(result), RESULT, under(lead(result), describe(result)), work)
