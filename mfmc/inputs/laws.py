"""Names, checks and quantiles of the distributions of single inputs.

A law is a distribution of one variable: a frozen one such as `scipy.stats.norm(0, 1)`, which has
`ppf`, or one of SciPy's newer objects such as `scipy.stats.Normal()`, which has `icdf`.
"""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfmc.errors import InputError

type Laws = Sequence[Any] | Mapping[str, Any]
"""The laws of all inputs, as a list or by name."""

# The probabilities at which a law is checked. Its quantiles there enter the identity of every
# stream, so a change here would cut every run off from its stored samples.
_PROBE_PROBABILITIES = np.concatenate(
    [[1e-9, 1e-6], np.linspace(1e-3, 1 - 1e-3, 255), [1 - 1e-6, 1 - 1e-9]]
)


def laws_by_name(laws: Laws) -> dict[str, Any]:
    """The laws as a dict by input name. The laws of a list are named x1, x2, ...

    Raises:
        InputError: If `laws` is not a non-empty list or dict, or two names are the same as text.
    """
    if isinstance(laws, Sequence):
        laws = {f"x{number}": law for number, law in enumerate(laws, start=1)}
    if not isinstance(laws, Mapping) or not laws:
        raise InputError("inputs must be a list or a dict of frozen scipy.stats laws")
    if len(named := {str(name): law for name, law in laws.items()}) < len(laws):
        raise InputError("two inputs have the same name")
    return named


def quantiles(law: Any, probabilities: Any) -> np.ndarray:
    """The law's inverse distribution function at `probabilities`, as floats of the same shape."""
    if _scipy_family(law) == "zipf":
        return _zipf_quantiles(law, np.asarray(probabilities, float))
    inverse = law.ppf if hasattr(law, "ppf") else law.icdf
    return np.asarray(inverse(probabilities), float)


def _scipy_family(law: Any) -> str:
    """The family of a frozen SciPy law, such as "zipf"; empty for any other object."""
    kind = type(getattr(law, "dist", None))
    return kind.__name__.removesuffix("_gen") if kind.__module__.startswith("scipy.") else ""


def _zipf_quantiles(law: Any, probabilities: np.ndarray) -> np.ndarray:
    """The quantiles of a Zipf law, by bisection on P(X > k) = ζ(a, k + 1) / ζ(a).

    ζ(a, q) is the Hurwitz zeta function. SciPy's own `ppf` would add up billions of terms.
    """
    from scipy.special import zeta

    a = law.args[0] if law.args else law.kwds["a"]
    tail = (1 - probabilities) * zeta(a, 1)
    low, high = np.zeros_like(tail), np.ones_like(tail)
    while (too_low := (zeta(a, high + 1) > tail) & (high < 1e300)).any():
        low, high = np.where(too_low, high, low), np.where(too_low, 2 * high, high)
    while (high - low > np.maximum(1, np.spacing(high))).any():
        middle = np.floor((low + high) / 2)
        too_low = (middle == 0) | (zeta(a, middle + 1) > tail)
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return np.asarray(high + law.support()[0] - 1)


def outer_quantiles(law: Any, probabilities: np.ndarray) -> np.ndarray:
    """The quantiles at `probabilities`, which are clipped where SciPy cannot follow a far tail.

    If the quantiles fail or are not finite, the probabilities are clipped to [1e-6, 1 − 1e-6]. If
    that fails too, all the quantiles are NaN.
    """
    if _scipy_family(law) in ("betanbinom", "logser"):
        # SciPy sums these distribution functions term by term. If the largest quantile lies more
        # than a million values out, the probabilities are capped at that of a thousand.
        start, largest = law.support()[0], probabilities.max()
        if (cap := law.cdf(start + 1e3)) < largest and law.cdf(start + 1e6) < largest:
            probabilities = np.minimum(probabilities, cap)
    for margin in (0, 1e-6):
        with contextlib.suppress(ArithmeticError, RuntimeError, ValueError):
            if np.isfinite(values := quantiles(law, probabilities.clip(margin, 1 - margin))).all():
                return values
    return np.full(probabilities.shape, np.nan)


def checked_quantiles(name: str, law: Any) -> np.ndarray:
    """Check the law of the input `name`, and return its quantiles on a fixed grid.

    The grid's probabilities run from 1e-9 to 1 − 1e-9, so the quantiles characterise the law.

    Raises:
        InputError: If `law` is not a distribution of one variable with finite quantiles.
    """
    try:
        values = outer_quantiles(law, _PROBE_PROBABILITIES)
    except (AttributeError, TypeError, ValueError):
        values = np.array([])
    if values.shape != _PROBE_PROBABILITIES.shape or not np.isfinite(values).all():
        raise InputError(
            f"the input {name} must be a frozen scipy.stats law of one variable with valid "
            "parameters, such as scipy.stats.norm(0, 1) or scipy.stats.Normal()"
        )
    return values
