"""The mesh of a problem."""

from pathlib import Path

import numpy as np

import meshes
from meshes.files import distribute
from meshes.runtime import MPI
from nlch.problem import memory
from nlch.problem.geometry.file_domain import body_of
from nlch.study.schema.checks import check_geometry, make_kernel
from nlch.study.schema.study_file import Problem


def build_mesh(
    problem: Problem, folder: Path, comm: MPI.Intracomm = MPI.COMM_SELF, *, reference: bool = False
) -> meshes.TaggedMesh:
    """The problem's mesh, unless the solve on it could not fit in memory."""
    keys = problem.mesh
    if not keys.file:
        memory.require(memory.box_bytes(problem, reference=reference or comm.size > 1) / comm.size)
        return meshes.box_mesh(
            keys.size,
            keys.cells,
            problem.collar,
            graded=keys.graded,
            periodic=keys.rings,
            comm=comm,
        )
    body = body_of(problem, folder)
    dim, corners = body.points.shape[1], body.points[body.cells[body.in_domain]]
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    # The shortest edge of the coarsest cell, which on a lattice is its spacing.
    check_geometry(problem, folder, dim, edges.min(axis=1).max())
    kernel, reference = make_kernel(problem, folder, dim), reference or comm.size > 1
    need = memory.file_bytes(problem, body, kernel, reference=reference)
    memory.require(need / comm.size, cure="set mesh.coarsen, or lower mesh.refine or kernel.cutoff")
    return distribute(body, comm)
