"""Summarises a problem's mesh file and initial-value file, without loading DOLFINx."""

from pathlib import Path

import numpy as np

from nlch.problem import memory
from nlch.problem.geometry.file_domain import load_body
from nlch.problem.initial.initial_values import initial_values
from nlch.study.schema.study_file import Problem


def file_summaries(problem: Problem, folder: Path) -> dict[str, str]:
    """One line on each input file of the problem, under the keys `mesh` and `initial`.

    The lines are those of `Solver.file_summaries`, for callers that build no solver.
    """
    lines, box = {}, np.outer([0, 1], problem.mesh.size)
    if problem.mesh.file:
        body = load_body(problem, folder)
        lines["mesh"], box = body.summary, body.box
    if problem.initial.file:
        memory.require(memory.box_bytes(problem))  # The values are taken to the mesh's nodes.
        lines["initial"] = initial_values(problem, folder, box).summary
    return lines
