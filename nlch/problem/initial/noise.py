"""Seeded white noise on a uniform grid, averaged locally for a mesh that is coarser than it."""

import numpy as np


def uniform_noise(
    shape: tuple[int, ...], periods: list[float], radii: np.ndarray, seed: int
) -> np.ndarray:
    """Independent values, uniform on [−1, 1], averaged along each axis under a hat function.

    Args:
        shape: The number of grid points along each axis, both ends included.
        periods: Nonzero for each periodic axis, whose last values then repeat its first.
        radii: The hat's half-width along each axis, in grid cells. Up to 1, nothing is averaged.
        seed: The seed of the random number generator.
    """
    from scipy.ndimage import convolve1d

    noise = np.random.default_rng(seed).uniform(-1, 1, shape)
    for axis, period in enumerate(periods):
        lines = np.moveaxis(noise, axis, 0)
        if (radius := radii[axis]) > 1:
            hat = 1 - np.abs(np.arange(-int(radius), int(radius) + 1)) / radius
            distinct, mode = (lines[:-1], "wrap") if period else (lines, "mirror")
            distinct[:] = convolve1d(distinct, hat / hat.sum(), axis=0, mode=mode)
        if period:
            lines[-1] = lines[0]
    return noise
