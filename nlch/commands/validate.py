"""`nlch validate`: the study of section 4 of arXiv 2310.10750, from our own pilot."""

import argparse
from dataclasses import asdict, replace
from typing import Any

import mfmc
from mfmc.cases import Case
from mfmc.text import columns, rounded
from nlch import terminal
from nlch.ensemble import folder_of, report, run_ensemble
from nlch.study import Problem, Study
from nlch.tables import format_statistics

_PAPER_MODELS = tuple(f"f{number}" for number in range(1, 10))
_FIRST_SUBSETS, _LAST_SUBSETS = 10, 6  # As in the paper's Table 2.


def run(args: argparse.Namespace) -> None:
    result = run_ensemble(args, mfmc.validate, lambda study: _arrange(study, paper=not args.study))
    if result is None:
        return
    files = [folder_of(args) / name for name in ("validation.json", "statistics.csv")]
    data = asdict(result) | {"files": [str(path) for path in files]}
    try:
        terminal.write_json(files[0], data)
        terminal.write_whole(files[1], format_statistics(result.pilot))
        data["files"].append(report(args))
    finally:  # A full disk must not cost the answer.
        text = f"{_describe(result)}\n\nFiles: {', '.join(data['files'])}"
        terminal.show(data, text, as_json=args.json)


def _arrange(study: Study, *, paper: bool) -> tuple[Study, dict[str, Any]]:
    names = [fidelity.name for fidelity in study.fidelities]
    for name in study.validation.models:
        if name not in names:
            raise mfmc.InputError(f"validation.models names {name}; there are {', '.join(names)}")
    wanted = {names[0], *(study.validation.models or (_PAPER_MODELS if paper else names))}
    study = replace(study, fidelities=tuple(f for f in study.fidelities if f.name in wanted))
    cases = {
        "three meshes": _ladder(study, "mesh", "cells"),
        "three cutoffs": _ladder(study, "kernel", "cutoff"),
    }
    options = study.validation.model_dump(exclude={"models"})
    return study, options | {"cases": cases, "pilot": study.ensemble.pilot}


def _ladder(study: Study, section: str, key: str) -> list[str]:
    """The fine model and the two nearest that differ in this key alone; else no models."""

    def split(problem: Problem) -> tuple[float, dict[str, Any]]:
        settings = problem.model_dump()
        settings["kernel"]["cutoff"] = problem.kernel.reach
        return settings[section].pop(key), settings

    fine, *others = study.fidelities
    if fine.problem is None:
        return []
    value, rest = split(fine.problem)
    parts = {other.name: split(other.problem) for other in others if other.problem}
    rungs = {own: name for name, (own, same) in parts.items() if same == rest and own < value}
    nearest = [rungs[own] for own in sorted(rungs, reverse=True)[:2]]
    return [fine.name, *nearest] if len(nearest) == 2 else []


def _describe(result: mfmc.Validation) -> str:
    selection, reference, fine = result.selection, result.reference, result.pilot[0].cost
    marked = {case.subset.rank for case in result.cases if case.subset}
    subsets = [
        subset
        for subset in selection.subsets
        if subset.rank in marked
        or not _FIRST_SUBSETS < subset.rank <= selection.feasible - _LAST_SUBSETS
    ]
    measured = [case for case in result.cases if case.points]
    errors = [("budget/C_1", *(case.name for case in measured))]
    errors += [(f"{b / fine:.4g}", *(_error(case, b) for case in measured)) for b in result.budgets]
    mean, stderr = (rounded(x, reference.stderr) for x in (reference.mean, reference.stderr))
    return "\n\n".join(
        [
            f"Pilot of {result.pilot_samples} samples, for {result.output}\n"
            + terminal.statistics_table(result.pilot),
            f"{selection.feasible} of {selection.total} subsets are feasible\n"
            + terminal.subset_table(subsets, fine),
            "Cases, with their samples at the largest budget\n"
            + columns([(case.name, _samples(case)) for case in result.cases]),
            f"Validation mean {mean} ± {stderr} (standard error), by {reference.method} from "
            f"{reference.samples} independent samples",
            f"MSE of {result.replicates} replicates, and (in theory); * is below B_min\n"
            + columns(errors),
        ]
    )


def _samples(case: Case) -> str:
    if case.infeasible:
        return f"not run: {case.infeasible}"
    parts = zip(case.models, case.points[-1].allocation.samples, case.shares, strict=True)
    return ", ".join(f"{model} {count} ({share:.1%})" for model, count, share in parts)


def _error(case: Case, budget: float) -> str:
    for point in case.points:
        if point.budget == budget:
            mark = "*" * point.allocation.below_min_budget
            return f"{point.mse:.1e} ({point.allocation.theoretical_mse:.1e}){mark}"
    return "-"
