"""The convolution γ∗u as a PETSc matrix: assembled, by FFT on a lattice, or on scattered nodes."""

__all__ = ["assembled", "interpolated", "lattice"]
