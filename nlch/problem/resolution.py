"""Whether the mesh and the step of a solve were fine enough to be believed."""

import math

import numpy as np

import fem
from fem.potentials import POTENTIALS
from nlch.study.schema.study_file import Problem

_LONG_STEP = 0.5  # The share of the field's change that the steps may miss. The paper's miss 0.13.
_WIDE_CELL = 2.0  # In lengths ε/√c_F, of which a local interface spans 3 to 4.


def too_coarse(
    problem: Problem, parameters: fem.Parameters, last: fem.Field, step_error: float
) -> list[str]:
    """Warnings, in the same words for every sample, so that an ensemble can count them."""
    found = []
    if step_error > _LONG_STEP:
        better = ', or time.scheme = "bdf2"' * (problem.time.scheme != "bdf2")
        found.append(
            "the time step is far too long: it misses more than half of the field's change. Take a "
            f"shorter time.step, or set time.tolerance = 1e-3{better}"
        )
    # A given ξ leaves c_F to the kernel, which is checked against the mesh on its own.
    depth = parameters.c_f - parameters.temperature * POTENTIALS[problem.model.potential].thermal
    if (
        parameters.xi is None
        and depth > 0
        and _cut_cells_wider(last, _WIDE_CELL * math.sqrt(parameters.epsilon2 / depth))
    ):
        cure = "refine the mesh" if problem.mesh.file else "raise mesh.cells"
        found.append(
            "the interface is thinner than the mesh resolves, and may be pinned to it; "
            f"{cure} until the cells are narrower than 2ε/√c_F, or raise model.epsilon2"
        )
    if "structure_factor" in problem.outputs.names:
        cells = np.ptp(last.x, axis=0).max() / np.median(last.mass) ** (1 / last.x.shape[1])
        if problem.outputs.shells > (most := math.ceil(cells / 2 - 1e-6) - 1):
            found.append(
                f"the mesh does not resolve the structure factor beyond shell {most}, where it is "
                "too low or 0; lower outputs.shells, or refine the mesh"
            )
    return found


def _cut_cells_wider(field: fem.Field, width: float) -> bool:
    """A mesh may be coarse where no interface is, so the cells that it cuts decide."""
    volume = width ** field.x.shape[1]
    if field.mass.max() <= volume:
        return False
    below = (field.u < 0)[field.cells]
    nodes = field.cells[below.any(axis=1) & ~below.all(axis=1)]
    return bool(nodes.size and np.median(field.mass[nodes].max(axis=1)) > volume)
