"""The FFT convolution in two dimensions, fused into three passes that stay in the CPU cache.

1. Transform the columns, eight at a time as the real and imaginary parts of four sequences. Only
   columns that hold nodes are transformed, and not the empty ones that a graded collar skips.
2. Transform each row of the half spectrum, multiply by the kernel's spectrum, and transform back.
3. Transform the columns back.

Sequences have the layout of `fem.convolution.fft`, with eight doubles to an element.
"""

from collections.abc import Callable

import numpy as np

from fem.convolution.fft import Plan, backward, forward, make_plan
from fem.jit.numba_loops import index, kernel
from fem.jit.simd import broadcast, load, store, transpose


class PlanarConvolution:
    """Convolves values on a tensor grid of lattice lines with an even kernel, in place.

    Args:
        lines: For each axis, the increasing lattice indices of the grid lines, from zero.
        periods: The least period of the lattice on each axis. Each is raised to the next length
            that the FFT supports.
        spectrum: Maps a shape of the periodic lattice to the kernel's `rfftn` on it, which is real.

    Attributes:
        values: The input and the output, shape (rows, columns padded to a multiple of eight).
    """

    def __init__(
        self,
        lines: list[np.ndarray],
        periods: list[int],
        spectrum: Callable[[tuple[int, ...]], np.ndarray],
    ) -> None:
        (column_plan, column_frequencies), (row_plan, row_frequencies) = map(make_plan, periods)
        height, width = len(column_frequencies), len(row_frequencies)
        self.values = _aligned_zeros(len(lines[0]), -(-len(lines[1]) // 8) * 8)
        # The last block of four frequencies is filled up by repeating the highest.
        k = np.minimum(np.arange(-(-(height // 2 + 1) // 4) * 4), height // 2)
        offsets = 8 * np.argsort(column_frequencies)
        folded = np.minimum(row_frequencies, width - row_frequencies)  # The spectrum is even.
        factors = spectrum((height, width))[k][:, folded]
        blocks = _aligned_zeros(len(k) // 4, width, 4)
        # The divisor undoes the factors of both backward FFTs, and the 2 of `_separate_spectra`.
        blocks[:] = factors.reshape(-1, 4, width).transpose(0, 2, 1) / (2 * height * width)
        self._arguments = (
            self.values.ravel(),
            8 * lines[0],
            8 * lines[1],
            column_plan,
            row_plan,
            np.array([offsets[k], offsets[-k]]),
            blocks.reshape(len(blocks), -1),
            _aligned_zeros(len(blocks), 8 * self.values.shape[1]),
            _aligned_zeros(8 * max(height, width)),
        )

    def __call__(self) -> None:
        _convolve(*self._arguments)


def _aligned_zeros(*shape: int) -> np.ndarray:
    """An array of zeros whose first entry starts a 64-byte cache line."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


@kernel
def _scatter_line(
    line: np.ndarray, length: int, at: np.ndarray, source: np.ndarray, stride: int
) -> None:
    """Copy element i of `source` to the offset at[i] of `line`, and zero the other elements.

    `line` has `length` elements. Those of `source` are `stride` doubles apart.
    """
    done = 0
    for i in range(len(at)):
        for empty in range(done, at[i], 4):
            store(line, empty, broadcast(0.0))
        store(line, at[i], load(source, i * stride))
        store(line, at[i] + 4, load(source, i * stride + 4))
        done = at[i] + 8
    for empty in range(done, 8 * length, 4):
        store(line, empty, broadcast(0.0))


@kernel
def _gather_line(line: np.ndarray, at: np.ndarray, target: np.ndarray, stride: int) -> None:
    """Copy the elements at the offsets `at` of `line` to `target`, `stride` doubles apart."""
    for i in range(len(at)):
        store(target, i * stride, load(line, at[i]))
        store(target, i * stride + 4, load(line, at[i] + 4))


@kernel
def _separate_spectra(line: np.ndarray, offsets: np.ndarray, half: np.ndarray, column: int) -> None:
    """Separate the spectra A and B of real columns that were transformed together as Z = A + iB.

    From Z in `line`, this writes 2A(k) = Z(k) + Z̄(−k) and 2B(k) = (Z(k) − Z̄(−k))/i to the eight
    columns of `half` from `column` on, transposed so that the SIMD lanes hold frequencies.
    """
    for block in range(len(half)):
        row, k = half[block], index(4 * block)
        up, down = offsets[0, k:], offsets[1, k:]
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
def _combine_spectra(line: np.ndarray, offsets: np.ndarray, half: np.ndarray, column: int) -> None:
    """Combine the spectra of eight real columns of `half` in `line`, for one backward FFT.

    The formulas are Z(k) = A(k) + iB(k) and Z(−k) = Ā(k) + iB̄(k). They invert `_separate_spectra`
    but for its factor 2.
    """
    for block in range(len(half)):
        row, k = half[block], index(4 * block)
        up, down = offsets[0, k:], offsets[1, k:]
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
    column_plan: Plan,
    row_plan: Plan,
    offsets: np.ndarray,
    factors: np.ndarray,
    half: np.ndarray,
    line: np.ndarray,
) -> None:
    """Convolve the flattened `values` in place, by the three passes of this module.

    Args:
        rows, columns: Eight times the lattice index of each row and each column of `values`.
        column_plan, row_plan: The FFT plans for a column and for a row.
        offsets: The offsets of the frequencies k ≥ 0 and −k in a transformed column, shape (2, K).
        factors: The kernel's scaled spectrum, with a row for each block of four frequencies k.
        half: Work space for the half spectrum, with a row for each such block.
        line: Work space for the four sequences of one FFT.
    """
    height, width = len(column_plan[1]) // 2, len(row_plan[1]) // 2
    stride = len(values) // len(rows)
    for column in range(0, stride, 8):
        _scatter_line(line, height, rows, values[column:], stride)
        forward(line, column_plan)
        _separate_spectra(line, offsets, half, column)
    for block in range(len(half)):
        _scatter_line(line, width, columns, half[block], np.int64(8))
        forward(line, row_plan)
        for n in range(width):
            factor = load(factors[block], 4 * n)
            store(line, 8 * n, factor * load(line, 8 * n))
            store(line, 8 * n + 4, factor * load(line, 8 * n + 4))
        backward(line, row_plan)
        _gather_line(line, columns, half[block], np.int64(8))
    for column in range(0, stride, 8):
        _combine_spectra(line, offsets, half, column)
        backward(line, column_plan)
        _gather_line(line, rows, values[column:], stride)
