"""Tells an output's real variation from the noise of a solver that stops at a tolerance.

A conserved output, such as the phase fraction under the Cahn-Hilliard equation, still differs
between solves. Only a model whose `Version` states a tolerance is judged: any other is exact.
"""

import numpy as np

from mfmc.model import Model, Version


def is_noise(model: Model, values: np.ndarray) -> bool:
    """Whether an output's values vary, but by less than the model's tolerance times their size."""
    tolerance = _tolerance(model)
    return bool(tolerance and np.ptp(values) and np.std(values / np.abs(values).max()) < tolerance)


def describe_noise(model: Model, values: np.ndarray) -> str:
    """The clause that says that an output's values vary only by the solver's noise."""
    return (
        f"it is constant at {values.mean():.8g} within the solver's tolerance of "
        f"{_tolerance(model):g} (its standard deviation is {values.std():.1g})"
    )


def noise_warnings(model: Model, output: str, values: np.ndarray, statistics: str) -> list[str]:
    """A warning if the `statistics` of this output are, or may be, those of the solver's noise."""
    if is_noise(model, values):
        return [f"{describe_noise(model, values)}, so its {statistics} are those of noise"]
    unscaled = isinstance(model.version, Version) and model.version.unscaled_outputs
    if output.startswith(unscaled or ()) and np.ptp(values) and values.std() < _tolerance(model):
        return [
            f"its standard deviation of {values.std():.1g} is below the solver's tolerance of "
            f"{_tolerance(model):g}; unless its unit makes it so small, its {statistics} are "
            "those of noise"
        ]
    return []


def _tolerance(model: Model) -> float:
    return model.version.tolerance if isinstance(model.version, Version) else 0.0
