"""The laws of single inputs, in any of the forms that SciPy gives them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfmc.errors import InputError

type Laws = Sequence[Any] | Mapping[str, Any]

_PROBES = np.concatenate([[1e-9, 1e-6], np.linspace(1e-3, 1 - 1e-3, 255), [1 - 1e-6, 1 - 1e-9]])


def quantiles(law: Any, probabilities: Any) -> np.ndarray:
    """The inverse distribution function of a frozen law, or of one of SciPy's newer objects."""
    inverse = law.ppf if hasattr(law, "ppf") else law.icdf
    return np.asarray(inverse(probabilities), float)


def probe(name: str, law: Any) -> np.ndarray:
    """Quantiles across the whole law. Raises `InputError` if it is none."""
    try:
        found = quantiles(law, _PROBES)
    except (AttributeError, TypeError, ValueError):
        found = np.array([])
    if found.shape != _PROBES.shape or not np.isfinite(found).all():
        raise InputError(
            f"the input {name} must be a frozen scipy.stats law of one variable with valid "
            "parameters, such as scipy.stats.norm(0, 1)"
        )
    return found
