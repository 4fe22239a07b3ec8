"""Where a point lands in a rendering, so that Matplotlib can put axes around it."""

import itertools

import numpy as np

_TOWARD = np.array([0.55, -0.95, 0.5])  # From a solid to its camera.


def basis(dim: int) -> np.ndarray:
    """The rows point right, up, and toward the camera, whose projection is parallel."""
    if dim < 3:
        return np.eye(3)
    right = np.cross([0, 0, 1], _TOWARD)
    rows = np.array([right, np.cross(_TOWARD, right), _TOWARD])
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def project(x: np.ndarray) -> np.ndarray:
    """Points (n, dim) in the plane of the picture."""
    return np.asarray(x @ basis(x.shape[1])[:2, : x.shape[1]].T)


def frame(x: np.ndarray) -> np.ndarray:
    """The lower left and the upper right corner of the picture of these points' bounding box."""
    corners = project(np.array(list(itertools.product(*zip(x.min(0), x.max(0), strict=True)))))
    margin = 0.01 * np.ptp(corners, axis=0).max() * (x.shape[1] == 3)
    return np.array([corners.min(axis=0) - margin, corners.max(axis=0) + margin])
