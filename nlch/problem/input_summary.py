"""The files that a problem names, read without DOLFINx."""

from pathlib import Path

import numpy as np

from nlch.problem.geometry.file_domain import body_of
from nlch.problem.initial.initial_values import initial_values
from nlch.study.schema.study_file import Problem


def what_is_read(problem: Problem, folder: Path) -> dict[str, str]:
    """A line on each file, under `mesh` and `initial`, for where no solver is built."""
    lines, box = {}, np.outer([0, 1], problem.mesh.size)
    if problem.mesh.file:
        body = body_of(problem, folder)
        lines["mesh"], box = body.summary, body.box
    if problem.initial.file:
        lines["initial"] = initial_values(problem, folder, box).summary
    return lines
