"""Constraint propagation: a tape run backwards, from the ranges of results to those of their arguments."""

import numpy as np

from pyomo_daeo.bounds import rounding
from pyomo_daeo.bounds.elementary import EMPTY, domain, image, power
from pyomo_daeo.bounds.interval import decode
from pyomo_daeo.bounds.machine import address, floor, greater, lesser, pick
from pyomo_daeo.bounds.rounding import INF, Interval
from pyomo_daeo.compiled import inlined, kernel, routine
from pyomo_daeo.graph import tape

_NOTHING = (INF, -INF)
# Each of these undoes its partner, where that is defined.
_INVERSES = (
    (tape.EXP, tape.LOG),
    (tape.EXPM1, tape.LOG1P),
    (tape.SINH, tape.ASINH),
    (tape.TANH, tape.ATANH),
)
_INVERSE = np.full(tape.ERF + 1, -1)
for _op, _inverse in _INVERSES:
    _INVERSE[_op], _INVERSE[_inverse] = _inverse, _op
_INVERSE[[tape.ASIN, tape.ACOS, tape.ATAN, tape.ACOSH]] = tape.SIN, tape.COS, tape.TAN, tape.COSH


@inlined
def _meet(a: Interval, b: Interval) -> Interval:
    return greater(b[0], a[0]), lesser(b[1], a[1])


@kernel
def _either(known: Interval, first: Interval, second: Interval) -> Interval:
    """Return the hull of the parts of `known` that lie in `first` or in `second`."""
    first, second = _meet(known, first), _meet(known, second)
    if first[0] > first[1]:
        return second
    if second[0] > second[1]:
        return first
    return lesser(first[0], second[0]), greater(first[1], second[1])


@kernel
def _factor(known: Interval, product: Interval, other: Interval) -> Interval:
    """Narrow x from x * other = product."""
    if (product[0] <= 0.0) & (product[1] >= 0.0) & (other[0] <= 0.0) & (other[1] >= 0.0):
        return known
    negative = positive = _NOTHING
    if other[0] < 0.0:
        negative = rounding.div(product[0], product[1], other[0], lesser(other[1], 0.0))
    if other[1] > 0.0:
        positive = rounding.div(product[0], product[1], greater(other[0], 0.0), other[1])
    return _either(known, negative, positive)


@kernel
def _root(lo: float, hi: float, p: float) -> Interval:
    """Enclose the x >= 0 with x^p in [lo, hi], for p other than 0."""
    if hi < 0.0:
        return _NOTHING
    plo, phi = rounding.div(1.0, 1.0, p, p)
    least, most, status = power(greater(lo, 0.0), hi, plo, phi)
    return _NOTHING if status == EMPTY else (least, most)


@kernel
def _argument(op: int, known: Interval, result: Interval, p: float) -> Interval:
    """Narrow x from f(x) = result. For POW, p is the exponent."""
    lo, hi = result
    if op == tape.POW:
        positive, mirror = _root(lo, hi, p), _NOTHING
        if floor(p) == p:
            mirror = positive if floor(0.5 * p) == 0.5 * p else _root(-hi, -lo, p)
        return _either(known, (-mirror[1], -mirror[0]), positive)
    if (op == tape.SQ) | (op == tape.FABS) | (op == tape.COSH):
        if op != tape.FABS:
            lo, hi, status = image(tape.SQRT if op == tape.SQ else tape.ACOSH, lo, hi)
            if status == EMPTY:
                return _NOTHING
        return _either(known, (-hi, -lo), (lo, hi))
    known = _meet(known, domain(op))
    if op == tape.SQRT:
        return _meet(known, rounding.square(lo, hi))
    if _INVERSE[op] < 0:
        return known
    lo, hi, status = image(_INVERSE[op], lo, hi)
    return _NOTHING if status == EMPTY else _meet(known, (lo, hi))


@inlined
def _is_cube(code: np.ndarray, index: int) -> bool:
    """Return whether a product is a a^2, which is how CasADi writes a^3. Results take consecutive slots."""
    source = index - (code[index, 1] - code[index, 3])
    return source >= 0 and code[source, 0] == tape.SQ and code[source, 2] == code[index, 2]


@inlined
def _store(values: np.ndarray, slot: int, found: Interval) -> bool:
    """Intersect a slot with an interval, unless that leaves nothing."""
    lo, hi = _meet((values[slot, 0], values[slot, 1]), found)
    if lo > hi:
        return False
    values[slot, 0], values[slot, 1] = lo, hi
    return True


@routine("boolean(int32[:, ::1], int64, int64, float64[:, ::1])")
def narrow(code: np.ndarray, start: int, stop: int, values: np.ndarray) -> bool:
    """Narrow the arguments of instructions [start, stop) in place, from last to first.

    Every point is kept at which all these instructions are defined and all slots lie in their intervals.
    Return False if there is certainly none.
    """
    for index in range(stop - 1, start - 1, -1):
        op, out, a, b = decode(address(code), index)
        x, y = (values[a, 0], values[a, 1]), (values[b, 0], values[b, 1])
        lo, hi = values[out, 0], values[out, 1]
        if lo > hi:
            return False
        if op == tape.ADD:
            if a == b:
                x = y = _factor(x, (lo, hi), (2.0, 2.0))
            else:
                x, y = rounding.sub(lo, hi, y[0], y[1]), rounding.sub(lo, hi, x[0], x[1])
        elif op == tape.SUB:
            x, y = rounding.add(lo, hi, y[0], y[1]), rounding.sub(x[0], x[1], lo, hi)
        elif op == tape.NEG:
            x = -hi, -lo
        elif op == tape.SCALE:
            x = _factor(x, (lo, hi), y)
        elif op == tape.MUL and _is_cube(code, index):
            x, y = _argument(tape.POW, x, (lo, hi), 3.0), _factor(y, (lo, hi), x)
        elif op == tape.MUL:
            x, y = _factor(x, (lo, hi), y), _factor(y, (lo, hi), x)
        elif op == tape.DIV:
            x, y = rounding.mul(lo, hi, y[0], y[1]), _factor(y, x, (lo, hi))
        elif op == tape.INV:
            x = _factor(x, (1.0, 1.0), (lo, hi))
        elif (op == tape.FMIN) | (op == tape.FMAX):
            x = y = pick(op == tape.FMIN, lo, -INF), pick(op == tape.FMIN, INF, hi)
        elif op != tape.POW or y[0] == y[1] != 0.0:
            x = _argument(op, x, (lo, hi), y[0])
        if not (_store(values, a, x) and _store(values, b, y)):
            return False
    return True
