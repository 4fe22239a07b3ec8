"""Turns sampled values into estimates, confidence intervals and warnings.

Everything here is a pure function of arrays: there is no MPI, no store and no clock.
"""

__all__ = [
    "diagnostics",
    "extrapolation",
    "failures",
    "functionals",
    "intervals",
    "limits",
    "means",
    "replicates",
    "sobol_indices",
]
