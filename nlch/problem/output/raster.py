"""Final fields on a regular grid, packed small enough to keep with every fine sample.

Format 1 is a line of JSON with `format`, `shape` and `box`, then zlib-compressed int8 values of
100 u in C order. Rounding keeps the sign of u, and −128 marks a point outside Ω.
Format 2 is for a field far from that size: its values are 100 u / `scale`.
"""

import functools
import json
import math
import zlib

import numpy as np

from meshes.voxels.coverage import cover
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
        self._nodes = KDTree(x).query(points)[1]
        # Each point stands for a cell around it, of which the box itself may cut off half or more.
        halves = [np.r_[0.5, np.ones(n - 2), 0.5] for n in shape]
        most = functools.reduce(np.multiply.outer, halves)
        self._outside = np.zeros(0, int)
        if shape.prod() != len(x) or len(cells) != math.factorial(len(shape)) * (shape - 1).prod():
            covered = cover((x - box[0]) / (box[1] - box[0]) * (shape - 1) + 0.5, cells, shape)[0]
            self._outside = np.flatnonzero(covered < 0.45 * most)
        self._header = {"format": 1, "shape": shape.tolist(), "box": box.tolist()}

    def pack(self, u: np.ndarray) -> bytes:
        """The bytes to store."""
        header, size = self._header, np.abs(u)
        if (peak := float(size.max())) and not 0.5 <= peak <= 1.27:
            header, size = header | {"format": 2, "scale": peak}, size / peak
        values = np.copysign(np.clip(np.rint(100 * size), 1, 127), u).astype(np.int8)[self._nodes]
        values[self._outside] = _OUTSIDE
        return json.dumps(header).encode() + b"\n" + zlib.compress(values.tobytes(), 1)


def unpack(packed: bytes) -> tuple[np.ndarray, np.ndarray]:
    """u indexed [x, y, z], with NaN outside Ω, and the corners (2, dim) of the grid."""
    line, _, body = packed.partition(b"\n")
    header = json.loads(line)
    if header["format"] not in (1, 2):
        raise InputError(f"the stored fields have format {header['format']}; upgrade nlch-mfmc")
    values = np.frombuffer(zlib.decompress(body), dtype=np.int8).reshape(header["shape"])
    u = header.get("scale", 1) * (values / 100)
    return np.where(values == _OUTSIDE, np.nan, u), np.array(header["box"])
