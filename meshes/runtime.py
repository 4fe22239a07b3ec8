"""Starts MPI and then PETSc. Every module that loads DOLFINx or PETSc imports this one first."""

import petsc4py
from mpi4py import MPI

# PETSc starts on each rank alone, as a model may first be built on any rank at any time, and a
# collective start would hang there. Every PETSc object is therefore given its communicator. PETSc's
# signal handlers would turn SIGTERM into a crash. If the program has started PETSc already, this
# does nothing.
try:
    petsc4py.init(["nlch", "-no_signal_handler"], comm=MPI.COMM_SELF)
except RuntimeError as error:
    raise OSError(
        f"PETSc did not start ({error}); mend or unset its options, in PETSC_OPTIONS, "
        "PETSC_OPTIONS_YAML or a .petscrc"
    ) from None

from petsc4py import PETSc

__all__ = ["MPI", "PETSc"]
