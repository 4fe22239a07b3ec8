"""Sums over the nodes in one pass, where NumPy would take two and a new array."""

import numpy as np

from fem.jit.numba_loops import kernel
from fem.jit.simd import add_up, load, spread


@kernel
def square_distance(a: np.ndarray, b: np.ndarray) -> float:
    """Σ (a − b)² over the length of a."""
    lanes, whole = spread(0.0), len(a) - len(a) % 4
    for i in range(0, whole, 4):
        lanes += (load(a, i) - load(b, i)) * (load(a, i) - load(b, i))
    total = add_up(lanes)
    for i in range(whole, len(a)):
        total += (a[i] - b[i]) ** 2
    return total


@kernel
def weighted_product(weights: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    """Σ weights a b."""
    lanes, whole = spread(0.0), len(a) - len(a) % 4
    for i in range(0, whole, 4):
        lanes += load(weights, i) * load(a, i) * load(b, i)
    total = add_up(lanes)
    for i in range(whole, len(a)):
        total += weights[i] * a[i] * b[i]
    return total
