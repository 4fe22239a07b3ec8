"""Checks an estimate's options for failed samples, and adds the account of failures to its result.

A surrogate's failed samples get an imputed value. With `on_failure = "continue"`, those of the fine
(high-fidelity) model are replaced by further samples, so all statistics are conditional on success.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mfmc.design.tolerances import by_output
from mfmc.ensemble.evaluation.sampler import Sampler
from mfmc.errors import InputError
from mfmc.inference.failures import (
    failure_probability_interval,
    failure_regions,
    widen_for_unsampled_failures,
    worst_case_interval,
)
from mfmc.results.curves import join_output_names, matching_outputs
from mfmc.results.estimate import Result
from mfmc.results.failures import Bracket, Failures

type Bounds = Mapping[str, tuple[float | None, float | None]]
"""The lowest and highest value that each named output can take. None leaves a side open."""

_ON_FAILURE = ("stop", "continue")
_MAX_KEPT_SOLVED = 500  # The successful inputs that a result keeps, to show beside the failed ones.


def failure_options(on_failure: str) -> dict[str, str]:
    """Check `on_failure`, and return the entry that passes it to the sampler in the run's options.

    The options identify a run in the store, and "stop", the default, adds no entry to them.
    """
    if on_failure not in _ON_FAILURE:
        raise InputError(f'on_failure must be "stop" or "continue", not {on_failure!r}')
    return {"on_failure": on_failure} if on_failure == "continue" else {}


def checked_bounds(bounds: Any) -> dict[str, tuple[float, float]]:
    """The bounds by output as floats, with ±∞ for None. Raises `InputError` if they are invalid."""
    try:
        found = {
            str(name): (
                -math.inf if low is None else float(low),
                math.inf if high is None else float(high),
            )
            for name, (low, high) in ({} if bounds is None else bounds).items()
        }
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f'bounds must be a dict like {{"value": (0, 1)}}, not {bounds!r}'
        ) from None
    for name, (low, high) in found.items():
        if not low < high or not (math.isfinite(low) or math.isfinite(high)):
            raise InputError(f"the bounds of {name} must rise, and one of them must be finite")
    return found


def with_failures(
    result: Result, sampler: Sampler, bounds: Mapping[str, tuple[float, float]]
) -> Result:
    """The result with an account of the samples that failed, in its field `failures`.

    If the fine model failed, the intervals of all methods but `mc` are widened, and the cost counts
    the replacements. Each output with `bounds` then also gets an interval for its unconditional
    mean, which holds whatever values the failed samples would have had.
    """
    losses, warnings = sampler.failure_summary(), list(result.warnings)
    output_names = list(result.outputs)
    for name in (
        unknown := sorted(key for key in bounds if not matching_outputs(key, output_names))
    ):
        warnings.append(
            f"bounds names the output {name}, but there are {join_output_names(output_names)}"
        )
    bounds = by_output(
        {k: v for k, v in bounds.items() if k not in unknown}, output_names, "bounds"
    )
    imputed, (failed, tried) = losses.stand_ins(), losses.tally(0)
    given_up = {name: "it always failed" for name, entry in imputed.items() if not entry.values}
    left_out = {name: given_up.get(name, reason) for name, reason in result.left_out.items()}
    result = replace(result, warnings=warnings, left_out=left_out)
    if not failed:
        return replace(result, failures=Failures(imputed) if imputed else None)

    if result.method != "mc":
        count = result.samples[sampler.pool[0].name]
        outputs = {
            name: widen_for_unsampled_failures(o, count) for name, o in result.outputs.items()
        }
        result = replace(result, outputs=outputs)
    failure_probability, means = failure_probability_interval(failed, tried), {}
    for name, output in result.outputs.items():
        if name in bounds:
            low, high = bounds[name]
            slack = 1e-9 * max(map(abs, output.fine_values))
            if outside := [y for y in output.fine_values if not low - slack <= y <= high + slack]:
                warnings.append(f"{name} was {outside[0]:.6g}, so its bounds do not hold")
            else:
                means[name] = worst_case_interval(
                    output.mean, output.interval, output.dof, failure_probability[1], (low, high)
                )
    samples, solved, names = losses.failed_samples(), losses.solved_thetas(), sampler.inputs.names
    ranges = failure_regions(
        names, np.array([sample.theta for sample in samples]), solved, failed / tried
    )
    failures = Failures(
        imputed,
        conditional=True,
        failed=failed,
        tried=tried,
        probability=Bracket(*failure_probability),
        replacements=losses.replacements,
        samples=samples,
        regions=ranges,
        solved=solved[:_MAX_KEPT_SOLVED, [names.index(r.input) for r in ranges[:2]]].tolist(),
        means=means,
    )
    # With a pilot, the fine model's cost already includes the replacements.
    cost_factor = 1 if result.pilot_samples else 1 + losses.replacements / tried
    return replace(result, failures=failures, cost=cost_factor * result.cost)
