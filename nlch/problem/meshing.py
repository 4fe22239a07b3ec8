"""The mesh of a problem."""

from pathlib import Path

import numpy as np

import meshes
from meshes.files import distribute
from meshes.runtime import MPI
from nlch.problem import memory
from nlch.problem.sources import body_of
from nlch.study.checks import check_geometry
from nlch.study.schema import Problem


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
    mesh = distribute(body_of(problem, folder), comm)
    dim, nodes = mesh.mesh.topology.dim, mesh.mesh.geometry.index_map().size_global
    corners = mesh.mesh.geometry.x[mesh.mesh.geometry.dofmaps[0][mesh.tags.find(meshes.DOMAIN)]]
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    # The shortest edge of the coarsest cell, which on a lattice is its spacing.
    width = comm.allreduce(edges.min(axis=1).max(initial=0), op=MPI.MAX)
    typical = comm.allreduce(edges.sum()) / comm.allreduce(edges.size)
    check_geometry(problem, folder, dim, width)
    memory.require(memory.reference_bytes(dim, nodes, nodes, problem.collar / typical) / comm.size)
    return mesh
