"""What an estimate is told about failed samples, and what it says of them in the end."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mfmc.design.tolerances import by_output
from mfmc.ensemble.evaluation.sampler import Sampler
from mfmc.errors import InputError
from mfmc.inference.failures import allowing_for_more, probability, regions, whatever_failed
from mfmc.results.curves import in_brief, meant
from mfmc.results.estimate import Result
from mfmc.results.failures import Bracket, Failures

type Bounds = Mapping[str, tuple[float | None, float | None]]

ON_FAILURE = ("stop", "continue")

_KEPT_SOLVED = 500


def failure_options(on_failure: str) -> dict[str, str]:
    """For the run's options, where the sampler finds it. The default adds none."""
    if on_failure not in ON_FAILURE:
        raise InputError(f'on_failure must be "stop" or "continue", not {on_failure!r}')
    return {"on_failure": on_failure} if on_failure == "continue" else {}


def checked_bounds(bounds: Any) -> dict[str, tuple[float, float]]:
    """With infinity for None."""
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


def with_losses(
    result: Result, sampler: Sampler, bounds: Mapping[str, tuple[float, float]]
) -> Result:
    """The result with its `failures`, if there were any."""
    losses, warnings = sampler.losses(), list(result.warnings)
    named = list(result.outputs)
    for name in (unknown := sorted(key for key in bounds if not meant(key, named))):
        warnings.append(f"bounds names the output {name}, but there are {in_brief(named)}")
    bounds = by_output({k: v for k, v in bounds.items() if k not in unknown}, named, "bounds")
    stand_ins, (failed, tried) = losses.stand_ins(), losses.tally(0)
    given_up = {name: "it always failed" for name, own in stand_ins.items() if not own.values}
    left_out = {name: given_up.get(name, reason) for name, reason in result.left_out.items()}
    result = replace(result, warnings=warnings, left_out=left_out)
    if not failed:
        return replace(result, failures=Failures(stand_ins) if stand_ins else None)

    if result.method != "mc":
        count = result.samples[sampler.pool[0].name]
        outputs = {name: allowing_for_more(own, count) for name, own in result.outputs.items()}
        result = replace(result, outputs=outputs)
    chance, means = probability(failed, tried), {}
    for name, output in result.outputs.items():
        if own := bounds.get(name):
            slack = 1e-9 * max(map(abs, output.fine_values))
            if outside := [
                y for y in output.fine_values if not own[0] - slack <= y <= own[1] + slack
            ]:
                warnings.append(f"{name} was {outside[0]:.6g}, so its bounds do not hold")
            else:
                means[name] = whatever_failed(
                    output.mean, output.interval, output.dof, chance[1], own
                )
    samples, solved, names = losses.failed_samples(), losses.solved_thetas(), sampler.inputs.names
    ranges = regions(names, np.array([sample.theta for sample in samples]), solved, failed / tried)
    failures = Failures(
        stand_ins,
        conditional=True,
        failed=failed,
        tried=tried,
        probability=Bracket(*chance),
        replacements=losses.replacements,
        samples=samples,
        regions=ranges,
        solved=solved[:_KEPT_SOLVED, [names.index(r.input) for r in ranges[:2]]].tolist(),
        means=means,
    )
    # A pilot puts the replacements into the fine model's cost.
    more = 1 if result.pilot_samples else 1 + losses.replacements / tried
    return replace(result, failures=failures, cost=more * result.cost)
