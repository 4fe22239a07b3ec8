"""Warns when the time step or the mesh of a finished solve was too coarse."""

import math

import numpy as np

import fem
from fem.potentials import POTENTIALS
from nlch.study.schema.study_file import Problem

# The fraction of the field's change that the time steps may miss. The paper's problem misses 0.13.
_MAX_STEP_ERROR = 0.5
# The widest cell that resolves an interface, in units of ε/√c_F. A local interface spans 3 to 4.
_MAX_CELL_WIDTH = 2.0


def resolution_warnings(
    problem: Problem, parameters: fem.Parameters, final: fem.Field, step_error: float
) -> list[str]:
    """Warnings of too long a time step, an unresolved interface or an unresolved structure factor.

    The texts hold nothing that varies from sample to sample, so that an ensemble can count them.

    Args:
        problem: The problem that was solved.
        parameters: The coefficients of that solve.
        final: The field at the end time.
        step_error: The estimated fraction of the field's change that the time steps missed.
    """
    warnings = []
    if step_error > _MAX_STEP_ERROR:
        scheme_advice = ', or time.scheme = "bdf2"' * (problem.time.scheme != "bdf2")
        warnings.append(
            "the time step is far too long: it misses more than half of the field's change. Take a "
            f"shorter time.step, or set time.tolerance = 1e-3{scheme_advice}"
        )
    # With ξ given, c_F follows from the kernel, whose resolution is checked separately.
    depth = parameters.c_f - parameters.temperature * POTENTIALS[problem.model.potential].thermal
    if (
        parameters.xi is None
        and depth > 0
        and _interface_cells_wider_than(
            final, _MAX_CELL_WIDTH * math.sqrt(parameters.epsilon2 / depth)
        )
    ):
        advice = "refine the mesh" if problem.mesh.file else "raise mesh.cells"
        warnings.append(
            "the interface is thinner than the mesh resolves, and may be pinned to it; "
            f"{advice} until the cells are narrower than 2ε/√c_F, or raise model.epsilon2"
        )
    if "structure_factor" in problem.outputs.names:
        cells = np.ptp(final.x, axis=0).max() / np.median(final.mass) ** (1 / final.x.shape[1])
        if problem.outputs.shells > (last_shell := math.ceil(cells / 2 - 1e-6) - 1):
            warnings.append(
                f"the mesh does not resolve the structure factor beyond shell {last_shell}, where "
                "it is too low or 0; lower outputs.shells, or refine the mesh"
            )
    return warnings


def _interface_cells_wider_than(field: fem.Field, width: float) -> bool:
    """Whether the median cell in which u changes sign is wider than `width`.

    Only those cells count, as a mesh may be coarse away from the interface. A cell's volume is
    taken to be the largest lumped mass of its nodes.
    """
    volume = width ** field.x.shape[1]
    if field.mass.max() <= volume:
        return False
    negative = (field.u < 0)[field.cells]
    nodes = field.cells[negative.any(axis=1) & ~negative.all(axis=1)]
    return bool(nodes.size and np.median(field.mass[nodes].max(axis=1)) > volume)
