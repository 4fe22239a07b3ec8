"""How the values in a file become u, whose pure phases are −1 and 1."""

from dataclasses import dataclass

import numpy as np

from nlch.study.schema.geometry import Initial


@dataclass(frozen=True)
class Phases:
    u: np.ndarray
    done: str
    warning: str = ""


def to_phases(values: np.ndarray, keys: Initial, white: int | None, *, image: bool) -> Phases:
    """As the keys say, or else as the values suggest. `white` is that of an image's format."""
    low, high = float(values.min()), float(values.max())
    if keys.threshold is not None:
        sign = -1.0 if keys.range and keys.range[0] > keys.range[1] else 1.0
        above = values > keys.threshold
        done = f"the {above.mean():.2%} above {keys.threshold:g} taken as u = {sign:g}"
        missed = f"no value lies {'above' if high <= keys.threshold else 'up to'} initial.threshold"
        warning = f"{missed}, so there is one phase only" * (not low <= keys.threshold < high)
        return Phases(np.where(above, sign, -sign), f"{done}, and the rest as {-sign:g}", warning)
    if keys.range:
        phases = _linear(values, *keys.range)
        if np.ptp(phases.u) > 0.1 or low == high:
            return phases
        warning = f"its values, {low:g} to {high:g}, give almost one u under initial.range"
        return Phases(phases.u, phases.done, warning)
    two = low < high and bool(((values == low) | (values == high)).all())
    if values.dtype == bool:
        return _linear(values, 0, 1)
    if image and values.dtype.kind != "f":
        if two or (white is None and low < high):
            return _linear(values, low, high)
        phases = _linear(values, 0, white or 255)
        warning = (
            f"its greys span only {low:g} to {high:g} of 0 to {white or 255}, and so miss the "
            "pure phases; state initial.range or initial.threshold"
        )
        return Phases(phases.u, phases.done, warning * bool(np.ptp(phases.u) < 1.6))
    cure = "state initial.range = [0, 1] for two phases, or [-1, 1] for the values as they are"
    if two and (low, high) == (0, 1):
        phases = _linear(values, 0, 1)
        return Phases(
            phases.u, phases.done, f"it holds only 0 and 1, and is read as a mask; {cure}"
        )
    warning = f"its values run from 0 to 1, and are taken as u, whose phases are −1 and 1; {cure}"
    return Phases(
        values.astype(float), "taken as u", warning * (0 <= low < 0.1 and 0.9 < high <= 1)
    )


def _linear(values: np.ndarray, first: float, second: float) -> Phases:
    # So written, the range [−1, 1] leaves every bit as it is.
    u = (values.astype(float) - (first / 2 + second / 2)) / (second / 2 - first / 2)
    beyond = float((np.abs(u) > 1 + 1e-12).mean())
    clipped = f", and the {beyond:.2%} beyond them clipped" * bool(beyond)
    return Phases(u.clip(-1, 1), f"{first:g} taken as u = -1 and {second:g} as 1{clipped}")
