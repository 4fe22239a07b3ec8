"""Whether the nuclei's default lengths, which are those of the unit box, suit Ω."""

import numpy as np

from nlch.problem.readers.point_tables import spans
from nlch.study.schema.geometry import Initial

_WIDEST = 4.0  # Beyond it in every direction, the nuclei are specks that hardly move.
_NARROWEST = 0.2  # Below it, a shift of 0.025 is over an eighth of the side.
_SHORTEST = 0.4  # Below it in every direction, one nucleus of radius 0.14 all but fills the box.


def misfits(keys: Initial, box: np.ndarray) -> tuple[str, ...]:
    """A warning, if keys that were left unstated do not fit the box, shape (2, dim)."""
    sides = np.ptp(box, axis=0)
    length = float(sides.min())
    scaled = {}
    if not _NARROWEST <= length <= _WIDEST:
        scaled["shift"] = f"±{0.025 * length:.3g}"
    if sides.max() < _SHORTEST or length > _WIDEST:
        scaled["sharpness"] = f"{36 / length**2:.3g}"
    if not (unstated := [key for key in scaled if key not in keys.model_fields_set]):
        return ()
    return (
        f"the default nuclei keep the lengths of the unit box, but Ω lies in {spans(box)}; state "
        + " and ".join(f"initial.{key} ({scaled[key]} would be in proportion)" for key in unstated),
    )
