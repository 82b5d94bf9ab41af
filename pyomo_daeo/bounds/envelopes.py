"""Lines below and above a function of one argument, valid in exact arithmetic.

A function is named by its opcode and, for POW, its exponent p.
"""

import math

from pyomo_daeo.bounds import rounding
from pyomo_daeo.bounds.elementary import BROKEN, EMPTY, SMOOTH, domain, evaluate, image, power
from pyomo_daeo.bounds.machine import Pair, floor, greater, lane, lesser, pair, pick, swap
from pyomo_daeo.bounds.rounding import EPSILON, INF, Interval
from pyomo_daeo.compiled import inlined, kernel, routine
from pyomo_daeo.graph import tape

Line = tuple[float, float]  # slope and offset; one that is not finite stands for no bound

# Covers every underflow, and is still so large that its products are not subnormal, which would be slow.
UNDERFLOW = 2.0**-400
# Relative errors allowed: to a value from libm with the few operations that follow, and to a derivative,
# whose formula can magnify a rounding by up to log(HUGE).
_VALUE_ERROR = 32 * EPSILON
_SLOPE_ERROR = 2.0**-40


@kernel
def _value_and_slope(op: int, x: float, p: float) -> tuple[float, float]:
    if op == tape.EXP:
        y = math.exp(x)
        return y, y
    if op == tape.LOG:
        return math.log(x), 1.0 / x
    if op == tape.SQRT:
        y = math.sqrt(x)
        return y, 0.5 / abs(y)
    if op == tape.XLOGX:
        y = math.log(x)
        return pick(x == 0.0, 0.0, x * y), y + 1.0
    if op == tape.POW:
        # Beyond 2^53, p - 1 has the wrong parity.
        return math.pow(x, p), pick(abs(p) < 2.0**52, p * math.pow(x, p - 1.0), math.nan)
    if op == tape.FABS:
        return abs(x), math.copysign(1.0, x)
    y = evaluate(op, x)
    if (op == tape.SIN) | (op == tape.SINH):
        return y, evaluate(tape.COS if op == tape.SIN else tape.COSH, x)
    if op == tape.COS:
        return y, -evaluate(tape.SIN, x)
    if op == tape.COSH:
        return y, evaluate(tape.SINH, x)
    if op == tape.TAN:
        return y, 1.0 + y * y
    if op == tape.EXPM1:
        return y, math.exp(x)
    if op == tape.ERF:
        return y, 2.0 / math.sqrt(math.pi) * math.exp(-x * x)
    if op == tape.TANH:
        cosh = evaluate(tape.COSH, x)
        return y, 1.0 / (cosh * cosh)
    if op == tape.LOG1P:
        return y, 1.0 / (1.0 + x)
    # The rest are 1 / q or 1 / sqrt(q).
    q = pick((op == tape.ATAN) | (op == tape.ASINH), 1.0 + x * x, abs((1.0 - x) * (1.0 + x)))
    return y, pick(op == tape.ACOS, -1.0, 1.0) / pick((op == tape.ATAN) | (op == tape.ATANH), q, math.sqrt(q))


@inlined
def _value(op: int, x: float, p: float) -> float:
    if op == tape.POW:
        return math.pow(x, p)
    return evaluate(op, x) if op > tape.XLOGX else _value_and_slope(op, x, p)[0]


@kernel
def _bend(op: int, x: float, p: float) -> float:
    """Bound |f''| between 0 and x > 0, for a function whose only inflection is at 0."""
    if (op == tape.ATAN) | (op == tape.ASINH) | (op == tape.TANH) | (op == tape.ERF):
        return lesser(2.26 * x, 1.0)
    y, slope = _value_and_slope(op, x, p)
    if op == tape.POW:
        return (p - 1.0) * slope / x
    if op == tape.SINH:
        return y
    return x * slope * slope * pick(op == tape.ATANH, 2.0, abs(slope))


@kernel
def _curvature(op: int, lo: float, hi: float, p: float, least: float, most: float) -> Interval:
    """Return (m, n) >= 0 with -m <= f'' <= n, up to _SLOPE_ERROR, for a continuous f in [least, most]."""
    if (op == tape.EXP) | (op == tape.XLOGX) | (op == tape.EXPM1) | (op == tape.COSH) | (op == tape.FABS):
        return 0.0, INF
    if (op == tape.LOG) | (op == tape.SQRT) | (op == tape.LOG1P) | (op == tape.ACOSH):
        return INF, 0.0
    if (op == tape.SIN) | (op == tape.COS):
        return greater(most, 0.0), greater(-least, 0.0)
    if op == tape.POW:
        if (p > 0.0) & (p < 1.0):
            return INF, 0.0
        if (lo >= 0.0) | (floor(0.5 * p) == 0.5 * p):
            return 0.0, INF
    if op == tape.TAN:
        left, right = 2.0 * least * (1.0 + least * least), 2.0 * most * (1.0 + most * most)
        return greater(-left, 0.0), greater(right, 0.0)
    if hi <= 0.0:
        left, right = INF, 0.0
    elif lo >= 0.0:
        left, right = 0.0, INF
    else:
        left, right = _bend(op, -lo, p) + UNDERFLOW, _bend(op, hi, p) + UNDERFLOW
    convex_on_the_right = (op == tape.POW) | (op == tape.SINH) | (op == tape.ASIN) | (op == tape.ATANH)
    return (left, right) if convex_on_the_right else (right, left)


@inlined
def _offset(x: float | Pair, y: float | Pair, slope: float) -> float | Pair:
    """Return a lower bound of y - slope x, for a y that is right to _VALUE_ERROR."""
    rise = slope * x
    return greater(y - rise - (_VALUE_ERROR * (abs(y) + abs(rise)) + UNDERFLOW), -INF)


@inlined
def _tangent(x: float, y: float, slope: float, reach: float) -> Line:
    """Return a line below the exact tangent at x, within `reach` of x."""
    return slope, _offset(x, y, slope) - (_SLOPE_ERROR * abs(slope) + UNDERFLOW) * reach


@inlined
def _secant(lo: float, hi: float, left: float, right: float) -> Line:
    """Return a line below (lo, left) and (hi, right)."""
    slope = pick(hi > lo, (right - left) / (hi - lo), 0.0)
    return slope, lesser(_offset(lo, left, slope), _offset(hi, right, slope))


@inlined
def square_lines(ends: Pair, centre: Pair) -> tuple[Pair, Pair]:
    """Return slopes and offsets of lines below and above x^2 between `ends`, best for an x in `centre`."""
    x = greater(lesser(lane(centre, 1), 0.0), lane(centre, 0))
    slope = lane(ends, 0) + lane(ends, 1)
    above = _offset(ends, -ends * ends, -slope)
    return pair(2.0 * x, slope), pair(-x * x * (1 + _VALUE_ERROR), -lesser(lane(above, 0), lane(above, 1)))


@inlined
def reciprocal_lines(span: Pair, centre: Pair) -> tuple[Pair, Pair]:
    """Return lines below and above 1/x as `square_lines` does, but from packed intervals."""
    is_negative = lane(span, 1) >= 0.0
    span, centre = pick(is_negative, swap(span), span), pick(is_negative, swap(centre), centre)
    if not lane(span, 0) >= 0.0:
        return pair(0.0, 0.0), pair(-INF, INF)
    # For every s >= 0, 1/x + s x >= 2 sqrt(s). Here s = y^2 is rounded, or dropped where it would underflow.
    y, heights = -1.0 / lane(centre, 1), 1.0 / abs(span)
    y = pick(y > UNDERFLOW, y, 0.0)
    slope = -lane(heights, 0) * lane(heights, 1)
    above = _offset(abs(span), -heights, -slope)
    slopes = pair(-y * y, slope)
    offsets = pair(2.0 * y * (1 - _VALUE_ERROR), -lesser(lane(above, 0), lane(above, 1)))
    return pick(is_negative, swap(slopes), slopes), pick(is_negative, -swap(offsets), offsets)


@kernel
def _line_below(
    op: int, p: float, sign: float, span: Interval, centre: Interval, ends: Interval, bends: Interval
) -> Line:
    """Return a line below g = sign f, given g at the `ends` of `span`, and -bends[0] <= g'' <= bends[1].

    A tangent is lowered by what g can bend away below it, and a secant by what g can sag.
    """
    (lo, hi), (concavity, convexity) = span, bends
    if convexity < concavity:
        slope, offset = _secant(lo, hi, ends[0], ends[1])
        bend, reach = convexity, 0.5 * (hi - lo)
    else:
        # McCormick's rule: touch g where it is least between the argument's relaxations.
        rising = ends[1] >= ends[0]
        x = pick(rising, centre[0], centre[1])
        y, slope = _value_and_slope(op, x, p)
        if (sign * slope >= 0.0) != rising and centre[0] < centre[1]:
            x = pick(rising, centre[1], centre[0])
            y, slope = _value_and_slope(op, x, p)
        bend, reach = concavity, greater(x - lo, hi - x)
        slope, offset = _tangent(x, sign * y, sign * slope, reach)
        if op == tape.XLOGX:  # log x + 1 cancels near 1/e
            offset -= _VALUE_ERROR * reach
    if bend != 0.0:
        offset -= (0.5 + _SLOPE_ERROR) * (bend + UNDERFLOW) * reach * reach
    return slope, offset


@routine("UniTuple(float64, 6)(int64, float64, float64, float64, float64, float64)")
def function_lines(op: int, p: float, lo: float, hi: float, cv: float, cc: float) -> tuple[float, ...]:
    """Return the range of f on [lo, hi], then lines below and above it, for an op from FABS on."""
    if op == tape.POW:
        least, most, status = power(lo, hi, p, p)
        first, last = pick(floor(p) == p, -INF, 0.0), INF
    elif op == tape.FABS:
        least, most = rounding.magnitude(lo, hi)
        status, first, last = SMOOTH, -INF, INF
    else:
        least, most, status = image(op, lo, hi)
        first, last = domain(op)
    may_cross_pole = (op == tape.TAN) | ((p < 0.0) & (greater(first, lo) < 0.0))
    if (status == EMPTY) | ((status == BROKEN) & may_cross_pole):
        return least, most, 0.0, -INF, 0.0, INF
    lo, hi = greater(first, lo) + 0.0, lesser(last, hi)
    centre = greater(lesser(cv, hi), lo), greater(lesser(cc, hi), lo)
    if op > tape.ACOS:
        left, right = least, most
    else:
        left, right = _value(op, lo, p), _value(op, hi, p)
    concavity, convexity = _curvature(op, lo, hi, p, least, most)
    below = _line_below(op, p, 1.0, (lo, hi), centre, (left, right), (concavity, convexity))
    above = _line_below(op, p, -1.0, (lo, hi), centre, (-left, -right), (convexity, concavity))
    return least, most, below[0], below[1], -above[0], -above[1]
