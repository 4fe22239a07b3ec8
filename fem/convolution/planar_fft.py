"""The FFT convolution in two dimensions, fused into three passes that stay in the cache.

1. Down the columns, eight at a time as the real and imaginary parts of four sequences. Only the
   grid lines are transformed, and not the empty lattice lines between those of a graded collar.
2. Along the rows of the half spectrum: forward, times the kernel's spectrum, and back.
3. Back up the columns.
"""

from collections.abc import Callable

import numpy as np

from fem.convolution.fft import Plan, backward, forward, make_plan
from fem.jit.numba_loops import index, kernel
from fem.jit.simd import load, spread, store, transpose


class PlanarConvolution:
    """Convolves values on a tensor grid of lattice lines with an even kernel, in place.

    Args:
        lines: For both axes, the rising lattice indices of the grid lines, from zero.
        periods: The least period on each axis that keeps the ends from interacting.
        spectrum: Gives the kernel's real half spectrum for a shape of the periodic lattice.

    Attributes:
        values: The input and the output, with the columns padded to a multiple of eight.
    """

    def __init__(
        self,
        lines: list[np.ndarray],
        periods: list[int],
        spectrum: Callable[[tuple[int, ...]], np.ndarray],
    ) -> None:
        (down, order_down), (along, order_along) = (make_plan(period) for period in periods)
        height, width = len(order_down), len(order_along)
        self.values = _aligned(len(lines[0]), -(-len(lines[1]) // 8) * 8)
        # The last block of four frequencies is filled up by repeating the highest.
        k = np.minimum(np.arange(-(-(height // 2 + 1) // 4) * 4), height // 2)
        where = 8 * np.argsort(order_down)
        factors = spectrum((height, width))[k][:, np.minimum(order_along, width - order_along)]
        blocks = _aligned(len(k) // 4, width, 4)
        blocks[:] = factors.reshape(-1, 4, width).transpose(0, 2, 1) / (2 * height * width)
        self._arguments = (
            self.values.ravel(),
            8 * lines[0],
            8 * lines[1],
            down,
            along,
            np.array([where[k], where[-k]]),
            blocks.reshape(len(blocks), -1),
            _aligned(len(blocks), 8 * self.values.shape[1]),
            _aligned(8 * max(height, width)),
        )

    def __call__(self) -> None:
        _convolve(*self._arguments)


def _aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


@kernel
def _fill(line: np.ndarray, length: int, at: np.ndarray, source: np.ndarray, stride: int) -> None:
    """Put each element of `source` at its lattice line, with zeros between and after."""
    done = 0
    for i in range(len(at)):
        for empty in range(done, at[i], 4):
            store(line, empty, spread(0.0))
        store(line, at[i], load(source, i * stride))
        store(line, at[i] + 4, load(source, i * stride + 4))
        done = at[i] + 8
    for empty in range(done, 8 * length, 4):
        store(line, empty, spread(0.0))


@kernel
def _take(line: np.ndarray, at: np.ndarray, target: np.ndarray, stride: int) -> None:
    for i in range(len(at)):
        store(target, i * stride, load(line, at[i]))
        store(target, i * stride + 4, load(line, at[i] + 4))


@kernel
def _unmix(line: np.ndarray, where: np.ndarray, half: np.ndarray, column: int) -> None:
    """From Z = A + iB, write 2A(k) = Z(k) + Z̄(−k) and 2B(k), transposed into `half`."""
    for block in range(len(half)):
        row, k = half[block], index(4 * block)
        up, down = where[0, k:], where[1, k:]
        for part in range(2):
            at = 4 * part
            p = transpose(
                load(line, up[0] + at), load(line, up[1] + at),
                load(line, up[2] + at), load(line, up[3] + at),
            )  # fmt: skip
            m = transpose(
                load(line, down[0] + at), load(line, down[1] + at),
                load(line, down[2] + at), load(line, down[3] + at),
            )  # fmt: skip
            for lane in range(4):
                # Real parts give Re A and Im B; imaginary parts give Re B and Im A.
                store(row, 8 * (column + at + lane), p[lane] + m[lane])
                difference = p[lane] - m[lane] if part else m[lane] - p[lane]
                store(row, 8 * (column + 4 - at + lane) + 4, difference)


@kernel
def _mix(line: np.ndarray, where: np.ndarray, half: np.ndarray, column: int) -> None:
    """The way back: Z(k) = A(k) + iB(k) and Z(−k) = Ā(k) + iB̄(k)."""
    for block in range(len(half)):
        row, k = half[block], index(4 * block)
        up, down = where[0, k:], where[1, k:]
        for part in range(2):
            at = 4 * part
            real, other = 8 * (column + at), 8 * (column + 4 - at) + 4
            r = transpose(
                load(row, real), load(row, real + 8), load(row, real + 16), load(row, real + 24)
            )
            i = transpose(
                load(row, other), load(row, other + 8), load(row, other + 16), load(row, other + 24)
            )
            plus, minus = (up, down) if part else (down, up)
            for lane in range(4):
                store(line, plus[lane] + at, r[lane] + i[lane])
                store(line, minus[lane] + at, r[lane] - i[lane])


@kernel
def _convolve(
    values: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    down: Plan,
    along: Plan,
    where: np.ndarray,
    factors: np.ndarray,
    half: np.ndarray,
    line: np.ndarray,
) -> None:
    height, width, stride = len(down[1]) // 2, len(along[1]) // 2, len(values) // len(rows)
    for column in range(0, stride, 8):
        _fill(line, height, rows, values[column:], stride)
        forward(line, down)
        _unmix(line, where, half, column)
    for block in range(len(half)):
        _fill(line, width, columns, half[block], np.int64(8))
        forward(line, along)
        for n in range(width):
            factor = load(factors[block], 4 * n)
            store(line, 8 * n, factor * load(line, 8 * n))
            store(line, 8 * n + 4, factor * load(line, 8 * n + 4))
        backward(line, along)
        _take(line, columns, half[block], np.int64(8))
    for column in range(0, stride, 8):
        _mix(line, where, half, column)
        backward(line, down)
        _take(line, rows, values[column:], stride)
