"""Evaluation of a tape in plain floats, for compiled local solvers. It bounds nothing."""

import math

import numpy as np

from pyomo_daeo.bounds.elementary import evaluate
from pyomo_daeo.bounds.interval import decode
from pyomo_daeo.bounds.machine import address, floor
from pyomo_daeo.compiled import entry, kernel, routine
from pyomo_daeo.graph import tape


@kernel
def _unbounded(op: int, a: float, b: float) -> float:
    if op == tape.IF_ELSE_ZERO:
        return b if a != 0 else 0.0
    if op == tape.ATAN2:
        return math.atan2(a, b)
    if op == tape.HYPOT:
        return math.hypot(a, b)
    if op == tape.COPYSIGN:
        return math.copysign(a, b)
    if op == tape.FMOD:
        return math.copysign(abs(a) % abs(b), a)
    if op == tape.FLOOR:
        return floor(a)
    if op == tape.CEIL:
        return -floor(-a)
    holds = ((op == tape.LT) & (a < b)) | ((op == tape.EQ) & (a == b)) | ((op == tape.NE) & (a != b))
    holds |= ((op == tape.NOT) & (a == 0)) | ((op == tape.AND) & (a != 0) & (b != 0))
    return 1.0 if holds | ((op == tape.OR) & ((a != 0) | (b != 0))) else 0.0


@kernel
def _rare(op: int, a: float, b: float) -> float:
    if op == tape.SQRT:
        return math.sqrt(a)
    if op == tape.XLOGX:
        return 0.0 if a == 0 else a * math.log(a)
    if op == tape.FMIN:
        return b if b < a or a != a else a
    if op == tape.FMAX:
        return b if b > a or a != a else a
    if op == tape.LE:
        return 1.0 if a <= b else 0.0
    if op == tape.SIGN:
        return a if a == 0 else a / abs(a)
    if op == tape.FABS:
        return abs(a)
    if op == tape.POW:
        return math.pow(a, b)
    return _unbounded(op, a, b) if op > tape.ERF else evaluate(op, a)


@routine("int64(int32[:, ::1], int64, int64, float64[::1])")
def compute(code: np.ndarray, start: int, stop: int, numbers: np.ndarray) -> int:
    """Evaluate instructions [start, stop) on `numbers`, which has one float for each slot. Returns `stop`."""
    program, slots = address(code), address(numbers)
    for index in range(start, stop):
        op, out, first, second = decode(program, index)
        a, b = slots[first], slots[second]
        if (op == tape.MUL) | (op == tape.SCALE):
            slots[out] = a * b
        elif op == tape.ADD:
            slots[out] = a + b
        elif op == tape.SUB:
            slots[out] = a - b
        elif op == tape.DIV:
            slots[out] = a / b
        elif op == tape.NEG:
            slots[out] = -a
        elif op == tape.SQ:
            slots[out] = a * a
        elif op == tape.INV:
            slots[out] = 1 / a
        elif op == tape.EXP:
            slots[out] = math.exp(a)
        elif op == tape.LOG:
            slots[out] = math.log(a)
        else:
            slots[out] = _rare(op, a, b)
    return stop


@entry
def compute_rows(
    code: np.ndarray, numbers: np.ndarray, inputs: np.ndarray, slots: np.ndarray, results: np.ndarray
) -> None:
    """Evaluate the whole tape at each row of `inputs`, and put these `slots` into the same row of `results`."""
    for row in range(len(inputs)):
        for k in range(inputs.shape[1]):
            numbers[k] = inputs[row, k]
        compute(code, 0, len(code), numbers)
        for k in range(len(slots)):
            results[row, k] = numbers[slots[k]]
