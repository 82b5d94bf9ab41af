"""McCormick relaxations of a tape, each kept as its supporting plane at the centre of the box.

Every operation is bounded on each side by a plane in its arguments, s a + t b + c. Putting in the lower or
upper affine bound of each argument, by the sign of its slope, gives an affine bound of the result.
The lower and the upper side are the two lanes of a pair; intervals are packed.
"""

import math
from typing import Any

import numpy as np

from pyomo_daeo.bounds import packed
from pyomo_daeo.bounds.envelopes import UNDERFLOW, function_lines, reciprocal_lines, square_lines
from pyomo_daeo.bounds.interval import decode
from pyomo_daeo.bounds.machine import (
    Pair,
    address,
    both,
    flip,
    greater,
    lane,
    lesser,
    load,
    load_row,
    pair,
    pick,
    store,
    store_row,
    swap,
)
from pyomo_daeo.bounds.rounding import EPSILON, INF
from pyomo_daeo.compiled import inlined, routine
from pyomo_daeo.graph import tape

Planes = tuple[Pair, Pair, Pair]  # s, t and c; a lane that is not finite stands for no bound


@inlined
def _product_planes(a: Pair, a_centre: Pair, b: Pair, b_centre: Pair) -> Planes:
    """Use a b = s a + t b - s t + (a - t)(b - s). The second lane finds a plane below (-a) b."""
    a_hi, a_cc = -swap(a), -swap(a_centre)
    b_lo, b_hi, b_cv, b_cc = lane(b, 0), -lane(b, 1), lane(b_centre, 0), -lane(b_centre, 1)
    low = lesser(b_lo * a_centre, b_lo * a_cc) + lesser(a * b_cv, a * b_cc) - a * b_lo
    high = lesser(b_hi * a_centre, b_hi * a_cc) + lesser(a_hi * b_cv, a_hi * b_cc) - a_hi * b_hi
    use_high = high > greater(low, -INF)
    # Where McCormick's two planes meet near the centre, their mean is as high there and higher over the box.
    use_mean = abs(low - high) < 0.1 * (b_hi - b_lo) * (a_hi - a)
    s_mean, t_mean = 0.5 * (b_lo + b_hi), 0.5 * (a + a_hi)
    sag = pick(use_mean, greater(a_hi - t_mean, t_mean - a) * greater(b_hi - s_mean, s_mean - b_lo), 0.0)
    s, t = pick(use_mean, s_mean, pick(use_high, b_hi, b_lo)), pick(use_mean, t_mean, pick(use_high, a_hi, a))
    return s, flip(t), flip(-s * t - sag - 4 * EPSILON * (abs(s * t) + sag))


@inlined
def _extremum_planes(is_max: bool, a: Pair, a_centre: Pair, b: Pair, b_centre: Pair) -> Planes:
    """An argument of FMIN or FMAX bounds it on one side, and on both if the arguments cannot cross."""
    a_is_above, b_is_above = lane(a, 0) > -lane(b, 1), lane(b, 0) > -lane(a, 1)
    if a_is_above | b_is_above:
        offset = pair(0.0, 0.0)
    else:
        a_is_above = lane(a_centre, 0) > lane(b_centre, 0)
        offset = pick(is_max, pair(0.0, INF), pair(-INF, 0.0))
    s = pick(a_is_above == is_max, pair(1.0, 1.0), 0.0)
    return s, 1.0 - s, offset


@inlined
def _planes(op: int, a: Pair, a_constant: Pair, b: Pair, b_constant: Pair) -> tuple[Pair, Planes]:
    """Return an operation's range and planes, from its arguments' ranges and relaxations at the centre."""
    zero, one = pair(0.0, 0.0), pair(1.0, 1.0)
    if op == tape.ADD:
        return packed.add(a, b), (one, one, zero)
    if op == tape.SUB:
        return packed.add(a, swap(b)), (one, -one, zero)
    if op == tape.SCALE:
        return packed.scale(a, lane(b, 0)), (one * lane(b, 0), zero, zero)
    if op == tape.NEG:
        return swap(a), (-one, zero, zero)
    a_centre = lesser(greater(flip(a_constant), a), -swap(a))
    b_centre = lesser(greater(flip(b_constant), b), -swap(b))
    if op == tape.MUL:
        return packed.mul(a, b), _product_planes(a, a_centre, b, b_centre)
    if op == tape.SQ:
        slope, offset = square_lines(flip(a), flip(a_centre))
        return packed.square(a), (slope, zero, offset)
    if op == tape.INV:
        slope, offset = reciprocal_lines(a, a_centre)
        return packed.div(flip(one), a), (slope, zero, offset)
    if (op >= tape.FABS) & ((op != tape.POW) | (lane(b, 0) == -lane(b, 1))):
        p = pick(op == tape.POW, lane(b, 0), 0.0)
        found = function_lines(op, p, lane(a, 0), -lane(a, 1), lane(a_centre, 0), -lane(a_centre, 1))
        return pair(found[0], -found[1]), (pair(found[2], found[4]), zero, pair(found[3], found[5]))
    if (op == tape.FMIN) | (op == tape.FMAX):
        span = pick(flip(one) * (1.0 if op == tape.FMIN else -1.0) > 0.0, lesser(a, b), greater(a, b))
        return span, _extremum_planes(op == tape.FMAX, a, a_centre, b, b_centre)
    return -INF * one, (zero, zero, math.nan * one)


@inlined
def _sides(slope: Pair, row: int, nd: int) -> tuple[int, int]:
    """Return the offset and step that load, in each lane, the side of an argument that its slope needs."""
    first, second = (nd + 1) * (1 - (lane(slope, 0) >= 0.0)), (nd + 1) * (lane(slope, 1) >= 0.0)
    return row + first, second - first


@inlined
def _compose(
    rows: Any, out: int, a: int, b: int, planes: Planes, radius: Any, nd: int, floor: float
) -> tuple[Pair, Pair]:
    """Write the coefficients of `out`, which may be an argument too. Return its packed constants and range.

    `out`, `a` and `b` are offsets into `rows`.
    """
    s, t, c = planes
    (a, a_step), (b, b_step) = _sides(s, a, nd), _sides(t, b, nd)
    # A slope of 0 must hide an infinite constant.
    u = pick(s == 0.0, 0.0, s * load(rows, a + nd, a_step))
    v = pick(t == 0.0, 0.0, t * load(rows, b + nd, b_step))
    constant, size, spread = flip(u + v + c), abs(u) + abs(v) + abs(c), pair(0.0, 0.0)
    j = 0
    while j < nd:
        u, v = s * load(rows, a + j, a_step), t * load(rows, b + j, b_step)
        store(rows, out + j, nd + 1, u + v)
        spread = spread + abs(u + v) * radius[j]
        size = size + (abs(u) + abs(v)) * radius[j]
        j += 1
    # No term is rounded more than six times, counting those that made c, each time by EPSILON / 2.
    constant = constant - (4 * EPSILON * size + floor)
    return constant, constant - spread - (nd + 2) * EPSILON * (abs(constant) + spread)


@inlined
def _meet(known: Pair, other: Pair) -> Pair:
    """Intersect two intervals. They miss each other only for a slot that is defined nowhere in the box."""
    common = greater(other, known)
    return pick(-swap(common) >= common, common, known)


@inlined
def _stage(op: int, out: int, a: int, b: int, left: int) -> tuple[int, int, int]:
    """Return (op, a, b) for the stage of a * (1/b) or exp(b log a) that has `left` more after it."""
    if op == tape.DIV:
        return (tape.INV, b, b) if left else (tape.MUL, a, out)
    if left == 2:
        return tape.LOG, a, a
    return (tape.MUL, b, out) if left else (tape.EXP, out, out)


@routine("void(int32[:, ::1], int64, int64, float64[:, ::1], float64[:, :, ::1], float64[::1])")
def relax(code: np.ndarray, start: int, stop: int, values: np.ndarray, affine: np.ndarray, radius: np.ndarray) -> None:
    """Bound the results of instructions [start, stop) by affine functions, and tighten `values` with them.

    `values` must hold valid intervals. With d the offset from the centre, |d| <= radius and nd = len(radius),
    affine[k, 0, nd] + affine[k, 0, :nd] . d <= slot k <= affine[k, 1, nd] + affine[k, 1, :nd] . d
    holds in exact arithmetic wherever the slot is defined, if it holds for the inputs and constants.
    """
    program, slots, rows, nd = address(code), address(values), address(affine), len(radius)
    if affine.shape[2] != nd + 1:
        raise ValueError("affine needs one column for each radius, and one more")
    width, floor = 2 * (nd + 1), UNDERFLOW
    for j in range(nd):
        floor += UNDERFLOW * radius[j]
    for index in range(start, stop):
        op, out, first, second = decode(program, index)
        enclosure = flip(load_row(slots, out))
        left = 2 if op == tape.DIV else 1
        if op == tape.POW and slots[2 * first] > 0.0 and slots[2 * second] < slots[2 * second + 1]:
            left = 3
        is_staged = left > 1
        while left:
            left -= 1
            step, a, b = _stage(op, out, first, second, left) if is_staged else (op, first, second)
            x, y = flip(load_row(slots, a)), flip(load_row(slots, b))
            a, b, row = a * width, b * width, out * width
            span, planes = _planes(step, x, load(rows, a + nd, nd + 1), y, load(rows, b + nd, nd + 1))
            constant, reach = _compose(rows, row, a, b, planes, address(radius), nd, floor)
            span = _meet(span if left else _meet(enclosure, span), reach)
            # Where an affine bound is worse at the centre than the interval's end, that end takes its place.
            useful = (constant >= span) & (reach > -INF)
            if not both(useful):
                for j in range(row, row + nd):
                    store(rows, j, nd + 1, pick(useful, load(rows, j, nd + 1), 0.0))
            store(rows, row + nd, nd + 1, flip(pick(useful, constant, span)))
            store_row(slots, out, flip(span))
