"""The files that a problem names, read without DOLFINx."""

from pathlib import Path

import numpy as np

from meshes.body import Body, read_body
from meshes.regions import MeshError
from mfmc import InputError
from nlch.problem.initial import initial_values
from nlch.study.schema import Problem


def body_of(problem: Problem, folder: Path) -> Body:
    """The simplices of `mesh.file`."""
    keys = problem.mesh
    tags = keys.model_dump(include={"domain_tag", "collar_tag"}, exclude_unset=True)
    path = folder / (keys.file or "")
    try:
        return read_body(
            path, problem.collar, scale=keys.scale, cutoff=problem.kernel.reach, **tags
        )
    except MeshError as error:
        raise InputError(str(error)) from None


def what_is_read(problem: Problem, folder: Path) -> dict[str, str]:
    """A line on each file, under `mesh` and `initial`, for where no solver is built."""
    lines, box = {}, np.outer([0, 1], problem.mesh.size)
    if problem.mesh.file:
        body = body_of(problem, folder)
        x = body.points[np.unique(body.cells[body.in_domain])]
        lines["mesh"], box = body.summary, np.array([x.min(axis=0), x.max(axis=0)])
    if problem.initial.file:
        lines["initial"] = initial_values(problem, folder, box).summary
    return lines
