"""Interval evaluation of a tape."""

import numpy as np
from numba import uint32

from pyomo_daeo.bounds import rounding
from pyomo_daeo.bounds.elementary import BROKEN, EDGE, EMPTY, SMOOTH, Image, image, power
from pyomo_daeo.bounds.machine import greater, lesser, pick
from pyomo_daeo.bounds.rounding import INF
from pyomo_daeo.compiled import inlined, kernel, routine
from pyomo_daeo.graph import tape

__all__ = ["BROKEN", "EDGE", "EMPTY", "SMOOTH", "enclose"]


@inlined
def decode(code: np.ndarray, index: int) -> tuple[int, int, int, int]:
    """Return (op, out, a, b). The slots are unsigned, which spares each access a test for a negative index."""
    row = uint32(index)
    return code[row, 0], uint32(code[row, 1]), uint32(code[row, 2]), uint32(code[row, 3])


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
    worst = SMOOTH
    for index in range(start, stop):
        op, out, a, b = decode(code, index)
        alo, ahi, blo, bhi = values[a, 0], values[a, 1], values[b, 0], values[b, 1]
        status = SMOOTH
        if op == tape.MUL:
            lo, hi = rounding.mul(alo, ahi, blo, bhi)
        elif op == tape.ADD:
            lo, hi = rounding.add(alo, ahi, blo, bhi)
        elif op == tape.SUB:
            lo, hi = rounding.sub(alo, ahi, blo, bhi)
        elif op == tape.SCALE:
            lo, hi = rounding.scale(alo, ahi, blo)
        elif op == tape.NEG:
            lo, hi = -ahi, -alo
        elif op == tape.SQ:
            lo, hi = rounding.square(alo, ahi)
        elif (op == tape.DIV) | (op == tape.INV):
            lo, hi = rounding.div(pick(op == tape.INV, 1.0, alo), pick(op == tape.INV, 1.0, ahi), blo, bhi)
            if (blo == 0.0) & (bhi == 0.0):
                lo, hi, status = -INF, INF, EMPTY
            elif not ((blo > 0.0) | (bhi < 0.0)):
                status = BROKEN
        elif op > tape.POW:
            lo, hi, status = image(op, alo, ahi)
        elif op == tape.POW:
            lo, hi, status = power(alo, ahi, blo, bhi)
        else:
            lo, hi, status = _piecewise(op, alo, ahi, blo, bhi)
        values[out, 0], values[out, 1] = lo, hi
        if status > worst:
            worst = status
    return worst
