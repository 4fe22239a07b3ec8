"""`mfmc.limit`: the mean of a model's outputs, extrapolated to the continuum limit.

`call` checks the arguments, `level_hierarchy` holds the samples of the discretisation levels, and
`adaptive_refinement` decides when to add samples or a finer level.
"""
