"""Machine instructions that Numba does not offer, above all arithmetic on two floats at once.

A `Pair` has two lanes. It takes + - * /, abs and comparisons lane by lane, and a float stands for both lanes.
The two ends of an interval, or the two sides of a relaxation, then cost one instruction instead of two.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

Pair = Any  # for annotations: it exists in compiled code only

_INDEX = ir.IntType(32)
_REALS, _BITS = ir.VectorType(ir.DoubleType(), 2), ir.VectorType(ir.IntType(64), 2)


class _Lanes(types.Type):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(f"pair_of_{element}")

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        return Conversion.safe if other == self.element == types.float64 else None


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), 2))


_REAL, _PAIR, _MASK = types.float64, _Lanes(types.float64), _Lanes(types.boolean)


def _join(builder: Any, first: Any, second: Any) -> Any:
    half = builder.insert_element(_REALS(ir.Undefined), first, _INDEX(0))
    return builder.insert_element(half, second, _INDEX(1))


@lower_cast(types.Float, _Lanes)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _join(builder, value, value)


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    prototype = ir.FunctionType(kind, [kind] * len(values))
    suffix = "v2f64" if kind == _REALS else "f64"
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}.{suffix}", (), prototype), values)


def _emitter(emit: Callable) -> Callable:
    return lambda context, builder, signature, values: emit(builder, *values)


def _define_operator(function: Callable, operand: _Lanes, result: _Lanes, emit: Callable) -> None:
    def binary(a: Any, b: Any) -> Any:
        return result(operand, operand) if operand in (a, b) else None

    def unary(a: Any) -> Any:
        return result(operand) if a == operand else None

    is_unary = function in (abs, operator.neg)
    type_callable(function)(lambda context: unary if is_unary else binary)
    lower_builtin(function, *[_Lanes] * (1 if is_unary else 2))(_emitter(emit))


def _comparison(symbol: str) -> Callable:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


for _name, _instruction in {
    "add": "fadd",
    "sub": "fsub",
    "mul": "fmul",
    "truediv": "fdiv",
    "neg": "fneg",
}.items():
    _define_operator(getattr(operator, _name), _PAIR, _PAIR, getattr(ir.IRBuilder, _instruction))
for _name, _symbol in {"lt": "<", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define_operator(getattr(operator, _name), _PAIR, _MASK, _comparison(_symbol))
_define_operator(abs, _PAIR, _PAIR, lambda builder, a: _call(builder, "fabs", a))
_define_operator(operator.or_, _MASK, _MASK, ir.IRBuilder.or_)
_define_operator(operator.and_, _MASK, _MASK, ir.IRBuilder.and_)


def _common(*kinds: Any) -> Any:
    return _PAIR if _PAIR in kinds or _MASK in kinds else _REAL


@intrinsic
def lesser(typing: Any, a: Any, b: Any) -> Any:
    """Return the minimum of floats or pairs, or b if either is NaN."""
    kind = _common(a, b)
    return kind(kind, kind), _emitter(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@intrinsic
def greater(typing: Any, a: Any, b: Any) -> Any:
    """Return the maximum of floats or pairs, or b if either is NaN."""
    kind = _common(a, b)
    return kind(kind, kind), _emitter(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def pick(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    """Return a where the condition holds and b elsewhere, without a branch."""
    kind = _common(condition, a, b)
    return kind(_MASK if condition == _MASK else types.boolean, kind, kind), _emitter(ir.IRBuilder.select)


@intrinsic
def floor(typing: Any, x: Any) -> Any:
    """Return the floor as a float, so that it cannot overflow."""
    return _REAL(_REAL), _emitter(lambda builder, x: _call(builder, "floor", x))


@intrinsic
def pair(typing: Any, first: Any, second: Any) -> Any:
    """Return the pair of two floats."""
    return _PAIR(_REAL, _REAL), _emitter(_join)


@intrinsic
def lane(typing: Any, x: Any, index: Any) -> Any:
    """Return lane 0 or 1 of a pair."""
    return _REAL(_PAIR, types.intp), _emitter(ir.IRBuilder.extract_element)


@intrinsic
def swap(typing: Any, x: Any) -> Any:
    """Return a pair with its lanes exchanged."""
    order = ir.VectorType(_INDEX, 2)([1, 0])
    return _PAIR(_PAIR), _emitter(lambda builder, x: builder.shuffle_vector(x, x, order))


@intrinsic
def flip(typing: Any, x: Any) -> Any:
    """Return a pair with its second lane negated."""
    sign = _BITS([0, -(2**63)])
    return _PAIR(_PAIR), _emitter(
        lambda builder, x: builder.bitcast(builder.xor(builder.bitcast(x, _BITS), sign), _REALS)
    )


@intrinsic
def both(typing: Any, mask: Any) -> Any:
    """Return whether a comparison of pairs holds in both lanes."""
    two = ir.IntType(2)
    return types.boolean(_MASK), _emitter(
        lambda builder, mask: builder.icmp_unsigned("==", builder.bitcast(mask, two), two(3))
    )


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a b + c for pairs, rounded once. It keeps its sign even if it underflows to zero."""
    return _PAIR(_PAIR, _PAIR, _PAIR), _emitter(lambda builder, *values: _call(builder, "fma", *values))


@intrinsic
def sign_bit(typing: Any, x: Any) -> Any:
    """Return which lanes are negative or -0."""
    return _MASK(_PAIR), _emitter(lambda builder, x: builder.icmp_signed("<", builder.bitcast(x, _BITS), _BITS(0)))


@intrinsic
def step_down(typing: Any, where: Any, x: Any) -> Any:
    """Return the next float below x in the chosen lanes, which must not hold +0, -inf or NaN."""

    def emit(builder: Any, where: Any, x: Any) -> Any:
        bits = builder.bitcast(x, _BITS)
        sign = builder.or_(builder.ashr(bits, _BITS(63)), _BITS(1))
        return builder.bitcast(builder.select(where, builder.sub(bits, sign), bits), _REALS)

    return _PAIR(_MASK, _PAIR), _emitter(emit)


@intrinsic
def address(typing: Any, array: Any) -> Any:
    """Return a pointer to the elements of a contiguous array. Indexing it needs no strides and no checks."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def load(typing: Any, pointer: Any, index: Any, step: Any) -> Any:
    """Return the pair (pointer[index], pointer[index + step])."""

    def emit(builder: Any, pointer: Any, index: Any, step: Any) -> Any:
        first = builder.gep(pointer, [index])
        return _join(builder, builder.load(first), builder.load(builder.gep(first, [step])))

    return _PAIR(types.CPointer(_REAL), types.intp, types.intp), _emitter(emit)


@intrinsic
def store(typing: Any, pointer: Any, index: Any, step: Any, x: Any) -> Any:
    """Write a pair to where `load` reads it."""

    def emit(builder: Any, pointer: Any, index: Any, step: Any, x: Any) -> None:
        first = builder.gep(pointer, [index])
        builder.store(builder.extract_element(x, _INDEX(0)), first)
        builder.store(builder.extract_element(x, _INDEX(1)), builder.gep(first, [step]))

    return types.void(types.CPointer(_REAL), types.intp, types.intp, _PAIR), _emitter(emit)


def _row(builder: Any, pointer: Any, row: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [builder.add(row, row)]), _REALS.as_pointer())


@intrinsic
def load_row(typing: Any, pointer: Any, row: Any) -> Any:
    """Return a row of an array with two columns, in one read."""
    return _PAIR(types.CPointer(_REAL), types.intp), _emitter(
        lambda builder, pointer, row: builder.load(_row(builder, pointer, row), align=8)
    )


@intrinsic
def store_row(typing: Any, pointer: Any, row: Any, x: Any) -> Any:
    """Write a row of an array with two columns, in one write."""

    def emit(builder: Any, pointer: Any, row: Any, x: Any) -> None:
        builder.store(x, _row(builder, pointer, row), align=8)

    return types.void(types.CPointer(_REAL), types.intp, _PAIR), _emitter(emit)
