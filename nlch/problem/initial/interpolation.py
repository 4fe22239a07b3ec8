"""Interpolates initial values from a uniform grid to the nodes of a mesh."""

import numpy as np


def interpolate(
    array: np.ndarray, box: np.ndarray, x: np.ndarray, *, pixels: bool = False
) -> np.ndarray:
    """The multilinear interpolant of `array` at the points x, shape (n, dim).

    The array spans the `box`, shape (2, dim), and is mirrored beyond it, into the collar. Its outer
    values lie on the sides of the box, or with `pixels` half a spacing inside them.
    """
    from scipy.ndimage import map_coordinates

    position = (x - box[0]) / (box[1] - box[0]) * (np.array(array.shape) - (not pixels))
    mode = "reflect" if pixels else "mirror"
    return map_coordinates(array, position.T - pixels / 2, order=1, mode=mode)


def mirrored(x: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The points x, shape (n, dim), with those beyond the `box` reflected into it at its sides."""
    sides = box[1] - box[0]
    return box[1] - np.abs((x - box[0]) % (2 * sides) - sides)
