"""The values that a study's outputs can take."""

from fem.outputs import BOUNDS
from fem.potentials import POTENTIALS
from nlch.problem.output.time_series import time_suffix
from nlch.study.schema.failures import FailureKeys
from nlch.study.schema.study_file import Problem


def output_bounds(
    fine: Problem | None, keys: FailureKeys
) -> dict[str, tuple[float | None, float | None]]:
    """Those of the built-in outputs, if they are the fine model's, and those that are stated."""
    found: dict[str, tuple[float | None, float | None]] = {}
    if fine:
        confined = not fine.model.free_energy and POTENTIALS[fine.model.potential].bound <= 1
        suffixes = ["", *map(time_suffix, fine.outputs.times)]
        for name in BOUNDS.keys() & set(fine.outputs.names):
            if confined or name != "phase_fraction":
                found |= {name + suffix: BOUNDS[name] for suffix in suffixes}
    return found | {bound.output: (bound.low, bound.high) for bound in keys.bounds}
