"""The structure factor, on wave numbers that depend on a box and not on the mesh."""

import functools

import numpy as np

from fem.field import Field

SHELLS = 16
"""The default number of shells of wave numbers, which is the length of the structure factor."""

_CHUNK_SIZE = 1 << 21  # Complex numbers in memory at a time.


def structure_factor(
    field: Field, shells: int = SHELLS, box: np.ndarray | None = None
) -> np.ndarray:
    """The structure factor: the power spectrum of u, averaged over shells of wave numbers.

    S_j is the mean of |∫ (u − ū) exp(−i k·x) dx|² / |Ω| over the wave vectors k of shell j. The
    wave vectors have the components 2π n / L, for whole n and the sides L of `box`, which is by
    default the bounding box of Ω. Shell j = 1, ..., `shells` holds those whose length is nearest to
    2π j / max L. The integral uses the lumped mass, and counts as 0 for a wave that is at most two
    cells long along an axis (the Nyquist limit).
    """
    sides = np.ptp(field.x if box is None else box, axis=0)
    aspect_ratios = sides.max() / sides
    counts = ((shells + 0.5) / aspect_ratios).astype(int)
    orders = [np.arange(-n, n + 1) for n in counts]
    # The mean cell width along each axis, from a sample of at most 500 cells.
    widths = np.ptp(field.x[field.cells[:: len(field.cells) // 500 + 1]], axis=1).mean(axis=0)
    resolved = [
        2 * np.abs(n) < side / h - 1e-6 for n, side, h in zip(orders, sides, widths, strict=True)
    ]
    waves = [2 * np.pi * n[ok] / side for n, ok, side in zip(orders, resolved, sides, strict=True)]

    volume = field.mass.sum()
    power = np.zeros([len(n) for n in orders])
    weights = field.mass * (field.u - field.mass @ field.u / volume)
    power[np.ix_(*resolved)] = np.abs(_fourier_sum(field.x, weights, waves)) ** 2 / volume
    squares = [(n * unit) ** 2 for n, unit in zip(orders, aspect_ratios, strict=True)]
    # Round-off must not decide the shell of a length that lies halfway.
    shell = (np.sqrt(functools.reduce(np.add.outer, squares)) + 0.5 - 1e-6).astype(int).ravel()
    return np.bincount(shell, power.ravel())[1 : shells + 1] / np.bincount(shell)[1 : shells + 1]


def _fourier_sum(x: np.ndarray, weights: np.ndarray, waves: list[np.ndarray]) -> np.ndarray:
    """The Fourier sum Σ weights · exp(−i k·x), for all k in the tensor grid of the `waves`.

    `waves` holds the wave numbers of each axis. Nodes on a lattice are summed one axis at a time,
    and scattered nodes directly, in chunks.
    """
    x = x - x.min(axis=0)
    lines, indices = zip(*(np.unique(column, return_inverse=True) for column in x.T), strict=True)
    if np.prod([len(line) for line in lines], dtype=float) <= 16 * len(x):  # A lattice.
        values = np.zeros([len(line) for line in lines])
        np.add.at(values, indices, weights)
        for line, k in zip(lines, waves, strict=True):
            values = np.tensordot(values, np.exp(-1j * np.outer(line, k)), axes=(0, 0))
        return values
    shape = [len(k) for k in waves]
    total, step = np.zeros(shape, complex), _CHUNK_SIZE // int(np.prod(shape[:-1]) + shape[-1]) + 1
    for start in range(0, len(x), step):
        chunk = slice(start, start + step)
        *leading, last = (
            np.exp(-1j * np.outer(c, k)) for c, k in zip(x[chunk].T, waves, strict=True)
        )
        rows = weights[chunk, None]
        for factor in leading:
            rows = (rows[:, :, None] * factor[:, None, :]).reshape(len(rows), -1)
        total += (rows.T @ last).reshape(shape)
    return total
