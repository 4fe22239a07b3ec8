"""A SIMD vector of four doubles as a Numba type, for use inside compiled loops.

The four entries of a vector are its lanes. Vectors support +, +=, −, * and / lane by lane.

Numba's own vectoriser gives up on the short in-place loops of an FFT, and on sums whose order is
fixed. Arithmetic on these vectors is certain to use SIMD, as LLVM lowers them to whatever the
processor has.

Each function here is a Numba intrinsic: callers omit its first argument, the typing context.
"""

import functools
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

_WIDTH = 4  # Lanes in a vector.
_VECTOR = ir.VectorType(ir.DoubleType(), _WIDTH)


class _Lanes(types.Type):
    """The Numba type of a vector."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    """Tells Numba to hold a `_Lanes` value as an LLVM vector."""

    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    """Emit the vector of the lanes `order`, where 0 to 3 are those of a and 4 to 7 of b."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), _WIDTH), order))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit a vector pointer to array[start], for `arguments` that begin with (array, start)."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    kind = ir.VectorType(context.get_data_type(signature.args[0].dtype), _WIDTH)
    return builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """The vector array[start : start + 4] of a contiguous float32 or float64 array.

    Bounds are not checked.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_address(context, builder, signature, arguments), align=4)
        return values if array.dtype == types.float64 else builder.fpext(values, _VECTOR)

    return _LANES(array, start), generate


@intrinsic
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """Set array[start : start + 4] = value in a contiguous float64 array.

    Bounds are not checked.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, start, value), generate


@intrinsic
def broadcast(typing: Any, value: Any) -> Any:
    """The vector with the double `value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * _WIDTH)

    return _LANES(types.float64), generate


@intrinsic
def sum_lanes(typing: Any, value: Any) -> Any:
    """The sum of a vector's lanes, added from first to last."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = [builder.extract_element(arguments[0], ir.IntType(32)(i)) for i in range(_WIDTH)]
        return functools.reduce(builder.fadd, lanes)

    return types.float64(value), generate


@intrinsic
def transpose(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The four columns of the 4 × 4 matrix whose rows are the vectors a, b, c and d."""

    def generate(context: Any, builder: Any, signature: Any, rows: Any) -> Any:
        pairs = [
            [_shuffle(builder, rows[i], rows[i + 1], order) for i in (0, 2)]
            for order in ([0, 4, 2, 6], [1, 5, 3, 7])
        ]
        halves = ([0, 1, 4, 5], [2, 3, 6, 7])
        columns = [_shuffle(builder, x, y, half) for half in halves for x, y in pairs]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_LANES, _WIDTH)(a, b, c, d), generate


@intrinsic
def where_first(typing: Any, count: Any, a: Any, b: Any) -> Any:
    """The vector that takes its first `count` lanes from a, and the others from b."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integers = ir.VectorType(ir.IntType(64), _WIDTH)
        limit = builder.insert_element(integers(ir.Undefined), arguments[0], ir.IntType(32)(0))
        limits = _shuffle(builder, limit, limit, [0] * _WIDTH)
        return builder.select(
            builder.icmp_signed("<", integers(list(range(_WIDTH))), limits), *arguments[1:]
        )

    return _LANES(types.int64, a, b), generate


@intrinsic
def where_greater(typing: Any, x: Any, y: Any, a: Any, b: Any) -> Any:
    """The vector `np.where(x > y, a, b)`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return _LANES(x, y, a, b), generate


def _overload_operator(function: Any, instruction: str) -> None:
    """Make the Python operator `function` emit this LLVM instruction for two vectors."""

    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments)

        return _LANES(a, b), generate

    # Numba wants the implementation's signature to match the chooser's, annotations included.
    @overload(function, strict=False)
    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if a == b == _LANES else None


_overload_operator(operator.add, "fadd")
_overload_operator(operator.iadd, "fadd")
_overload_operator(operator.sub, "fsub")
_overload_operator(operator.mul, "fmul")
_overload_operator(operator.truediv, "fdiv")
