"""Anderson's acceleration of a fixed-point iteration."""

import numpy as np
from scipy.linalg.lapack import dposv

from fem.jit.numba_loops import kernel
from fem.jit.simd import add_up, load, spread, store

_KEPT = 4  # The loops below are written out for this many.


class Mixer:
    """Remembers the last few steps of an iteration on vectors whose size is a multiple of four."""

    def __init__(self, size: int) -> None:
        self._steps, self._ends = np.zeros((2, _KEPT, size))
        self._start = np.zeros(size)
        self._products = np.zeros((_KEPT, _KEPT))
        self._count = 0

    def restart(self, start: np.ndarray) -> None:
        self._start[:], self._count = start, 0

    def mix(self, end: np.ndarray) -> None:
        """Replace the end of a step by the combination of the last ends whose step is least."""
        slot, self._count = self._count % _KEPT, self._count + 1
        kept, weights = min(self._count, _KEPT), np.zeros(_KEPT)
        row = _record(end, self._start, self._steps, self._ends[slot], slot, kept)
        self._products[slot] = self._products[:, slot] = row
        products = self._products[:kept, :kept]
        _, found, failed = dposv(products + np.diag(1e-10 * products.diagonal()), np.ones(kept))
        usable = not failed and 0 < (total := found.sum()) < np.inf
        weights[:kept] = found / total if usable else np.arange(kept) == slot
        _combine(self._ends, weights, kept, end, self._start)


@kernel
def _record(
    end: np.ndarray, start: np.ndarray, steps: np.ndarray, copy: np.ndarray, slot: int, kept: int
) -> tuple[float, float, float, float]:
    """Keep a step and its end. Returns the step's products with those kept, the last repeated."""
    own, rows = (
        steps[slot],
        (steps[0], steps[min(1, kept - 1)], steps[min(2, kept - 1)], steps[kept - 1]),
    )
    a = b = c = d = spread(0.0)
    for p in range(0, len(end), 4):
        step = load(end, p) - load(start, p)
        store(copy, p, load(end, p))
        store(own, p, step)
        a, b = a + step * load(rows[0], p), b + step * load(rows[1], p)
        c, d = c + step * load(rows[2], p), d + step * load(rows[3], p)
    return add_up(a), add_up(b), add_up(c), add_up(d)


@kernel
def _combine(
    ends: np.ndarray, weights: np.ndarray, kept: int, end: np.ndarray, start: np.ndarray
) -> None:
    rows = (ends[0], ends[min(1, kept - 1)], ends[min(2, kept - 1)], ends[kept - 1])
    a, b, c, d = spread(weights[0]), spread(weights[1]), spread(weights[2]), spread(weights[3])
    for p in range(0, len(end), 4):
        value = a * load(rows[0], p) + b * load(rows[1], p)
        value += c * load(rows[2], p) + d * load(rows[3], p)
        store(end, p, value)
        store(start, p, value)
