"""`nlch estimate`: the outputs' statistics, with their errors."""

import argparse
from dataclasses import asdict
from typing import Any

import mfmc
from mfmc.text import describe, duration
from nlch import terminal
from nlch.ensemble import folder_of, report, run_ensemble
from nlch.study import Study


def run(args: argparse.Namespace) -> None:
    result = run_ensemble(args, mfmc.estimate, lambda study: (study, _options(args, study)))
    if result is None:
        return
    path = folder_of(args) / "result.json"
    data: dict[str, Any] = asdict(result) | {"files": [str(path)]}
    for output in data["outputs"].values():
        del output["fine_values"]  # `nlch status --csv` exports the samples.
    try:
        terminal.write_json(path, data)
        data["files"].append(report(args))
    finally:  # A full disk must not cost the answer.
        work = f"This call made {result.evaluated} evaluations"
        work += f" and sampled for {duration(result.seconds['sampling'])}" * bool(result.evaluated)
        text = f"{describe(result)}\n\n{work}. Files: {', '.join(data['files'])}"
        terminal.show(data, text, as_json=args.json)


def _options(args: argparse.Namespace, study: Study) -> dict[str, Any]:
    """The command line wins over the study."""
    keys = study.ensemble
    effort = {name: getattr(args, name) for name in ("budget", "tolerance", "samples")}
    if not any(effort.values()):
        effort = {"tolerance": keys.tolerance} if keys.tolerance else {"budget": keys.budget}
    method = args.method.lower() if args.method else keys.method
    by_output: dict[str, list[float]] = {}
    for exceedance in keys.exceedances:
        by_output.setdefault(exceedance.output, []).extend(exceedance.above)
    return effort | {
        "method": method,
        "pilot": keys.pilot,
        "fitted": None if args.method and method in ("mc", "qmc") else keys.fitted,
        "quantiles": keys.quantiles,
        "thresholds": by_output or keys.thresholds,
    }
