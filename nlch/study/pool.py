"""The surrogates of a study that lists no fidelities, scaled from its own fine model."""

from typing import Any

from nlch.study.schema import Problem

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
_FEWEST_CELLS = 4


def default_pool(fine: Problem) -> list[dict[str, Any]]:
    """`[[fidelity]]` tables. They may repeat each other, or be too coarse for the kernel."""
    tables = []
    for name, (cells, cutoff, step) in _FACTORS.items():
        table: dict[str, Any] = {"name": name}
        if cells != 1 and not fine.mesh.file:
            count = max(round(cells * fine.mesh.cells), min(_FEWEST_CELLS, fine.mesh.cells))
            table["mesh"] = {"cells": count}
        # Whether a shorter cutoff still spans the cells of a mesh file is not known here.
        if cutoff != 1 and fine.collar and not fine.mesh.file:
            table["kernel"] = {"cutoff": cutoff * fine.collar}
        if step != 1:
            table["time"] = {"step": step * fine.time.step}
        tables.append(table)
    return tables
