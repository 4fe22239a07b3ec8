"""Designs estimators: which models share inputs, and how many samples each such group gets.

The inputs are pilot statistics, costs, and a budget or a tolerance. Nothing here evaluates a user's
model, or uses MPI, files or a clock. Model 0 is always the fine (high-fidelity) model, and the
others are its surrogates.
"""

__all__ = [
    "allocation",
    "estimators",
    "fitted_surrogate",
    "groups",
    "level_allocation",
    "moments",
    "multi_output",
    "pilot_screening",
    "plans",
    "sobol_levels",
    "tolerances",
    "validation_cases",
]
