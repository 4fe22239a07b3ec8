"""In-place FFTs of four complex sequences at once, for lengths made of 2, 3 and 5.

Element n of the sequences is stored at 8n: four real parts, then four imaginary parts. The forward
transform leaves the frequencies in digit-reversed order, and the backward one takes them so. A
convolution needs no other order, so nothing is ever sorted.
"""

from typing import Any

import numpy as np

from fem.jit.numba_loops import kernel, small
from fem.jit.simd import load, spread, store

type Pair = Any
"""Real and imaginary lanes."""

type Plan = tuple[np.ndarray, np.ndarray]
"""The radix of each stage, and exp(−2πik/n) as cosines and sines in turn."""


def radices(length: int) -> list[int]:
    """The stages for a length; none if it has another prime factor."""
    found = []
    for radix in (4, 2, 3, 5):
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found if length == 1 else []


def make_plan(least: int) -> tuple[Plan, np.ndarray]:
    """A plan for the shortest length from `least` on, and the frequency at each of its places."""
    length = next(n for n in range(max(least, 2), 2 * least + 2) if radices(n))
    stages = radices(length)
    frequencies = np.arange(length).reshape(stages[::-1]).T.ravel()
    roots = np.exp(-2j * np.pi * np.arange(length) / length)
    return (np.array(stages), roots.view(float)), frequencies


@small
def _add(a: Pair, b: Pair) -> Pair:
    return a[0] + b[0], a[1] + b[1]


@small
def _sub(a: Pair, b: Pair) -> Pair:
    return a[0] - b[0], a[1] - b[1]


@small
def _scale(factor: float, a: Pair) -> Pair:
    return spread(factor) * a[0], spread(factor) * a[1]


@small
def _cross(a: Pair, b: Pair) -> tuple[Pair, Pair]:
    """a − ib and a + ib."""
    return (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])


@small
def _turn(a: Pair, roots: np.ndarray, k: int) -> Pair:
    cosine, sine = spread(roots[np.uint64(2 * k)]), spread(roots[np.uint64(2 * k + 1)])
    return a[0] * cosine - a[1] * sine, a[0] * sine + a[1] * cosine


@small
def _get(
    data: np.ndarray, at: int, gap: int, q: int, roots: np.ndarray, k: int, back: bool
) -> Pair:
    # Exchanging the real and imaginary parts turns a forward transform into a backward one.
    if back:
        value = load(data, at + q * gap + 4), load(data, at + q * gap)
        return _turn(value, roots, q * k) if q and k else value
    return load(data, at + q * gap), load(data, at + q * gap + 4)


@small
def _put(
    data: np.ndarray, at: int, gap: int, q: int, roots: np.ndarray, k: int, back: bool, value: Pair
) -> None:
    if q and k and not back:
        value = _turn(value, roots, q * k)
    store(data, at + q * gap + (4 if back else 0), value[0])
    store(data, at + q * gap + (0 if back else 4), value[1])


@small
def _butterfly(
    data: np.ndarray, at: int, gap: int, radix: int, roots: np.ndarray, k: int, back: bool
) -> None:
    """A DFT of `radix` elements, twiddled after it going forward and before it going back."""
    a, b = _get(data, at, gap, 0, roots, k, back), _get(data, at, gap, 1, roots, k, back)
    if radix == 2:
        y0, y1 = _add(a, b), _sub(a, b)
    else:
        c = _get(data, at, gap, 2, roots, k, back)
        if radix == 3:
            total = _add(b, c)
            y0 = _add(a, total)
            y1, y2 = _cross(_sub(a, _scale(0.5, total)), _scale(0.75**0.5, _sub(b, c)))
        else:
            d = _get(data, at, gap, 3, roots, k, back)
            if radix == 4:
                even, odd = _add(a, c), _add(b, d)
                y0, y2 = _add(even, odd), _sub(even, odd)
                y1, y3 = _cross(_sub(a, c), _sub(b, d))
            else:
                e = _get(data, at, gap, 4, roots, k, back)
                p, q, r, s = _add(b, e), _add(c, d), _sub(b, e), _sub(c, d)
                y0 = _add(a, _add(p, q))
                y1, y4 = _cross(
                    _add(_add(a, _scale(_COS1, p)), _scale(_COS2, q)),
                    _add(_scale(_SIN1, r), _scale(_SIN2, s)),
                )
                y2, y3 = _cross(
                    _add(_add(a, _scale(_COS2, p)), _scale(_COS1, q)),
                    _sub(_scale(_SIN2, r), _scale(_SIN1, s)),
                )
                _put(data, at, gap, 4, roots, k, back, y4)
            _put(data, at, gap, 3, roots, k, back, y3)
        _put(data, at, gap, 2, roots, k, back, y2)
    _put(data, at, gap, 1, roots, k, back, y1)
    _put(data, at, gap, 0, roots, k, back, y0)


_COS1, _COS2 = np.cos(2 * np.pi / 5), np.cos(4 * np.pi / 5)
_SIN1, _SIN2 = np.sin(2 * np.pi / 5), np.sin(4 * np.pi / 5)


@small
def _stage(data: np.ndarray, roots: np.ndarray, blocks: int, radix: int, back: bool) -> None:
    """Transform each of `blocks` equal parts by one radix."""
    count = len(roots) // (2 * blocks * radix)
    for j in range(count):
        for block in range(blocks):
            _butterfly(
                data, 8 * (block * radix * count + j), 8 * count, radix, roots, j * blocks, back
            )


@small
def _any_stage(data: np.ndarray, roots: np.ndarray, blocks: int, radix: int, back: bool) -> None:
    # A constant radix lets each copy of the butterfly lose its branches.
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
    """Σₙ xₙ exp(−2πink/N), by decimation in frequency."""
    blocks = 1
    for radix in plan[0]:
        _any_stage(data, plan[1], blocks, radix, np.bool_(False))
        blocks *= radix


@kernel
def backward(data: np.ndarray, plan: Plan) -> None:
    """N times the inverse of `forward`, by decimation in time."""
    blocks = len(plan[1]) // 2
    for stage in range(len(plan[0]) - 1, -1, -1):
        blocks //= plan[0][stage]
        _any_stage(data, plan[1], blocks, plan[0][stage], np.bool_(True))
