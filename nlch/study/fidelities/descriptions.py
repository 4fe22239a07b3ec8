"""A study's fidelities in a few words each."""

import shlex
from typing import Any

from nlch.study.schema.laws import extremes
from nlch.study.schema.study_file import Fidelity, Problem

_SAID = {
    "mesh": ("cells", "file", "coarsen", "refine"),
    "kernel": ("cutoff",),
    "time": ("step", "tolerance"),
}


def describe(fidelity: Fidelity, fine: Fidelity) -> str:
    """The fine model in whole, and another by what sets it apart from that."""
    entry, problem = fidelity.entry, fidelity.problem
    if problem is None:
        what = (
            f"command {shlex.join(entry.command)}"
            if entry.command
            else f"function {entry.function}"
        )
        return f"the {what}"
    if fidelity is fine or fine.problem is None:
        return f"{_equation(problem)}; {discretisation(problem)}"
    own, theirs = _parts(problem), _parts(fine.problem)
    return (
        ", ".join(text for key, text in own.items() if text != theirs.get(key))
        or "the same problem"
    )


def discretisation(problem: Problem) -> str:
    parts = _parts(problem)
    return ", ".join(parts[key] for key in ("mesh", "cutoff", "step") if key in parts)


def _equation(problem: Problem) -> str:
    model, mesh = problem.model, problem.mesh
    name = "Cahn-Hilliard" if extremes(model.beta2)[1] else "Allen-Cahn"
    potential = (
        f"the free energy {model.free_energy}"
        if model.free_energy
        else f"the {model.potential} potential"
    )
    sides = " × ".join(f"{side:g}" for side in mesh.size)
    box = f", on a {'periodic ' * any(mesh.rings)}box of {sides}" * (not mesh.file)
    return f"{model.operator} {name} with {potential}{box}, to t = {problem.time.end:g}"


def _parts(problem: Problem) -> dict[str, str]:
    time = problem.time
    parts = {"mesh": problem.mesh.label}
    parts |= {"cutoff": f"cutoff {problem.collar:.3g}"} if problem.collar else {}
    parts["step"] = f"steps within {time.tolerance:g}" if time.tolerance else f"step {time.step:g}"
    settings: dict[str, dict[str, Any]] = problem.model_dump(mode="json")
    for section, said in _SAID.items():
        settings[section] = {
            key: value for key, value in settings[section].items() if key not in said
        }
    return parts | {
        f"{section}.{key}": f"{section}.{key} = {value}"
        for section, keys in settings.items()
        for key, value in keys.items()
    }
