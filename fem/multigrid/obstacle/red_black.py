"""Red-black storage of a grid, and transfers between a grid and the next coarser one.

A grid has three axes, of which the leading ones have one node in fewer dimensions. Every axis is
padded to an odd number of nodes. All strides are then odd, so the colour of a node is the parity of
its flat index f, and it is stored at index f // 2 of its colour. Each neighbour lies at a fixed
distance in the other colour, and a sweep is one flat loop that vectorises in any dimension. The
neighbours that wrap around the end of a row have zero weight, and margins of zeros take the reads
beyond the ends.
"""

import numpy as np

from fem.jit.numba_loops import index, kernel, numba_inline
from fem.jit.simd import broadcast, load, sum_lanes

RED, BLACK = 0, 1

type Grid = tuple[int, int, int, int, int]
"""The node counts of the three axes, then the indices at which the red and black values start."""


def pad_odd(values: np.ndarray) -> np.ndarray:
    """The array with zeros appended, so that each of its last three axes has odd length."""
    widths = [(0, 0)] * (values.ndim - 3) + [(0, 1 - n % 2) for n in values.shape[-3:]]
    return np.pad(values, widths)


def lay_out(shape: tuple[int, ...], start: int) -> tuple[Grid, int]:
    """Lay out red-black storage for a grid of odd `shape`, from the index `start` of an array.

    Returns the `Grid`, and the index at which its storage ends, margins included.
    """
    n0, n1, n2 = shape
    largest_stride = n1 * n2 if n0 > 1 else n2 if n1 > 1 else 1
    margin, half = (-(-n // 16) * 16 for n in (largest_stride // 2 + 2, (n0 * n1 * n2 + 1) // 2))
    red, black = start + margin, start + 2 * margin + half
    return (n0, n1, n2, red, black), black + half + margin


def storage_indices(grid: Grid) -> np.ndarray:
    """The index of each node in red-black storage, as an array of the grid's shape."""
    flat = np.arange(grid[0] * grid[1] * grid[2]).reshape(grid[:3])
    return np.where(flat % 2 == RED, grid[3], grid[4]) + flat // 2


@numba_inline
def span(grid: Grid, colour: int) -> tuple[np.uint64, np.uint64]:
    """The storage index of the first node of a colour, and the number of nodes of that colour."""
    return index(grid[3 + colour]), index((grid[0] * grid[1] * grid[2] + 1 - colour) >> 1)


@numba_inline
def neighbours(grid: Grid, colour: int, axis: int) -> tuple[np.uint64, np.uint64]:
    """The storage indices of the lower and upper neighbour on `axis` of a colour's first node."""
    stride = 1 if axis == 2 else grid[2] if axis == 1 else grid[1] * grid[2]
    upper = grid[4 - colour] + (stride >> 1) + colour
    return index(upper - stride), index(upper)


@kernel
def dot(grid: Grid, colour: int, a: np.ndarray, b: np.ndarray) -> float:
    """The inner product of a and b over the nodes of one colour.

    The loop takes eight entries at a time, and relies on the margin's zeros past the end.
    """
    first, count = span(grid, colour)
    even = odd = broadcast(0.0)
    for i in range(np.int64(first), np.int64(first + count), 8):
        even = even + load(a, i) * load(b, i)
        odd = odd + load(a, i + 4) * load(b, i + 4)
    return sum_lanes(even + odd)


@kernel
def split(grid: Grid, flat: np.ndarray, stored: np.ndarray) -> None:
    """Copy values in lexicographic order into red-black storage."""
    (red, _), (black, pairs) = span(grid, RED), span(grid, BLACK)
    for h in range(pairs):
        stored[red + h] = flat[h + h]
        stored[black + h] = flat[h + h + index(1)]
    stored[red + pairs] = flat[pairs + pairs]


@kernel
def merge(grid: Grid, stored: np.ndarray, flat: np.ndarray) -> None:
    """Copy values from red-black storage into lexicographic order; the inverse of `split`."""
    (red, _), (black, pairs) = span(grid, RED), span(grid, BLACK)
    for h in range(pairs):
        flat[h + h] = stored[red + h]
        flat[h + h + index(1)] = stored[black + h]
    flat[pairs + pairs] = stored[red + pairs]


@kernel
def restrict(fine: Grid, coarse: Grid, colour: int, stored: np.ndarray, flat: np.ndarray) -> None:
    """Restrict the values of one colour to the coarse grid: flat += Pᵀ stored.

    P is multilinear interpolation. `stored` is in red-black storage, `flat` in lexicographic order.
    """
    n0, n1, n2 = fine[:3]
    last = index(n2 >> 1)
    one = index(1)
    for i in range(n0):
        for j in range(n1):
            first = (i * n1 + j) * n2
            between = (first + colour) & 1  # Whether the row's nodes lie between coarse columns.
            row = index(fine[3 + colour] + ((first + between) >> 1))
            weight = np.float32(1.0 / (1 << ((i & 1) + (j & 1) + between)))
            for ci in range(i >> 1, ((i + 1) >> 1) + 1):
                for cj in range(j >> 1, ((j + 1) >> 1) + 1):
                    to = index((ci * coarse[1] + cj) * coarse[2])
                    if between:
                        flat[to] += weight * stored[row]
                        for k in range(last - one):
                            flat[to + k + one] += weight * (stored[row + k] + stored[row + k + one])
                        flat[to + last] += weight * stored[row + last - one]
                    else:
                        for k in range(last + one):
                            flat[to + k] += weight * stored[row + k]


@kernel
def prolong(fine: Grid, coarse: Grid, flat: np.ndarray, stored: np.ndarray) -> None:
    """Interpolate coarse values multilinearly to the fine grid's black nodes: stored = P flat.

    `flat` is in lexicographic order. The red nodes need no values, as a sweep overwrites them.
    """
    n0, n1, n2 = fine[:3]
    last = index(n2 >> 1)
    one = index(1)
    half, eighth = np.float32(0.5), np.float32(0.125)
    for i in range(n0):
        for j in range(n1):
            first = (i * n1 + j) * n2
            row = index(fine[3 + BLACK] + (first >> 1))
            # a to d start the coarse rows around this row. They coincide where i or j is even.
            a = index(((i >> 1) * coarse[1] + (j >> 1)) * coarse[2])
            d = index((((i + 1) >> 1) * coarse[1] + ((j + 1) >> 1)) * coarse[2])
            if first & 1:
                for k in range(last + one):
                    stored[row + k] = half * (flat[a + k] + flat[d + k])
            elif a == d:
                for k in range(last):
                    stored[row + k] = half * (flat[a + k] + flat[a + k + one])
            else:
                b, c = a + index(coarse[2]), d - index(coarse[2])
                for k in range(last):
                    lower = flat[a + k] + flat[b + k] + flat[c + k] + flat[d + k]
                    m = k + one
                    upper = flat[a + m] + flat[b + m] + flat[c + m] + flat[d + m]
                    stored[row + k] = eighth * (lower + upper)
