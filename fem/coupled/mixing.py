"""Anderson's acceleration of a fixed-point iteration."""

import numpy as np

_DEPTH = 3


class Mixer:
    """Remembers the last few steps of an iteration on vectors of one size."""

    def __init__(self, size: int) -> None:
        self._steps, self._ends = np.zeros((2, _DEPTH + 1, size))
        self._start = np.zeros(size)
        self._products = np.zeros((_DEPTH + 1, _DEPTH + 1))
        self._count = 0

    def restart(self, start: np.ndarray) -> None:
        self._start[:], self._count = start, 0

    def mix(self, end: np.ndarray) -> None:
        """Replace the end of a step by the combination of the last ends whose step is least."""
        slot, self._count = self._count % (_DEPTH + 1), self._count + 1
        kept = min(self._count, _DEPTH + 1)
        np.subtract(end, self._start, out=self._steps[slot])
        self._ends[slot] = end
        row = self._steps[:kept] @ self._steps[slot]
        self._products[slot, :kept] = self._products[:kept, slot] = row
        products = self._products[:kept, :kept]
        if kept > 1 and (sizes := products.diagonal()).min() > 0:
            weights = np.linalg.solve(products + np.diag(1e-10 * sizes), np.ones(kept))
            np.dot(weights / weights.sum(), self._ends[:kept], out=end)
        self._start[:] = end
