"""The range of each elementary function over an interval, and how regular the function is there."""

import math

from pyomo_daeo.bounds import rounding
from pyomo_daeo.bounds.machine import floor, greater, lesser, pick
from pyomo_daeo.bounds.rounding import EPSILON, INF, TINY, Interval, libm_down, libm_up
from pyomo_daeo.compiled import kernel, routine
from pyomo_daeo.graph import tape

SMOOTH = 0  # on a neighbourhood of the arguments' intervals
EDGE = 1  # defined and continuous on the closed intervals, which touch the edge of the domain
BROKEN = 2  # undefined somewhere, or with a pole, a kink or a step
EMPTY = 3  # undefined everywhere

Image = tuple[float, float, int]  # lo, hi and one of the above


@routine("float64(int64, float64)")
def evaluate(op: int, x: float) -> float:
    """Return libm's value of a function of one argument."""
    if op == tape.SIN:
        return math.sin(x)
    if op == tape.COS:
        return math.cos(x)
    if op == tape.TAN:
        return math.tan(x)
    if op == tape.LOG1P:
        return math.log1p(x)
    if op == tape.EXPM1:
        return math.expm1(x)
    if op == tape.ASIN:
        return math.asin(x)
    if op == tape.ACOS:
        return math.acos(x)
    if op == tape.ATAN:
        return math.atan(x)
    if op == tape.SINH:
        return math.sinh(x)
    if op == tape.COSH:
        return math.cosh(x)
    if op == tape.TANH:
        return math.tanh(x)
    if op == tape.ASINH:
        return math.asinh(x)
    if op == tape.ACOSH:
        return math.acosh(x)
    if op == tape.ATANH:
        return math.atanh(x)
    return math.erf(x) if op == tape.ERF else math.nan


@kernel
def domain(op: int) -> Interval:
    """Return the closure of the domain of a function of one argument."""
    if (op == tape.SQRT) | (op == tape.LOG) | (op == tape.XLOGX):
        return 0.0, INF
    if (op == tape.ASIN) | (op == tape.ACOS) | (op == tape.ATANH):
        return -1.0, 1.0
    return pick(op == tape.LOG1P, -1.0, pick(op == tape.ACOSH, 1.0, -INF)), INF


@kernel
def _half_turns(lo: float, hi: float, shift: float) -> Interval:
    """Return the first and last integer k for which (k + shift) pi may lie in [lo, hi]."""
    first, last = lo / math.pi - shift, hi / math.pi - shift
    return -floor(4 * EPSILON * (abs(first) + 1.0) - first), floor(last + 4 * EPSILON * (abs(last) + 1.0))


@kernel
def _wave(op: int, lo: float, hi: float) -> Interval:
    """Enclose sin or cos, which have their crests at even half turns and their troughs at odd ones."""
    first, last = _half_turns(lo, hi, pick(op == tape.SIN, 0.5, 0.0))
    if not last <= first:
        return -1.0, 1.0
    left, right = evaluate(op, lo), evaluate(op, hi)
    least, most = greater(libm_down(lesser(left, right)), -1.0), lesser(libm_up(greater(left, right)), 1.0)
    if last < first:
        return least, most
    return (least, 1.0) if floor(0.5 * first) == 0.5 * first else (-1.0, most)


@kernel
def _monotone(op: int, lo: float, hi: float) -> Interval:
    """Enclose a function that is monotone on [lo, hi]."""
    if op == tape.ACOS:
        lo, hi = hi, lo
    least, most = libm_down(evaluate(op, lo)), libm_up(evaluate(op, hi))
    limit = pick((op == tape.TANH) | (op == tape.ERF), 1.0, INF)
    bottom = pick(op == tape.COSH, 1.0, pick(op == tape.EXPM1, -1.0, -limit))
    return greater(least, bottom), lesser(most, limit)


@routine("Tuple((float64, float64, int64))(int64, float64, float64)")
def image(op: int, lo: float, hi: float) -> Image:
    """Enclose a function of one argument, from XLOGX on, over the part of [lo, hi] where it is defined."""
    first, last = domain(op)
    status = SMOOTH
    if first > -INF and not ((lo > first) & ((hi < last) | (last == INF))):
        has_pole = (op == tape.LOG) | (op == tape.LOG1P) | (op == tape.ATANH)
        if (hi < first) | (lo > last) | (has_pole & ((hi == first) | (lo == last))):
            return -INF, INF, EMPTY
        status = EDGE if (lo >= first) & (hi <= last) & (not has_pole) else BROKEN
        lo, hi = greater(lo, first), lesser(hi, last)
    if op == tape.EXP:
        lo, hi = rounding.exp(lo, hi)
    elif op == tape.LOG:
        lo, hi = rounding.log(lo, hi)
    elif op == tape.SQRT:
        lo, hi = rounding.sqrt(lo, hi)
    elif op == tape.XLOGX:
        lo, hi = rounding.xlogx(lo, hi)
    elif (op == tape.SIN) | (op == tape.COS):
        lo, hi = _wave(op, lo, hi)
    else:
        if op == tape.COSH:
            lo, hi = rounding.magnitude(lo, hi)
        elif op == tape.TAN:
            first, last = _half_turns(lo, hi, 0.5)
            if not last < first:
                return -INF, INF, BROKEN
        lo, hi = _monotone(op, lo, hi)
    return lo, hi, status


@kernel
def _point_power(x: float, p: float) -> Interval:
    """Enclose x^p for x >= 0."""
    y = math.pow(abs(x), p)
    if (x == 1.0) | (p == 0.0) | (p == 1.0) | ((x == 0.0) & (p > 0.0)):
        return lesser(y, rounding.HUGE), y
    return libm_down(y), libm_up(y + TINY)


@kernel
def _positive_power(lo: float, hi: float, p: float) -> Interval:
    """Enclose x^p for 0 <= lo <= x <= hi."""
    return _point_power(pick(p > 0.0, lo, hi), p)[0], _point_power(pick(p > 0.0, hi, lo), p)[1]


@kernel
def _integer_power(lo: float, hi: float, p: float) -> Image:
    status = BROKEN if (p < 0.0) & (lo <= 0.0) & (hi >= 0.0) else SMOOTH
    is_odd = floor(0.5 * p) != 0.5 * p
    if is_odd & (lo < 0.0) & (hi > 0.0):
        if p < 0.0:
            return -INF, INF, status
        return -_point_power(-lo, p)[1], _point_power(hi, p)[1], status
    least, most = rounding.magnitude(lo, hi)
    least, most = _positive_power(least, most, p)
    return (-most, -least, status) if is_odd & (lo < 0.0) else (least, most, status)


@routine("Tuple((float64, float64, int64))(float64, float64, float64, float64)")
def power(lo: float, hi: float, plo: float, phi: float) -> Image:
    """Enclose x^p where it is defined: a negative x needs an integer p, and x = 0 needs p >= 0."""
    if not ((lo <= hi) & (plo <= phi)):
        return -INF, INF, BROKEN
    if (lo == 0.0) & (hi == 0.0) & (phi < 0.0):
        return -INF, INF, EMPTY
    holds_integer = floor(phi) >= plo
    if holds_integer & (plo == phi):
        return _integer_power(lo, hi, plo)
    mirrored = holds_integer & (lo < 0.0)
    if not mirrored and (hi < 0.0) | ((hi == 0.0) & (phi < 0.0)):
        return -INF, INF, EMPTY
    status = SMOOTH if lo > 0.0 else EDGE if (lo == 0.0) & (plo > 0.0) else BROKEN
    lo, hi = rounding.magnitude(lo, hi) if mirrored else (greater(lo, 0.0), hi)
    least, most = _positive_power(lo, hi, plo)
    if plo < phi:  # x^p is monotone in p
        other = _positive_power(lo, hi, phi)
        least, most = lesser(least, other[0]), greater(most, other[1])
    return pick(mirrored, -most, least), most, status
