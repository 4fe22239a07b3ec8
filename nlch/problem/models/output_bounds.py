"""The ranges of a study's outputs, which limit what a failed sample could have been."""

from fem.outputs import BOUNDS
from fem.potentials import POTENTIALS
from nlch.problem.output.time_series import time_suffix
from nlch.study.schema.failures import FailureKeys
from nlch.study.schema.study_file import Problem


def output_bounds(
    fine: Problem | None, keys: FailureKeys
) -> dict[str, tuple[float | None, float | None]]:
    """The (low, high) of each output whose range is known, with None for an open end.

    Built-in outputs have known ranges if the high-fidelity model `fine` is a phase-field problem;
    the phase fraction only if the potential keeps |u| ≤ 1. `ensemble.bounds` overrides them.
    """
    bounds: dict[str, tuple[float | None, float | None]] = {}
    if fine:
        u_is_bounded = not fine.model.free_energy and POTENTIALS[fine.model.potential].bound <= 1
        suffixes = ["", *map(time_suffix, fine.outputs.times)]
        for name in BOUNDS.keys() & set(fine.outputs.names):
            if u_is_bounded or name != "phase_fraction":
                bounds |= {name + suffix: BOUNDS[name] for suffix in suffixes}
    return bounds | {bound.output: (bound.low, bound.high) for bound in keys.bounds}
