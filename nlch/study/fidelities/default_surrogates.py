"""The surrogates of a study that lists no fidelities, scaled from its own fine model."""

from typing import Any

from nlch.study.schema.study_file import Problem

# Factors on the cells, the cutoff and the time step. The first nine are the paper's Table 1.
_FACTORS = {
    "f1": (1, 1, 1),
    "f2": (1, 0.75, 1),
    "f3": (11 / 16, 0.75, 1),
    "f4": (11 / 16, 1, 1),
    "f5": (1, 0.5, 1),
    "f6": (11 / 16, 0.5, 1),
    "f7": (0.5, 0.75, 1),
    "f8": (0.5, 1, 1),
    "f9": (0.5, 0.5, 1),
    "f10": (0.5, 1, 2),
    "f11": (0.25, 1, 1),
    "f12": (0.25, 1, 2),
    "f13": (0.25, 1, 5),
}
# A step on a file's lattices costs more than on a box, so they take fewer and solve them roughly.
_ON_LATTICES = {"f14": (0.5, 1, 5)}
_ROUGH = 1e-5
_FEWEST_CELLS = 4


def default_pool(fine: Problem) -> list[dict[str, Any]]:
    """`[[fidelity]]` tables. They may repeat each other, or be too coarse for the kernel."""
    tables = []
    more = _ON_LATTICES if fine.mesh.file else {}
    for name, (cells, cutoff, step) in (_FACTORS | more).items():
        table: dict[str, Any] = {"name": name}
        # A shorter cutoff could change which cells of a file are its collar, and saves little.
        if cutoff != 1 and fine.mesh.file:
            continue
        if cells != 1 and fine.mesh.file:
            own = (fine.mesh.coarsen or 1) / 2**fine.mesh.refine
            table["mesh"] = {"coarsen": own / cells, "refine": 0}
            table["solver"] = {"tolerance": max(fine.solver.tolerance, _ROUGH)}
        if cells != 1 and not fine.mesh.file:
            count = max(round(cells * fine.mesh.cells), min(_FEWEST_CELLS, fine.mesh.cells))
            table["mesh"] = {"cells": count}
        if cutoff != 1 and fine.collar:
            table["kernel"] = {"cutoff": cutoff * fine.collar}
        if step != 1:
            table["time"] = {"step": step * fine.time.step}
        tables.append(table)
    return tables


def averaging(problem: Problem, fine: Problem) -> Problem:
    """The problem, with its noise averaged if it stands in for `fine` on a coarser mesh."""
    mesh, keys = problem.mesh, problem.initial
    if mesh.file:
        other = (mesh.file, mesh.coarsen) != (fine.mesh.file, fine.mesh.coarsen)
        coarser = other or mesh.refine < fine.mesh.refine
    else:
        coarser = mesh.cells < min(fine.mesh.cells, keys.cells or 0)
    if keys.kind != "noise" or "average" in keys.model_fields_set or not coarser:
        return problem
    return problem.model_copy(update={"initial": keys.model_copy(update={"average": True})})
