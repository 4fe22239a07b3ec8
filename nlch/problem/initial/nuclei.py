"""The paper's initial values: Gaussian nuclei of the phase −1 in a background of the phase 1."""

from collections.abc import Mapping

import numpy as np

from meshes.simplicial.simplices import format_bounds
from nlch.study.schema.initial import Initial

# The default shift and sharpness are lengths made for the unit box. These are the sides that they
# still suit.
_MAX_SIDE = 4.0  # If every side is longer, the nuclei are specks that hardly move.
_MIN_SIDE_FOR_SHIFT = 0.2  # On a shorter side, a shift of 0.025 is over an eighth of it.
# If every side is shorter, one nucleus of radius 0.14 all but fills the box.
_MIN_SIDE_FOR_SHARPNESS = 0.4


def evaluate(
    x: np.ndarray,
    centres: tuple[tuple[float, ...], ...],
    height: list[float],
    periods: list[float],
    values: Mapping[str, float],
) -> np.ndarray:
    """u = 1 − 2 Σ μᵢ exp(−s |x − x̄ᵢ − ηᵢ|²) at the points x, shape (n, dim).

    Args:
        x: The points.
        centres: The centres x̄ᵢ.
        height: The z of centres that have only x and y in three dimensions, and otherwise empty.
        periods: The period of each axis, or 0. A periodic axis takes the shortest distance.
        values: The inputs by name: the amplitudes μᵢ, the shifts ηᵢ and the sharpness s.
    """
    u = np.ones(len(x))
    for number, centre in enumerate(centres, start=1):
        moved = [c + values[f"shift{number}{axis}"] for c, axis in zip(centre, "xyz", strict=False)]
        square = 0.0
        for column, c, period in zip(x.T, moved + height, periods, strict=True):
            offset = column - c
            square += (offset - period * np.rint(offset / period) if period else offset) ** 2
        u -= 2 * values[f"amplitude{number}"] * np.exp(-values["sharpness"] * square)
    return u


def position_warnings(centres: tuple[tuple[float, ...], ...], box: np.ndarray) -> tuple[str, ...]:
    """A warning if a default centre lies outside the box, shape (2, dim), or a side exceeds 2."""
    low, high = box[:, :2]
    if ((low <= centres) & (centres <= high)).all() and np.ptp(box, axis=0).max() <= 2:
        return ()
    return (
        f"the default nuclei are made for the unit square, but Ω lies in {format_bounds(box)}; "
        "state initial.centres and initial.sharpness, or another initial.kind",
    )


def size_warnings(keys: Initial, box: np.ndarray) -> tuple[str, ...]:
    """A warning if the default shift or sharpness does not suit the box, shape (2, dim)."""
    sides = np.ptp(box, axis=0)
    length = float(sides.min())
    scaled = {}
    if not _MIN_SIDE_FOR_SHIFT <= length <= _MAX_SIDE:
        scaled["shift"] = f"±{0.025 * length:.3g}"
    if sides.max() < _MIN_SIDE_FOR_SHARPNESS or length > _MAX_SIDE:
        scaled["sharpness"] = f"{36 / length**2:.3g}"
    if not (unstated := [key for key in scaled if key not in keys.model_fields_set]):
        return ()
    return (
        f"the default nuclei keep the lengths of the unit box, but Ω lies in "
        f"{format_bounds(box)}; state "
        + " and ".join(f"initial.{key} ({scaled[key]} would be in proportion)" for key in unstated),
    )
