"""Short descriptions of a study's fidelities, for tables and reports."""

import shlex
from typing import Any

from nlch.study.schema.laws import value_range
from nlch.study.schema.study_file import Fidelity, Problem

# The keys that the phrases for the mesh, the cutoff and the step already cover.
_DISCRETISATION_KEYS = {
    "mesh": ("cells", "file", "coarsen", "refine"),
    "kernel": ("cutoff",),
    "time": ("step", "tolerance"),
}


def describe(fidelity: Fidelity, fine: Fidelity) -> str:
    """Describe a fidelity in one line: in full if it is `fine`, else by how it differs from it."""
    entry, problem = fidelity.entry, fidelity.problem
    if problem is None:
        what = (
            f"command {shlex.join(entry.command)}"
            if entry.command
            else f"function {entry.function}"
        )
        return f"the {what}"
    if fidelity is fine or fine.problem is None:
        return f"{_describe_equation(problem)}; {describe_discretisation(problem)}"
    own, reference = _phrases(problem), _phrases(fine.problem)
    return (
        ", ".join(text for key, text in own.items() if text != reference.get(key))
        or "the same problem"
    )


def describe_discretisation(problem: Problem) -> str:
    """Describe the mesh, cutoff and time step, as in "128 cells, cutoff 0.25, step 0.01"."""
    phrases = _phrases(problem)
    return ", ".join(phrases[key] for key in ("mesh", "cutoff", "step") if key in phrases)


def _describe_equation(problem: Problem) -> str:
    """Describe the equation, its potential, its box and its end time."""
    model, mesh = problem.model, problem.mesh
    name = "Cahn-Hilliard" if value_range(model.beta2)[1] else "Allen-Cahn"
    potential = (
        f"the free energy {model.free_energy}"
        if model.free_energy
        else f"the {model.potential} potential"
    )
    sides = " × ".join(f"{side:g}" for side in mesh.size)
    box = f", on a {'periodic ' * any(mesh.periodic_axes)}box of {sides}" * (not mesh.file)
    return f"{model.operator} {name} with {potential}{box}, to t = {problem.time.end:g}"


def _phrases(problem: Problem) -> dict[str, str]:
    """A phrase for the mesh, the cutoff, the time step, and each other key of the problem."""
    time = problem.time
    phrases = {"mesh": problem.mesh.label}
    phrases |= {"cutoff": f"cutoff {problem.collar_width:.3g}"} if problem.collar_width else {}
    phrases["step"] = (
        f"steps within {time.tolerance:g}" if time.tolerance else f"step {time.step:g}"
    )
    settings: dict[str, dict[str, Any]] = problem.model_dump(mode="json")
    for section, covered in _DISCRETISATION_KEYS.items():
        settings[section] = {
            key: value for key, value in settings[section].items() if key not in covered
        }
    return phrases | {
        f"{section}.{key}": f"{section}.{key} = {value}"
        for section, keys in settings.items()
        for key, value in keys.items()
    }
