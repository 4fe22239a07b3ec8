"""Which fidelities a validation compares, and the paper's named cases among them."""

from dataclasses import replace
from typing import Any

import mfmc
from nlch.study.schema.study_file import CheckedStudy, Problem

_PAPER_MODELS = tuple(f"f{number}" for number in range(1, 10))


def arrange(study: CheckedStudy, *, paper: bool) -> tuple[CheckedStudy, dict[str, Any]]:
    """The study with the models to compare, and the arguments of `mfmc.validate`."""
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


def _ladder(study: CheckedStudy, section: str, key: str) -> list[str]:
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
