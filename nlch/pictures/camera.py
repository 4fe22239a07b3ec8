"""The camera's parallel projection, with which Matplotlib puts axes around a rendered image."""

import itertools

import numpy as np

_TOWARD_CAMERA = np.array([0.55, -0.95, 0.5])  # The direction from which a 3D domain is seen.


def basis(dim: int) -> np.ndarray:
    """The camera's orthonormal basis, whose three rows point right, up and toward the camera."""
    if dim < 3:
        return np.eye(3)
    right = np.cross([0, 0, 1], _TOWARD_CAMERA)
    rows = np.array([right, np.cross(_TOWARD_CAMERA, right), _TOWARD_CAMERA])
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def project(x: np.ndarray) -> np.ndarray:
    """Projects points (n, dim) onto the plane of the image, shape (n, 2)."""
    return np.asarray(x @ basis(x.shape[1])[:2, : x.shape[1]].T)


def image_extent(x: np.ndarray) -> np.ndarray:
    """The lower left and upper right corner, shape (2, 2), of the image of x's bounding box."""
    corners = project(np.array(list(itertools.product(*zip(x.min(0), x.max(0), strict=True)))))
    margin = 0.01 * np.ptp(corners, axis=0).max() * (x.shape[1] == 3)
    return np.array([corners.min(axis=0) - margin, corners.max(axis=0) + margin])
