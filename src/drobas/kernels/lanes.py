"""A SIMD vector of doubles for Numba, with arithmetic operators.

LLVM's own vectoriser leaves rows of 5 to 30 samples to a scalar remainder loop, and reorders sums
only under fast-math. Explicit lanes are packed at any length and add in a fixed order.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 4
Lanes = Any  # For annotations: the type exists only in compiled code.

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_FUSED = ("contract",)  # Lets a product and a sum become one fused multiply-add.
_Emitter = Callable[..., Any]


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="DrobasLanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _pack(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(_DOUBLES, ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _lowering(emit: _Emitter) -> _Emitter:
    """Code generation for a lane-wise operation; a float operand stands in every lane."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        vectors = [
            value if kind == _LANES else _pack(builder, [value] * WIDTH)
            for kind, value in zip(signature.args, operands, strict=True)
        ]
        return emit(builder, *vectors)

    return generate


def _define_operator(symbols: tuple[Any, ...], instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        return _LANES if _LANES in (left, right) else None

    generate = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSED))
    for symbol in symbols:
        type_callable(symbol)(lambda context: typer)
        for operands in ((_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)):
            lower_builtin(symbol, *operands)(generate)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub,), "fsub")
_define_operator((operator.mul,), "fmul")


def _pick(comparison: str) -> _Emitter:
    return _lowering(lambda ir_, a, b: ir_.select(ir_.fcmp_ordered(comparison, a, b), a, b))


def _keep(comparison: str) -> _Emitter:
    zero = ir.Constant(_DOUBLES, [0.0] * WIDTH)
    return _lowering(lambda ir_, a, b, c: ir_.select(ir_.fcmp_ordered(comparison, a, b), c, zero))


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _LANES(types.float64), _lowering(lambda builder, vector: vector)


@intrinsic
def larger(typing: Any, a: Any, b: Any) -> Any:
    return _LANES(a, b), _pick(">")


@intrinsic
def smaller(typing: Any, a: Any, b: Any) -> Any:
    return _LANES(a, b), _pick("<")


@intrinsic
def where_below(typing: Any, a: Any, b: Any, value: Any) -> Any:
    """`value` where a < b, else 0."""
    return _LANES(a, b, value), _keep("<")


@intrinsic
def where_equal(typing: Any, a: Any, b: Any, value: Any) -> Any:
    """`value` where a = b, else 0."""
    return _LANES(a, b, value), _keep("==")


@intrinsic
def into_exponent(typing: Any, value: Any) -> Any:
    """The double whose exponent field is the low bits of `value`."""

    def emit(builder: Any, vector: Any) -> Any:
        bits = builder.shl(builder.bitcast(vector, _INTEGERS), ir.Constant(_INTEGERS, [52] * WIDTH))
        return builder.bitcast(bits, _DOUBLES)

    return _LANES(_LANES), _lowering(emit)


@intrinsic
def unpack(typing: Any, value: Any) -> Any:
    """The lanes as a tuple."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        lanes = [builder.extract_element(operands[0], ir.IntType(32)(i)) for i in range(WIDTH)]
        return context.make_tuple(builder, signature.return_type, lanes)

    return types.UniTuple(types.float64, WIDTH)(_LANES), generate


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes, pairwise."""

    def emit(builder: Any, vector: Any) -> Any:
        terms = [builder.extract_element(vector, ir.IntType(32)(i)) for i in range(WIDTH)]
        while len(terms) > 1:
            half = len(terms) // 2
            terms = [builder.fadd(a, b) for a, b in zip(terms[:half], terms[half:], strict=True)]
        return terms[0]

    return types.float64(_LANES), _lowering(emit)


@intrinsic
def load(typing: Any, matrix: Any, row: Any, start: Any) -> Any:
    """matrix[row, start : start + WIDTH]. Lanes past the row's end repeat its last entry."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, operands[0])
        length = builder.extract_value(array.shape, 1)
        base = builder.gep(array.data, [builder.mul(operands[1], length)])
        first = operands[2]
        result = cgutils.alloca_once(builder, _DOUBLES)
        fits = builder.icmp_signed("<=", builder.add(first, first.type(WIDTH)), length)
        with builder.if_else(fits, likely=True) as (whole, ragged):
            with whole:
                address = builder.bitcast(builder.gep(base, [first]), _DOUBLES.as_pointer())
                builder.store(builder.load(address, align=8), result)
            with ragged:
                last = builder.sub(length, length.type(1))
                columns = [builder.add(first, first.type(lane)) for lane in range(WIDTH)]
                columns = [
                    builder.select(builder.icmp_signed("<", c, last), c, last) for c in columns
                ]
                values = [builder.load(builder.gep(base, [column])) for column in columns]
                builder.store(_pack(builder, values), result)
        return builder.load(result)

    return _LANES(matrix, types.intp, types.intp), generate


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """0, 1, 2, ... across the lanes."""
    numbers = ir.Constant(_DOUBLES, [float(lane) for lane in range(WIDTH)])
    return _LANES(), _lowering(lambda builder: numbers)
