"""Maps the values in a file, such as grey levels, to u, whose pure phases are −1 and 1."""

from dataclasses import dataclass

import numpy as np

from nlch.study.schema.initial import Initial


@dataclass(frozen=True)
class MappedValues:
    """A file's values as u, with a description of the mapping and a warning, which may be empty."""

    u: np.ndarray
    description: str
    warning: str = ""


def map_to_phases(
    values: np.ndarray, keys: Initial, white: int | None, *, image: bool
) -> MappedValues:
    """Maps a file's values to u, by `initial.threshold` or `initial.range` if one is stated.

    Otherwise booleans, an array of only 0 and 1, and an integer image of two shades become −1 and
    1. Other integer images are scaled from black to white, and all other values are taken as u.

    Args:
        values: The numbers in the file.
        keys: The study's `[initial]` section.
        white: The value of white in the image's format, or None if it has none.
        image: Whether the file is an image.
    """
    low, high = float(values.min()), float(values.max())
    if keys.threshold is not None:
        sign = -1.0 if keys.range and keys.range[0] > keys.range[1] else 1.0
        above = values > keys.threshold
        description = f"the {above.mean():.2%} above {keys.threshold:g} taken as u = {sign:g}"
        missed = f"no value lies {'above' if high <= keys.threshold else 'up to'} initial.threshold"
        warning = f"{missed}, so there is one phase only" * (not low <= keys.threshold < high)
        return MappedValues(
            np.where(above, sign, -sign), f"{description}, and the rest as {-sign:g}", warning
        )
    if keys.range:
        mapped = _map_linearly(values, *keys.range)
        if np.ptp(mapped.u) > 0.1 or low == high:
            return mapped
        warning = f"its values, {low:g} to {high:g}, give almost one u under initial.range"
        return MappedValues(mapped.u, mapped.description, warning)
    two_valued = low < high and bool(((values == low) | (values == high)).all())
    if values.dtype == bool:
        return _map_linearly(values, 0, 1)
    if image and values.dtype.kind != "f":
        if two_valued or (white is None and low < high):
            return _map_linearly(values, low, high)
        mapped = _map_linearly(values, 0, white or 255)
        warning = (
            f"its greys span only {low:g} to {high:g} of 0 to {white or 255}, and so miss the "
            "pure phases; state initial.range or initial.threshold"
        )
        return MappedValues(mapped.u, mapped.description, warning * bool(np.ptp(mapped.u) < 1.6))
    advice = "state initial.range = [0, 1] for two phases, or [-1, 1] for the values as they are"
    if two_valued and (low, high) == (0, 1):
        mapped = _map_linearly(values, 0, 1)
        return MappedValues(
            mapped.u, mapped.description, f"it holds only 0 and 1, and is read as a mask; {advice}"
        )
    warning = f"its values run from 0 to 1, and are taken as u, whose phases are −1 and 1; {advice}"
    return MappedValues(
        values.astype(float), "taken as u", warning * (0 <= low < 0.1 and 0.9 < high <= 1)
    )


def _map_linearly(values: np.ndarray, first: float, second: float) -> MappedValues:
    """Maps `first` to u = −1 and `second` to 1, linearly, and clips the values beyond them."""
    # In this form, the range [−1, 1] maps each value to itself without round-off.
    u = (values.astype(float) - (first / 2 + second / 2)) / (second / 2 - first / 2)
    beyond = float((np.abs(u) > 1 + 1e-12).mean())
    clipped = f", and the {beyond:.2%} beyond them clipped" * bool(beyond)
    return MappedValues(u.clip(-1, 1), f"{first:g} taken as u = -1 and {second:g} as 1{clipped}")
