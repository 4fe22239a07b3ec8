"""Turns sampled values into estimates, confidence intervals and warnings.

Everything here is a pure function of arrays: there is no MPI, no store and no clock.
"""

__all__ = [
    "continuum_limit",
    "diagnostics",
    "extrapolation",
    "failures",
    "functionals",
    "intervals",
    "means",
    "replicates",
    "sobol_indices",
    "solver_noise",
]
