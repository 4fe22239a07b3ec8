"""In-place FFTs of four complex sequences at once, for lengths with prime factors 2, 3 and 5.

The method is the mixed-radix FFT of Cooley and Tukey (1965), with one sequence in each SIMD lane.
Element n of the sequences is stored at 8n: four real parts, then four imaginary parts. The forward
transform leaves the frequencies in digit-reversed order, and the backward transform expects that
order. A convolution needs no other order, so nothing is ever sorted.
"""

from typing import Any

import numpy as np

from fem.jit.numba_loops import kernel, llvm_inline
from fem.jit.simd import broadcast, load, store

type Complex = Any
"""Four complex numbers, as the SIMD vectors of their real and of their imaginary parts."""

type Plan = tuple[np.ndarray, np.ndarray]
"""For a length N: the radix of each stage, and the N twiddle factors exp(−2πik/N), with real and
imaginary parts interleaved."""

# The constants of the radix-5 butterfly.
_COS1, _COS2 = np.cos(2 * np.pi / 5), np.cos(4 * np.pi / 5)
_SIN1, _SIN2 = np.sin(2 * np.pi / 5), np.sin(4 * np.pi / 5)


def radices(length: int) -> list[int]:
    """The factors of `length` among 4, 2, 3 and 5, or [] if it has a larger prime factor."""
    factors = []
    for radix in (4, 2, 3, 5):
        while length % radix == 0:
            factors.append(radix)
            length //= radix
    return factors if length == 1 else []


def make_plan(min_length: int) -> tuple[Plan, np.ndarray]:
    """Plan the FFT of the shortest supported length N ≥ `min_length`.

    Returns the plan, and the frequency that `forward` leaves at each position, shape (N,).
    """
    length = next(n for n in range(max(min_length, 2), 2 * min_length + 2) if radices(n))
    stages = radices(length)
    frequencies = np.arange(length).reshape(stages[::-1]).T.ravel()
    roots = np.exp(-2j * np.pi * np.arange(length) / length)
    return (np.array(stages), roots.view(float)), frequencies


@llvm_inline
def _add(a: Complex, b: Complex) -> Complex:
    return a[0] + b[0], a[1] + b[1]


@llvm_inline
def _sub(a: Complex, b: Complex) -> Complex:
    return a[0] - b[0], a[1] - b[1]


@llvm_inline
def _scale(factor: float, a: Complex) -> Complex:
    return broadcast(factor) * a[0], broadcast(factor) * a[1]


@llvm_inline
def _minus_plus_i(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    """The pair a − ib and a + ib."""
    return (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])


@llvm_inline
def _twiddle(a: Complex, roots: np.ndarray, k: int) -> Complex:
    """The product of a with the twiddle factor exp(−2πik/N)."""
    cosine, sine = broadcast(roots[np.uint64(2 * k)]), broadcast(roots[np.uint64(2 * k + 1)])
    return a[0] * cosine - a[1] * sine, a[0] * sine + a[1] * cosine


@llvm_inline
def _load_input(
    data: np.ndarray, at: int, gap: int, q: int, roots: np.ndarray, k: int, back: bool
) -> Complex:
    """Load input q of an FFT butterfly. If `back`, multiply it by its twiddle factor."""
    # Exchanging the real and imaginary parts turns a forward transform into a backward one.
    if back:
        value = load(data, at + q * gap + 4), load(data, at + q * gap)
        return _twiddle(value, roots, q * k) if q and k else value
    return load(data, at + q * gap), load(data, at + q * gap + 4)


@llvm_inline
def _store_output(
    data: np.ndarray,
    at: int,
    gap: int,
    q: int,
    roots: np.ndarray,
    k: int,
    back: bool,
    value: Complex,
) -> None:
    """Store output q of an FFT butterfly. Unless `back`, multiply it by its twiddle factor."""
    if q and k and not back:
        value = _twiddle(value, roots, q * k)
    store(data, at + q * gap + (4 if back else 0), value[0])
    store(data, at + q * gap + (0 if back else 4), value[1])


@llvm_inline
def _butterfly(
    data: np.ndarray, at: int, gap: int, radix: int, roots: np.ndarray, k: int, back: bool
) -> None:
    """Replace the `radix` elements stored at `at`, `at + gap`, … by their DFT.

    Element q is multiplied by the twiddle factor number qk: after the DFT in the forward transform,
    and before the DFT in the backward one (`back`).
    """
    a = _load_input(data, at, gap, 0, roots, k, back)
    b = _load_input(data, at, gap, 1, roots, k, back)
    if radix == 2:
        y0, y1 = _add(a, b), _sub(a, b)
    else:
        c = _load_input(data, at, gap, 2, roots, k, back)
        if radix == 3:
            total = _add(b, c)
            y0 = _add(a, total)
            y1, y2 = _minus_plus_i(_sub(a, _scale(0.5, total)), _scale(0.75**0.5, _sub(b, c)))
        else:
            d = _load_input(data, at, gap, 3, roots, k, back)
            if radix == 4:
                even, odd = _add(a, c), _add(b, d)
                y0, y2 = _add(even, odd), _sub(even, odd)
                y1, y3 = _minus_plus_i(_sub(a, c), _sub(b, d))
            else:
                e = _load_input(data, at, gap, 4, roots, k, back)
                p, q, r, s = _add(b, e), _add(c, d), _sub(b, e), _sub(c, d)
                y0 = _add(a, _add(p, q))
                y1, y4 = _minus_plus_i(
                    _add(_add(a, _scale(_COS1, p)), _scale(_COS2, q)),
                    _add(_scale(_SIN1, r), _scale(_SIN2, s)),
                )
                y2, y3 = _minus_plus_i(
                    _add(_add(a, _scale(_COS2, p)), _scale(_COS1, q)),
                    _sub(_scale(_SIN2, r), _scale(_SIN1, s)),
                )
                _store_output(data, at, gap, 4, roots, k, back, y4)
            _store_output(data, at, gap, 3, roots, k, back, y3)
        _store_output(data, at, gap, 2, roots, k, back, y2)
    _store_output(data, at, gap, 1, roots, k, back, y1)
    _store_output(data, at, gap, 0, roots, k, back, y0)


@llvm_inline
def _stage(data: np.ndarray, roots: np.ndarray, blocks: int, radix: int, back: bool) -> None:
    """Apply the butterflies of one radix to each of `blocks` equal parts of the sequences."""
    count = len(roots) // (2 * blocks * radix)
    for j in range(count):
        for block in range(blocks):
            _butterfly(
                data, 8 * (block * radix * count + j), 8 * count, radix, roots, j * blocks, back
            )


@llvm_inline
def _dispatch_stage(
    data: np.ndarray, roots: np.ndarray, blocks: int, radix: int, back: bool
) -> None:
    """Call `_stage` with a constant radix, so that each inlined butterfly loses its branches."""
    if radix == 2:
        _stage(data, roots, blocks, np.int64(2), back)
    elif radix == 3:
        _stage(data, roots, blocks, np.int64(3), back)
    elif radix == 4:
        _stage(data, roots, blocks, np.int64(4), back)
    else:
        _stage(data, roots, blocks, np.int64(5), back)


@kernel
def forward(data: np.ndarray, plan: Plan) -> None:
    """Replace x in `data` (8N,) by its DFT Σₙ xₙ exp(−2πink/N), by decimation in frequency."""
    blocks = 1
    for radix in plan[0]:
        _dispatch_stage(data, plan[1], blocks, radix, np.bool_(False))
        blocks *= radix


@kernel
def backward(data: np.ndarray, plan: Plan) -> None:
    """Apply N times the inverse of `forward` to `data`, by decimation in time."""
    blocks = len(plan[1]) // 2
    for stage in range(len(plan[0]) - 1, -1, -1):
        blocks //= plan[0][stage]
        _dispatch_stage(data, plan[1], blocks, plan[0][stage], np.bool_(True))
