"""Single machine instructions that Numba does not offer, or not with these rules for NaN."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_REAL = types.float64


def _choice(comparison: str) -> Callable:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, *values), *values)

    return emit


@intrinsic
def lesser(typing: Any, a: Any, b: Any) -> Any:
    """Return the minimum, or b if either is NaN."""
    return _REAL(_REAL, _REAL), _choice("<")


@intrinsic
def greater(typing: Any, a: Any, b: Any) -> Any:
    """Return the maximum, or b if either is NaN."""
    return _REAL(_REAL, _REAL), _choice(">")


@intrinsic
def pick(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    """Return a if the condition holds and otherwise b, without a branch."""
    return _REAL(types.boolean, _REAL, _REAL), lambda _, builder, __, values: builder.select(*values)


@intrinsic
def floor(typing: Any, x: Any) -> Any:
    """Return the floor as a float, so that it cannot overflow."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic("llvm.floor", [ir.DoubleType()]), values)

    return _REAL(_REAL), emit


@intrinsic
def product_is_below(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return whether a b < c in exact arithmetic; False if a b - c is NaN.

    A fused multiply-add rounds a b - c once, and keeps its sign even if it underflows to zero.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, bits = ir.DoubleType(), ir.IntType(64)
        fma = builder.module.declare_intrinsic("llvm.fma", [real], ir.FunctionType(real, [real] * 3))
        # 0 - c is never -0, so an exact tie gives +0.
        excess = builder.call(fma, [values[0], values[1], builder.fsub(real(0.0), values[2])])
        negative = builder.icmp_signed("<", builder.bitcast(excess, bits), bits(0))
        return builder.and_(negative, builder.fcmp_ordered("ord", excess, excess))

    return types.boolean(_REAL, _REAL, _REAL), emit
