"""Interval evaluation of a tape."""

from typing import Any

import numpy as np

from pyomo_daeo.bounds import packed, rounding
from pyomo_daeo.bounds.elementary import BROKEN, EDGE, EMPTY, SMOOTH, Image, image, power
from pyomo_daeo.bounds.machine import (
    address,
    both,
    flip,
    greater,
    lane,
    lesser,
    load_row,
    pair,
    pick,
    store_row,
    swap,
)
from pyomo_daeo.bounds.rounding import INF
from pyomo_daeo.compiled import inlined, kernel, routine
from pyomo_daeo.graph import tape

__all__ = ["BROKEN", "EDGE", "EMPTY", "SMOOTH", "enclose"]


@inlined
def decode(code: Any, index: int) -> tuple[Any, Any, Any, Any]:
    """Return (op, out, a, b), given the address of the code."""
    row = 4 * index
    return np.int64(code[row]), np.int64(code[row + 1]), np.int64(code[row + 2]), np.int64(code[row + 3])


@kernel
def _piecewise(op: int, alo: float, ahi: float, blo: float, bhi: float) -> Image:
    """Enclose an operation that has a kink or a step where a = b, or for a unary one where a = 0."""
    if (op == tape.FABS) | (op == tape.SIGN):
        blo = bhi = 0.0
    status = SMOOTH if (ahi < blo) | (bhi < alo) else BROKEN
    if op == tape.FMIN:
        return lesser(alo, blo), lesser(ahi, bhi), status
    if op == tape.FMAX:
        return greater(alo, blo), greater(ahi, bhi), status
    if op == tape.LE:
        return pick(ahi <= blo, 1.0, 0.0), pick(alo > bhi, 0.0, 1.0), status
    if op == tape.SIGN:
        least = pick(alo > 0.0, 1.0, pick(alo == 0.0, 0.0, -1.0))
        return least, pick(ahi < 0.0, -1.0, pick(ahi == 0.0, 0.0, 1.0)), status
    least, most = rounding.magnitude(alo, ahi)
    return least, most, status


@routine("int64(int32[:, ::1], int64, int64, float64[:, ::1])")
def enclose(code: np.ndarray, start: int, stop: int, values: np.ndarray) -> int:
    """Evaluate instructions [start, stop) on the intervals in `values`, and return the worst status.

    Each result encloses its slot at all points of the box where the slot is defined.
    """
    worst, program, slots = SMOOTH, address(code), address(values)
    for index in range(start, stop):
        op, out, first, second = decode(program, index)
        a, b = flip(load_row(slots, first)), flip(load_row(slots, second))
        if op == tape.MUL:
            result = packed.mul(a, b)
        elif op == tape.ADD:
            result = packed.add(a, b)
        elif op == tape.SUB:
            result = packed.add(a, swap(b))
        elif op == tape.SCALE:
            result = packed.scale(a, lane(b, 0))
        elif op == tape.NEG:
            result = swap(a)
        elif op == tape.SQ:
            result = packed.square(a)
        elif (op == tape.DIV) | (op == tape.INV):
            result = packed.div(pick(op == tape.INV, pair(1.0, -1.0), a), b)
            if not greater(lane(b, 0), lane(b, 1)) > 0.0:
                worst = max(worst, EMPTY if both(b == 0.0) else BROKEN)
                result = pick(both(b == 0.0), -INF, result)
        else:
            alo, ahi, blo, bhi = lane(a, 0), -lane(a, 1), lane(b, 0), -lane(b, 1)
            if op > tape.POW:
                lo, hi, status = image(op, alo, ahi)
            elif op == tape.POW:
                lo, hi, status = power(alo, ahi, blo, bhi)
            else:
                lo, hi, status = _piecewise(op, alo, ahi, blo, bhi)
            result, worst = pair(lo, -hi), max(worst, status)
        store_row(slots, out, flip(result))
    return worst
