"""McCormick relaxations of a tape, each kept as its supporting plane at the centre of the box.

Every operation is bounded on each side by a plane in its arguments, s a + t b + c. Putting in the lower or
upper affine bound of each argument, by the sign of its slope, gives an affine bound of the result.
"""

import numpy as np
from numba import uint32

from pyomo_daeo.bounds import rounding
from pyomo_daeo.bounds.envelopes import UNDERFLOW, function_lines, reciprocal_lines, square_lines
from pyomo_daeo.bounds.interval import decode
from pyomo_daeo.bounds.machine import greater, lesser, pick
from pyomo_daeo.bounds.rounding import EPSILON, INF, Interval
from pyomo_daeo.compiled import inlined, kernel, routine
from pyomo_daeo.graph import tape

Plane = tuple[float, float, float]  # s, t and c; one that is not finite stands for no bound
# A slot's interval, and its convex and concave relaxations at the centre.
Operand = tuple[float, float, float, float]

_NO_PLANE = (0.0, 0.0, np.nan)


@inlined
def _product_plane(alo: float, ahi: float, acv: float, acc: float, b: Operand) -> Plane:
    """Return a plane below a b, from a b = s a + t b - s t + (a - t)(b - s)."""
    blo, bhi, bcv, bcc = b
    low = lesser(blo * acv, blo * acc) + lesser(alo * bcv, alo * bcc) - alo * blo
    high = lesser(bhi * acv, bhi * acc) + lesser(ahi * bcv, ahi * bcc) - ahi * bhi
    if abs(low - high) < 0.1 * (ahi - alo) * (bhi - blo) < INF:
        # McCormick's two planes meet near the centre. Their mean is as high there, and higher over the box.
        s, t = 0.5 * (blo + bhi), 0.5 * (alo + ahi)
        sag = greater(ahi - t, t - alo) * greater(bhi - s, s - blo)
    else:
        use_high = greater(high, -INF) > greater(low, -INF)
        s, t, sag = pick(use_high, bhi, blo), pick(use_high, ahi, alo), 0.0
    return s, t, -s * t - sag - 4 * EPSILON * (abs(s * t) + sag)


@kernel
def _extremum_planes(op: int, a: Operand, b: Operand) -> tuple[Plane, Plane]:
    """Return planes for FMIN or FMAX: an argument bounds it on one side, and on both if they cannot cross."""
    is_max = op == tape.FMAX
    first = pick(a[2] + a[3] > b[2] + b[3], 1.0, 0.0) if is_max else pick(a[2] + a[3] < b[2] + b[3], 1.0, 0.0)
    if (a[1] < b[0]) | (b[1] < a[0]):
        first = pick((b[1] < a[0]) == is_max, 1.0, 0.0)
        return (first, 1.0 - first, 0.0), (first, 1.0 - first, 0.0)
    return ((first, 1.0 - first, 0.0), _NO_PLANE) if is_max else (_NO_PLANE, (first, 1.0 - first, 0.0))


@inlined
def _planes(op: int, a: Operand, b: Operand) -> tuple[Interval, Plane, Plane]:
    """Return the range of an operation, and planes below and above it."""
    alo, ahi, acv, acc = a
    blo, bhi = b[0], b[1]
    if op == tape.MUL:
        s, t, c = _product_plane(-ahi, -alo, -acc, -acv, b)
        return rounding.mul(alo, ahi, blo, bhi), _product_plane(alo, ahi, acv, acc, b), (s, -t, -c)
    if op == tape.ADD:
        return rounding.add(alo, ahi, blo, bhi), (1.0, 1.0, 0.0), (1.0, 1.0, 0.0)
    if op == tape.SUB:
        return rounding.sub(alo, ahi, blo, bhi), (1.0, -1.0, 0.0), (1.0, -1.0, 0.0)
    if (op == tape.SCALE) | (op == tape.NEG):
        factor = pick(op == tape.NEG, -1.0, blo)
        return rounding.scale(alo, ahi, factor), (factor, 0.0, 0.0), (factor, 0.0, 0.0)
    if op == tape.SQ:
        span = rounding.square(alo, ahi)
        below, above = square_lines(alo, ahi, acv, acc)
    elif op == tape.INV:
        span = rounding.div(1.0, 1.0, alo, ahi)
        below, above = reciprocal_lines(alo, ahi, acv, acc)
    elif (op >= tape.FABS) & ((op != tape.POW) | (blo == bhi)):
        found = function_lines(op, pick(op == tape.POW, blo, 0.0), alo, ahi, acv, acc)
        span, below, above = (found[0], found[1]), (found[2], found[3]), (found[4], found[5])
    elif (op == tape.FMIN) | (op == tape.FMAX):
        under, over = _extremum_planes(op, a, b)
        return (-INF, INF), under, over
    else:
        return (-INF, INF), _NO_PLANE, _NO_PLANE
    return span, (below[0], 0.0, below[1]), (above[0], 0.0, above[1])


@inlined
def _operand(slot: int, values: np.ndarray, affine: np.ndarray, nd: int) -> Operand:
    lo, hi = values[slot, 0], values[slot, 1]
    return lo, hi, lesser(greater(affine[slot, 0, nd], lo), hi), greater(lesser(affine[slot, 1, nd], hi), lo)


@inlined
def _compose(
    out: int, a: int, b: int, under: Plane, over: Plane, affine: np.ndarray, radius: np.ndarray, floor: float
) -> Interval:
    """Write the affine bounds of `out`, which may be one of its own arguments, and return their range."""
    nd = uint32(len(radius))
    # The side of each argument that each plane needs.
    au, bu, ao, bo = (
        uint32(under[0] < 0.0),
        uint32(under[1] < 0.0),
        uint32(over[0] >= 0.0),
        uint32(over[1] >= 0.0),
    )
    fall = rise = under_size = over_size = 0.0
    for j in range(nd):
        u, v = under[0] * affine[a, au, j], under[1] * affine[b, bu, j]
        p, q = over[0] * affine[a, ao, j], over[1] * affine[b, bo, j]
        r = radius[j]
        affine[out, 0, j], affine[out, 1, j] = u + v, p + q
        fall += abs(u + v) * r
        rise += abs(p + q) * r
        under_size += (abs(u) + abs(v)) * r
        over_size += (abs(p) + abs(q)) * r
    # A slope of 0 must hide an infinite constant.
    u = pick(under[0] == 0.0, 0.0, under[0] * affine[a, au, nd])
    v = pick(under[1] == 0.0, 0.0, under[1] * affine[b, bu, nd])
    p = pick(over[0] == 0.0, 0.0, over[0] * affine[a, ao, nd])
    q = pick(over[1] == 0.0, 0.0, over[1] * affine[b, bo, nd])
    # No term is rounded more than six times, counting those that made c, each time by EPSILON / 2.
    cv = u + v + under[2] - (4 * EPSILON * (abs(u) + abs(v) + abs(under[2]) + under_size) + floor)
    cc = p + q + over[2] + (4 * EPSILON * (abs(p) + abs(q) + abs(over[2]) + over_size) + floor)
    affine[out, 0, nd], affine[out, 1, nd] = cv, cc
    slack = (nd + 2) * EPSILON
    return cv - fall - slack * (abs(cv) + fall), cc + rise + slack * (abs(cc) + rise)


@inlined
def _settle(
    out: int, known: Interval, reach: Interval, values: np.ndarray, affine: np.ndarray, nd: int
) -> None:
    """Store the tightened interval, and use its end for an affine bound that is no better at the centre."""
    lo, hi = greater(reach[0], known[0]), lesser(reach[1], known[1])
    if not lo <= hi:  # the slot is defined nowhere in the box
        lo, hi = known
    values[out, 0], values[out, 1] = lo, hi
    if not ((affine[out, 0, nd] >= lo) & (reach[0] > -INF)):
        for j in range(nd):
            affine[out, 0, j] = 0.0
        affine[out, 0, nd] = lo
    if not ((affine[out, 1, nd] <= hi) & (reach[1] < INF)):
        for j in range(nd):
            affine[out, 1, j] = 0.0
        affine[out, 1, nd] = hi


@inlined
def _stage(op: int, out: int, a: int, b: int, left: int) -> tuple[int, int, int]:
    """Return (op, a, b) for the stage of a * (1/b) or exp(b log a) that has `left` more after it."""
    if op == tape.DIV:
        return (tape.INV, b, b) if left else (tape.MUL, a, out)
    if left == 2:
        return tape.LOG, a, a
    return (tape.MUL, b, out) if left else (tape.EXP, out, out)


@routine("void(int32[:, ::1], int64, int64, float64[:, ::1], float64[:, :, ::1], float64[::1])")
def relax(
    code: np.ndarray, start: int, stop: int, values: np.ndarray, affine: np.ndarray, radius: np.ndarray
) -> None:
    """Bound the results of instructions [start, stop) by affine functions, and tighten `values` with them.

    `values` must hold valid intervals. With d the offset from the centre, |d| <= radius and nd = len(radius),
    affine[k, 0, nd] + affine[k, 0, :nd] . d <= slot k <= affine[k, 1, nd] + affine[k, 1, :nd] . d
    holds in exact arithmetic wherever the slot is defined, if it holds for the inputs and constants.
    """
    nd = uint32(len(radius))
    floor = UNDERFLOW
    for j in range(nd):
        floor += UNDERFLOW * radius[j]
    for index in range(start, stop):
        op, out, a, b = decode(code, index)
        enclosure = values[out, 0], values[out, 1]
        stages = 2 if op == tape.DIV else 1
        if op == tape.POW and values[a, 0] > 0.0 and values[b, 0] < values[b, 1]:
            stages = 3
        left = stages
        while left:
            left -= 1
            step, x, y = _stage(op, out, a, b, left) if stages > 1 else (np.int64(op), a, b)
            span, under, over = _planes(
                step, _operand(x, values, affine, nd), _operand(y, values, affine, nd)
            )
            if not left:
                lo, hi = greater(span[0], enclosure[0]), lesser(span[1], enclosure[1])
                span = (lo, hi) if lo <= hi else enclosure
            _settle(out, span, _compose(out, x, y, under, over, affine, radius, floor), values, affine, nd)
