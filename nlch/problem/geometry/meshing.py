"""Builds the DOLFINx mesh of a problem: a box, or the domain in `mesh.file`."""

from pathlib import Path

import numpy as np

import meshes
from meshes.files import distribute
from meshes.runtime import MPI
from nlch.problem import memory
from nlch.problem.geometry.file_domain import load_body
from nlch.study.schema.checks import check_geometry, make_kernel
from nlch.study.schema.study_file import Problem


def build_mesh(
    problem: Problem, folder: Path, comm: MPI.Intracomm = MPI.COMM_SELF, *, reference: bool = False
) -> meshes.TaggedMesh:
    """The mesh of Ω and its collar Ω_I, distributed over `comm`. Collective.

    `reference` says that the solve will take the reference path, which needs more memory.

    Raises:
        InputError: If the file is faulty or does not suit the study, or if the solve would not fit
            in memory.
    """
    keys = problem.mesh
    if not keys.file:
        memory.require(memory.box_bytes(problem, reference=reference or comm.size > 1) / comm.size)
        return meshes.box_mesh(
            keys.size,
            keys.cells,
            problem.collar_width,
            graded=keys.graded,
            periodic=keys.periodic_axes,
            comm=comm,
        )
    body = load_body(problem, folder)
    dim, corners = body.points.shape[1], body.points[body.cells[body.in_domain]]
    edge_lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    # The mesh width is the shortest edge of the coarsest cell, which on a lattice is the spacing.
    check_geometry(problem, folder, dim, edge_lengths.min(axis=1).max())
    kernel, reference = make_kernel(problem, folder, dim), reference or comm.size > 1
    bytes_needed = memory.file_bytes(problem, body, kernel, reference=reference)
    memory.require(
        bytes_needed / comm.size, advice="set mesh.coarsen, or lower mesh.refine or kernel.cutoff"
    )
    return distribute(body, comm)
