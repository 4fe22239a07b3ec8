"""Four doubles as one value in Numba, so that arithmetic on them is certain to use SIMD.

Numba's own vectoriser gives up on the short in-place loops of an FFT, and on sums whose order is
fixed. LLVM lowers these vectors to whatever the processor has.
"""

import functools
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    kind = ir.VectorType(context.get_data_type(signature.args[0].dtype), WIDTH)
    return builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """array[start : start + 4] of a contiguous array of floats, with no check of bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_address(context, builder, signature, arguments), align=4)
        return values if array.dtype == types.float64 else builder.fpext(values, _VECTOR)

    return _LANES(array, start), generate


@intrinsic
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """array[start : start + 4] = value, likewise, for an array of doubles."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, start, value), generate


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """One double in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * WIDTH)

    return _LANES(types.float64), generate


@intrinsic
def add_up(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = [builder.extract_element(arguments[0], ir.IntType(32)(i)) for i in range(WIDTH)]
        return functools.reduce(builder.fadd, lanes)

    return types.float64(value), generate


@intrinsic
def transpose(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The columns of the matrix with these four rows."""

    def generate(context: Any, builder: Any, signature: Any, rows: Any) -> Any:
        pairs = [
            [_shuffle(builder, rows[i], rows[i + 1], order) for i in (0, 2)]
            for order in ([0, 4, 2, 6], [1, 5, 3, 7])
        ]
        halves = ([0, 1, 4, 5], [2, 3, 6, 7])
        columns = [_shuffle(builder, x, y, half) for half in halves for x, y in pairs]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_LANES, WIDTH)(a, b, c, d), generate


@intrinsic
def first(typing: Any, count: Any, a: Any, b: Any) -> Any:
    """The first `count` lanes of a, and the others of b."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.VectorType(ir.IntType(64), WIDTH)
        limit = builder.insert_element(whole(ir.Undefined), arguments[0], ir.IntType(32)(0))
        limits = _shuffle(builder, limit, limit, [0] * WIDTH)
        return builder.select(
            builder.icmp_signed("<", whole(list(range(WIDTH))), limits), *arguments[1:]
        )

    return _LANES(types.int64, a, b), generate


@intrinsic
def above(typing: Any, x: Any, y: Any, a: Any, b: Any) -> Any:
    """a in the lanes where x > y, and b in the others."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return _LANES(x, y, a, b), generate


def _define(function: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments)

        return _LANES(a, b), generate

    # Numba wants the implementation's signature to match the chooser's, annotations included.
    @overload(function, strict=False)
    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if a == b == _LANES else None


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
