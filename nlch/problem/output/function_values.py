"""Samples of a problem's functions, which show whether a saved state belongs to the problem.

A user's function may read a data file, so its code does not determine the material. Its values do.
"""

import itertools
from collections.abc import Callable, Mapping

import numpy as np

from fem import Kernel

type FunctionValues = dict[str, np.ndarray]
"""Sampled values, by the study key of the function or the file that gave them."""

_SAMPLES = 4001
# A free energy with no bounds is sampled densely up to the first of these |u|, and then on each
# interval between two of them. Separate calls are made, as it may raise beyond some |u|.
_OUTER_EDGES = np.geomspace(1.5, 100, 87)
_SAMPLES_PER_INTERVAL = 32
_ROUND_OFF = 1e-12  # Another processor may give other last digits.


def sample_kernel(kernel: Kernel) -> np.ndarray:
    """The kernel's integral, and its values from r = 0 to the cutoff."""
    return np.append(kernel.integral(), kernel(np.linspace(0, kernel.cutoff, _SAMPLES)))


def sample_free_energy(free_energy: Callable[[np.ndarray], np.ndarray], bound: float) -> np.ndarray:
    """F(u) for |u| up to the solver's `bound`, with NaN wherever F raises an error."""
    reach = min(bound, _OUTER_EDGES[0])
    grids = [np.linspace(-reach, reach, _SAMPLES)]
    for low, high in itertools.pairwise(_OUTER_EDGES if bound > reach else ()):
        grids += [sign * np.linspace(low, high, _SAMPLES_PER_INTERVAL) for sign in (1, -1)]

    def values(u: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                return np.array(free_energy(u), dtype=float).reshape(u.shape)
        except Exception:
            return np.full(u.shape, np.nan)

    return np.concatenate([values(u) for u in grids])


def first_changed(saved: Mapping[str, np.ndarray], now: Mapping[str, np.ndarray]) -> str:
    """The first key of `now` whose values differ from the saved ones beyond round-off, or ""."""
    for key, values in now.items():
        old = saved.get(key)
        if old is None or old.shape != values.shape:
            return key
        sizes = np.abs(old[np.isfinite(old)])
        least = _ROUND_OFF * np.median(sizes) if sizes.size else 0.0
        if not np.allclose(values, old, rtol=_ROUND_OFF, atol=least, equal_nan=True):
            return key
    return ""
