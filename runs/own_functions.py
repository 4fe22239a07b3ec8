"""The functions that the studies beside this file name."""

import numpy as np

from fem import Field


def bell(s: np.ndarray) -> np.ndarray:
    """A kernel's shape at s = r / horizon. Its scale does not matter."""
    return (1 - s**2) ** 2


def ellipse(x: np.ndarray, radius: float, aspect: float) -> np.ndarray:
    """Initial values at the points x, of shape (n, 2)."""
    distance = np.hypot((x[:, 0] - 0.5) / aspect, (x[:, 1] - 0.5) * aspect)
    return np.tanh((distance - radius) / 0.05)


def elongation(field: Field) -> float:
    """An output: the ratio of the spreads of the phase u = −1 along x and along y."""
    along_x, along_y = (field.mass * (1 - field.u)) @ (field.x - 0.5) ** 2
    return float(np.sqrt(along_x / along_y))


def pfhub(points: np.ndarray, amplitude: float) -> np.ndarray:
    """The initial values of PFHub benchmark 1, as u = (c − 0.5) / 0.2."""
    x, y = points.T
    ripples = np.cos(0.105 * x) * np.cos(0.11 * y) + (np.cos(0.13 * x) * np.cos(0.087 * y)) ** 2
    return amplitude / 0.2 * (ripples + np.cos(0.025 * x - 0.15 * y) * np.cos(0.07 * x - 0.02 * y))


def regular_solution(u: np.ndarray, heat: float) -> np.ndarray:
    """A free energy in units of RT, for the concentration c = (1 + u) / 2."""
    c = (1 + u) / 2
    return heat * c * (1 - c) + c * np.log(c) + (1 - c) * np.log(1 - c)
