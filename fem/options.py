"""Which of PETSc's options reach a solver. This module loads no PETSc."""

FORWARDED = ("snes_", "ksp_", "pc_", "mat_mumps_", "sub_", "mg_")
