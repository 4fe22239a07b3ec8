"""Compiled sums over arrays in one pass, where NumPy would take two and a temporary array."""

import numpy as np

from fem.jit.numba_loops import kernel
from fem.jit.simd import broadcast, load, sum_lanes


@kernel
def square_distance(a: np.ndarray, b: np.ndarray) -> float:
    """The squared Euclidean distance Σ (aᵢ − bᵢ)², over the length of `a`. `b` may be longer."""
    lanes, tail = broadcast(0.0), len(a) - len(a) % 4
    for i in range(0, tail, 4):
        lanes += (load(a, i) - load(b, i)) * (load(a, i) - load(b, i))
    total = sum_lanes(lanes)
    for i in range(tail, len(a)):
        total += (a[i] - b[i]) ** 2
    return total


@kernel
def weighted_product(weights: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    """The weighted inner product Σ weightsᵢ aᵢ bᵢ, over the length of `a`."""
    lanes, tail = broadcast(0.0), len(a) - len(a) % 4
    for i in range(0, tail, 4):
        lanes += load(weights, i) * load(a, i) * load(b, i)
    total = sum_lanes(lanes)
    for i in range(tail, len(a)):
        total += weights[i] * a[i] * b[i]
    return total
