"""Selects the fidelities that a validation compares, and the paper's named subsets of them."""

from dataclasses import replace
from typing import Any

import mfmc
from nlch.study.schema.study_file import CheckedStudy, Problem

_PAPER_MODELS = tuple(f"f{number}" for number in range(1, 10))


def prepare_validation(study: CheckedStudy, *, paper: bool) -> tuple[CheckedStudy, dict[str, Any]]:
    """The study reduced to the models to validate, and the keyword arguments of `mfmc.validate`.

    The models are those of `validation.models`. By default they are all, or with `paper` f1 to f9.
    """
    names = [fidelity.name for fidelity in study.fidelities]
    for name in study.validation.models:
        if name not in names:
            raise mfmc.InputError(f"validation.models names {name}; there are {', '.join(names)}")
    wanted = {names[0], *(study.validation.models or (_PAPER_MODELS if paper else names))}
    study = replace(study, fidelities=tuple(f for f in study.fidelities if f.name in wanted))
    cases = {
        "three meshes": _three_levels(study, "mesh", "cells"),
        "three cutoffs": _three_levels(study, "kernel", "cutoff"),
    }
    options = study.validation.model_dump(exclude={"models"})
    return study, options | {"cases": cases, "pilot": study.ensemble.pilot}


def _three_levels(study: CheckedStudy, section: str, key: str) -> list[str]:
    """The names of the high-fidelity model and the next two that differ only by a lower `key`.

    The list is empty if the study has no two such models.
    """

    def split(problem: Problem) -> tuple[float, dict[str, Any]]:
        settings = problem.model_dump()
        settings["kernel"]["cutoff"] = problem.kernel.reach
        return settings[section].pop(key), settings

    fine, *others = study.fidelities
    if fine.problem is None:
        return []
    value, rest = split(fine.problem)
    parts = {other.name: split(other.problem) for other in others if other.problem}
    coarser = {
        own: name
        for name, (own, others_rest) in parts.items()
        if others_rest == rest and own < value
    }
    nearest = [coarser[own] for own in sorted(coarser, reverse=True)[:2]]
    return [fine.name, *nearest] if len(nearest) == 2 else []
