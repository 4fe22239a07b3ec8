"""`mfmc.sensitivity`: multifidelity estimates of first-order and total Sobol indices.

`call` checks the arguments, `stages` runs the pilot, plans and samples, and `summary` builds the
result.
"""
