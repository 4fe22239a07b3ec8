"""Anderson acceleration of a fixed-point iteration x ← G(x)."""

import numpy as np
from scipy.linalg.lapack import dposv

from fem.jit.numba_loops import kernel
from fem.jit.simd import broadcast, load, store, sum_lanes

_HISTORY = 4  # The number of iterates that are combined. The loops below are unrolled for four.
_REGULARISATION = 1e-10  # The relative increase of the Gram matrix's diagonal.


class Anderson:
    """Anderson acceleration (Anderson 1965; Walker and Ni 2011) over the last four iterates xⱼ.

    The next iterate is Σ αⱼ G(xⱼ), where α minimises ‖Σ αⱼ fⱼ‖ subject to Σ αⱼ = 1, with the
    residuals fⱼ = G(xⱼ) − xⱼ. So α is proportional to A⁻¹1, for the Gram matrix Aᵢⱼ = fᵢ · fⱼ.

    The obstacle predictor has a variant of its own; `obstacle.cycle._correct_and_mix` says why.

    Args:
        size: The length of x, a multiple of the SIMD width four.
    """

    def __init__(self, size: int) -> None:
        self._residuals, self._images = np.zeros((2, _HISTORY, size))
        self._iterate = np.zeros(size)
        self._gram = np.zeros((_HISTORY, _HISTORY))
        self._count = 0

    def restart(self, iterate: np.ndarray) -> None:
        """Discard the history, and take `iterate` as the x to which G is applied next."""
        self._iterate[:], self._count = iterate, 0

    def mix(self, image: np.ndarray) -> None:
        """Overwrite `image`, which holds G(x) of the current iterate, with the next iterate.

        If the least-squares problem cannot be solved, the next iterate is G(x) itself.
        """
        slot, self._count = self._count % _HISTORY, self._count + 1
        stored, weights = min(self._count, _HISTORY), np.zeros(_HISTORY)
        row = _record(image, self._iterate, self._residuals, self._images[slot], slot, stored)
        self._gram[slot] = self._gram[:, slot] = row
        gram = self._gram[:stored, :stored]
        regularised = gram + np.diag(_REGULARISATION * gram.diagonal())
        _, solution, failed = dposv(regularised, np.ones(stored))
        usable = not failed and 0 < (total := solution.sum()) < np.inf
        weights[:stored] = solution / total if usable else np.arange(stored) == slot
        _combine(self._images, weights, stored, image, self._iterate)


@kernel
def _record(
    image: np.ndarray,
    iterate: np.ndarray,
    residuals: np.ndarray,
    image_copy: np.ndarray,
    slot: int,
    stored: int,
) -> tuple[float, float, float, float]:
    """Copy `image` to `image_copy`, and put the residual image − iterate in residuals[slot].

    Returns that residual's inner products with the first `stored` rows of `residuals`. The last
    product is repeated to make four.
    """
    newest, last = residuals[slot], stored - 1
    rows = (residuals[0], residuals[min(1, last)], residuals[min(2, last)], residuals[last])
    a = b = c = d = broadcast(0.0)
    for p in range(0, len(image), 4):
        f = load(image, p) - load(iterate, p)
        store(image_copy, p, load(image, p))
        store(newest, p, f)
        a, b = a + f * load(rows[0], p), b + f * load(rows[1], p)
        c, d = c + f * load(rows[2], p), d + f * load(rows[3], p)
    return sum_lanes(a), sum_lanes(b), sum_lanes(c), sum_lanes(d)


@kernel
def _combine(
    images: np.ndarray, weights: np.ndarray, stored: int, out: np.ndarray, iterate: np.ndarray
) -> None:
    """Set both `out` and `iterate` to Σⱼ weights[j] images[j]. Weights from `stored` on are 0."""
    last = stored - 1
    rows = (images[0], images[min(1, last)], images[min(2, last)], images[last])
    a, b = broadcast(weights[0]), broadcast(weights[1])
    c, d = broadcast(weights[2]), broadcast(weights[3])
    for p in range(0, len(out), 4):
        value = a * load(rows[0], p) + b * load(rows[1], p)
        value += c * load(rows[2], p) + d * load(rows[3], p)
        store(out, p, value)
        store(iterate, p, value)
