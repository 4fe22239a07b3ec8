"""From moments, costs and a budget to groups and counts. Pure."""

__all__ = [
    "allocation",
    "estimators",
    "fitted_surrogate",
    "groups",
    "level_allocation",
    "moments",
    "multi_output",
    "plans",
    "screening",
    "sobol_levels",
    "tolerances",
    "validation_cases",
]
