"""The default low-fidelity models: coarser meshes, shorter cutoffs and longer time steps."""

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
# A mesh file is coarsened to a lattice, on which a time step costs more than on a box. So it gets
# one more surrogate with long steps, and a looser solver tolerance on every lattice.
_MESH_FILE_FACTORS = {"f14": (0.5, 1, 5)}
_LATTICE_TOLERANCE = 1e-5
FEWEST_CELLS = 4
"""The fewest cells along a side of a mesh that is coarsened from the user's."""


def default_pool(fine: Problem) -> list[dict[str, Any]]:
    """The `[[fidelity]]` tables of a study that lists none, scaled from its problem `fine`.

    The first is the high-fidelity model. The others may repeat each other, or be too coarse for the
    kernel.
    """
    tables = []
    extra = _MESH_FILE_FACTORS if fine.mesh.file else {}
    for name, (cells, cutoff, step) in (_FACTORS | extra).items():
        table: dict[str, Any] = {"name": name}
        # A shorter cutoff could change which cells of a file are its collar, and saves little.
        if cutoff != 1 and fine.mesh.file:
            continue
        if cells != 1 and fine.mesh.file:
            width = (fine.mesh.coarsen or 1) / 2**fine.mesh.refine
            table["mesh"] = {"coarsen": width / cells, "refine": 0}
            table["solver"] = {"tolerance": max(fine.solver.tolerance, _LATTICE_TOLERANCE)}
        if cells != 1 and not fine.mesh.file:
            count = max(round(cells * fine.mesh.cells), min(FEWEST_CELLS, fine.mesh.cells))
            table["mesh"] = {"cells": count}
        if cutoff != 1 and fine.collar_width:
            table["kernel"] = {"cutoff": cutoff * fine.collar_width}
        if step != 1:
            table["time"] = {"step": step * fine.time.step}
        tables.append(table)
    return tables


def with_averaged_noise(problem: Problem, fine: Problem) -> Problem:
    """The problem with `initial.average` on, if it takes the noise of `fine` on a coarser mesh.

    Each node then gets the local mean of the initial noise, and not its value at one point. A
    stated `initial.average` is kept.
    """
    mesh, initial = problem.mesh, problem.initial
    if mesh.file:
        other_mesh = (mesh.file, mesh.coarsen) != (fine.mesh.file, fine.mesh.coarsen)
        coarser = other_mesh or mesh.refine < fine.mesh.refine
    else:
        coarser = mesh.cells < min(fine.mesh.cells, initial.cells or 0)
    if initial.kind != "noise" or "average" in initial.model_fields_set or not coarser:
        return problem
    return problem.model_copy(update={"initial": initial.model_copy(update={"average": True})})
