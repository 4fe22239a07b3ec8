"""Packs a final field on a regular grid, small enough to store with each high-fidelity sample.

Format 1 is a line of JSON with `format`, `shape` and `box`, then zlib-compressed int8 values of
100 u in C order. Rounding keeps the sign of u, and −128 marks a point outside Ω.
Format 2 is for a field whose largest |u| is far from 1: its values are 100 u / `scale`.
"""

import functools
import json
import math
import re
import zlib

import numpy as np

from meshes.voxels.coverage import cell_coverage
from mfmc import InputError

_OUTSIDE = -128


class Raster:
    """A regular grid over Ω, whose points take the value of the nearest node of a mesh.

    On a box, the grid is the mesh's own. `x` holds the nodes of Ω, shape (n, dim), and `cells` its
    simplices, shape (m, dim + 1).
    """

    def __init__(self, x: np.ndarray, cells: np.ndarray) -> None:
        from scipy.spatial import KDTree

        box = np.array([x.min(axis=0), x.max(axis=0)])
        shape = np.array([len(np.unique(column)) for column in x.T])
        # The nodes of an unstructured mesh form no grid, so take one 1.5 times as fine as the mesh.
        if shape.prod(dtype=float) > 2 * len(x):
            size = box[1] - box[0]
            shape = np.ceil(1.5 * size / (size.prod() / len(x)) ** (1 / len(size))).astype(int) + 1
        axes = [np.linspace(low, high, n) for low, high, n in zip(*box, shape, strict=True)]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(shape))
        self._nodes = KDTree(x).query(points)[1]
        # Each point stands for a cell around it, of which a side of the box cuts off half. A point
        # is outside Ω if the mesh covers less than 45% of the rest.
        shares_by_axis = [np.r_[0.5, np.ones(n - 2), 0.5] for n in shape]
        share_in_box = functools.reduce(np.multiply.outer, shares_by_axis)
        self._outside = np.zeros(0, int)
        if shape.prod() != len(x) or len(cells) != math.factorial(len(shape)) * (shape - 1).prod():
            covered = cell_coverage(
                (x - box[0]) / (box[1] - box[0]) * (shape - 1) + 0.5, cells, shape
            )[0]
            self._outside = np.flatnonzero(covered < 0.45 * share_in_box)
        self._header = {"format": 1, "shape": shape.tolist(), "box": box.tolist()}

    def pack(self, u: np.ndarray) -> bytes:
        """Encodes the nodal values u, shape (n,), in format 1 or 2."""
        header, magnitude = self._header, np.abs(u)
        if (peak := float(magnitude.max())) and not 0.5 <= peak <= 1.27:
            header, magnitude = header | {"format": 2, "scale": peak}, magnitude / peak
        quantised = np.copysign(np.clip(np.rint(100 * magnitude), 1, 127), u).astype(np.int8)
        values = quantised[self._nodes]
        values[self._outside] = _OUTSIDE
        return json.dumps(header).encode() + b"\n" + zlib.compress(values.tobytes(), 1)


def is_packed_field(attachment: bytes) -> bool:
    """Whether a sample's attachment opens with the header of a packed field, in any format."""
    return re.match(rb'{"format": \d+, "shape": \[[\d, ]+], "box": \[\[', attachment) is not None


def unpack(packed: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Decodes a packed field: u indexed [x, y, z], NaN outside Ω, and the corners (2, dim)."""
    line, _, body = packed.partition(b"\n")
    header = json.loads(line)
    if header["format"] not in (1, 2):
        raise InputError(f"the stored fields have format {header['format']}; upgrade nlch-mfmc")
    values = np.frombuffer(zlib.decompress(body), dtype=np.int8).reshape(header["shape"])
    u = header.get("scale", 1) * (values / 100)
    return np.where(values == _OUTSIDE, np.nan, u), np.array(header["box"])
