"""`mfmc.estimate`: the mean, variance and quantiles of a model's outputs.

`call` checks the arguments, `stages` runs the pilot, plans and samples, and `summary` builds the
result. `tolerance` samples until a standard error is met, and `total_error` adds the discretisation
error.
"""
