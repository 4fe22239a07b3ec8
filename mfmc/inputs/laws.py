"""The laws of single inputs, in any of the forms that SciPy gives them."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfmc.errors import InputError

type Laws = Sequence[Any] | Mapping[str, Any]

_PROBES = np.concatenate([[1e-9, 1e-6], np.linspace(1e-3, 1 - 1e-3, 255), [1 - 1e-6, 1 - 1e-9]])


def by_name(laws: Laws) -> dict[str, Any]:
    """Those of a list are x1, x2, ..."""
    if isinstance(laws, Sequence):
        laws = {f"x{number}": law for number, law in enumerate(laws, start=1)}
    if not isinstance(laws, Mapping) or not laws:
        raise InputError("inputs must be a list or a dict of frozen scipy.stats laws")
    if len(named := {str(name): law for name, law in laws.items()}) < len(laws):
        raise InputError("two inputs have the same name")
    return named


def quantiles(law: Any, probabilities: Any) -> np.ndarray:
    """The inverse distribution function of a frozen law, or of one of SciPy's newer objects."""
    if _family(law) == "zipf":
        return _zipf(law, np.asarray(probabilities, float))
    inverse = law.ppf if hasattr(law, "ppf") else law.icdf
    return np.asarray(inverse(probabilities), float)


def _family(law: Any) -> str:
    """The name of a frozen law of SciPy's own."""
    kind = type(getattr(law, "dist", None))
    return kind.__name__.removesuffix("_gen") if kind.__module__.startswith("scipy.") else ""


def _zipf(law: Any, probabilities: np.ndarray) -> np.ndarray:
    """By bisection on P(X > k) = ζ(a, k + 1) / ζ(a). SciPy would add up billions of terms."""
    from scipy.special import zeta

    a = law.args[0] if law.args else law.kwds["a"]
    tail = (1 - probabilities) * zeta(a, 1)
    low, high = np.zeros_like(tail), np.ones_like(tail)
    while (short := (zeta(a, high + 1) > tail) & (high < 1e300)).any():
        low, high = np.where(short, high, low), np.where(short, 2 * high, high)
    while (high - low > np.maximum(1, np.spacing(high))).any():
        middle = np.floor((low + high) / 2)
        short = (middle == 0) | (zeta(a, middle + 1) > tail)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return np.asarray(high + law.support()[0] - 1)


def outer_quantiles(law: Any, probabilities: np.ndarray) -> np.ndarray:
    """Quantiles that reach as far into the tails as SciPy can follow this law."""
    if _family(law) in ("betanbinom", "logser"):  # Their distribution is a sum over all values.
        start, most = law.support()[0], probabilities.max()
        if (near := law.cdf(start + 1e3)) < most and law.cdf(start + 1e6) < most:
            probabilities = np.minimum(probabilities, near)
    for margin in (0, 1e-6):
        with contextlib.suppress(ArithmeticError, RuntimeError, ValueError):
            if np.isfinite(found := quantiles(law, probabilities.clip(margin, 1 - margin))).all():
                return found
    return np.full(probabilities.shape, np.nan)


def probe(name: str, law: Any) -> np.ndarray:
    """Quantiles across the whole law. Raises `InputError` if it is none."""
    try:
        found = outer_quantiles(law, _PROBES)
    except (AttributeError, TypeError, ValueError):
        found = np.array([])
    if found.shape != _PROBES.shape or not np.isfinite(found).all():
        raise InputError(
            f"the input {name} must be a frozen scipy.stats law of one variable with valid "
            "parameters, such as scipy.stats.norm(0, 1) or scipy.stats.Normal()"
        )
    return found
