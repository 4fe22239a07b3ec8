"""Final fields on a regular grid, packed small enough to keep with every fine sample.

Format 1 is a line of JSON with `format`, `shape` and `box`, then zlib-compressed int8 values of
100 u in C order. Rounding keeps the sign of u, and −128 marks a point outside Ω.
"""

import json
import zlib

import numpy as np

from mfmc import InputError

_OUTSIDE = -128


class Raster:
    """Samples nodal values at the nearest node. On a box, the grid is the mesh's own."""

    def __init__(self, x: np.ndarray, cells: np.ndarray) -> None:
        from scipy.spatial import KDTree

        box = np.array([x.min(axis=0), x.max(axis=0)])
        shape = np.array([len(np.unique(column)) for column in x.T])
        if shape.prod(dtype=float) > 2 * len(x):
            size = box[1] - box[0]
            shape = np.ceil(1.5 * size / (size.prod() / len(x)) ** (1 / len(size))).astype(int) + 1
        axes = [np.linspace(low, high, n) for low, high, n in zip(*box, shape, strict=True)]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(shape))
        distance, self._nodes = KDTree(x).query(points)
        longest = np.zeros(len(x))
        for corner in range(cells.shape[1]):
            start, end = cells[:, corner], cells[:, corner - 1]
            np.maximum.at(longest, start, np.linalg.norm(x[start] - x[end], axis=1))
        self._outside = np.flatnonzero(distance > 0.7 * longest[self._nodes])
        header = {"format": 1, "shape": shape.tolist(), "box": box.tolist()}
        self._header = json.dumps(header).encode() + b"\n"

    def pack(self, u: np.ndarray) -> bytes:
        """The bytes to store."""
        levels = np.copysign(np.clip(np.rint(100 * np.abs(u)), 1, 127), u)
        values = levels.astype(np.int8)[self._nodes]
        values[self._outside] = _OUTSIDE
        return self._header + zlib.compress(values.tobytes(), 1)


def unpack(packed: bytes) -> tuple[np.ndarray, np.ndarray]:
    """u indexed [x, y, z], with NaN outside Ω, and the corners (2, dim) of the grid."""
    line, _, body = packed.partition(b"\n")
    header = json.loads(line)
    if header["format"] != 1:
        raise InputError(f"the stored fields have format {header['format']}; upgrade nlch-mfmc")
    values = np.frombuffer(zlib.decompress(body), dtype=np.int8).reshape(header["shape"])
    return np.where(values == _OUTSIDE, np.nan, values / 100), np.array(header["box"])
