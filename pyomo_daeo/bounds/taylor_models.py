"""Evaluation of a tape on Taylor models in one variable s, which runs over [-1, 1].

A slot's *model* is a row of `terms`: the coefficients of a polynomial in s, and then a bound of the slot's
distance from it. Its overestimate falls with the sixth power of the span that s covers, so it can show that a
residual is small where its terms are not. Each slot also has an interval in `ranges`. Each sharpens the other,
and where the interval is the better, as on the flank of a pulse, it becomes the model.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pyomo_daeo.bounds.interval import BROKEN, SMOOTH, enclose
from pyomo_daeo.bounds.machine import greater, lesser
from pyomo_daeo.bounds.rounding import EPSILON, INF, down, up
from pyomo_daeo.bounds.series import expand
from pyomo_daeo.compiled import inlined, kernel
from pyomo_daeo.compiled.bundle import Bundle, FloatMatrix
from pyomo_daeo.graph import tape

# The arithmetic on a `Polynomial` is written out for this degree, which keeps it in registers.
DEGREE = 5
REST = DEGREE + 1
# Multiplies a sum of positive terms, to cover its own rounding.
OUTWARD = 1 + 32 * EPSILON
# Covers what the products of one operation lose to underflow.
UNDERFLOW = 1e-300

Polynomial = tuple[float, float, float, float, float, float]
ZERO = (0.0,) * REST


@dataclass(frozen=True, eq=False)
class Models(Bundle):
    """A tape with its scratch. After the slots' models, `terms` has those of their reciprocals, and four spare."""

    code: Annotated[np.ndarray, np.int32, 2]
    ranges: FloatMatrix
    terms: FloatMatrix
    series: FloatMatrix


def models_of(lowered: tape.Tape) -> Models:
    """Fresh scratch, with the constants filled in."""
    ranges = lowered.values.copy()
    terms, is_exact = np.zeros((2 * len(ranges) + 4, REST + 1)), ranges[:, 0] == ranges[:, 1]
    terms[: len(ranges), 0], terms[: len(ranges), REST] = (
        np.where(is_exact, ranges[:, 0], 0),
        np.where(is_exact, 0, INF),
    )
    terms[len(ranges) :, REST] = -1.0
    return Models(lowered.code, ranges, terms, np.zeros((REST + 1, 2)))


@inlined
def _polynomial(terms: np.ndarray, row: int) -> Polynomial:
    return terms[row, 0], terms[row, 1], terms[row, 2], terms[row, 3], terms[row, 4], terms[row, 5]


@inlined
def _put(terms: np.ndarray, row: int, p: Polynomial) -> None:
    terms[row, 0], terms[row, 1], terms[row, 2], terms[row, 3], terms[row, 4], terms[row, 5] = p


@inlined
def plus_multiple(p: Polynomial, weight: float, terms: np.ndarray, row: int) -> Polynomial:
    """p plus a multiple of a row's polynomial, rounded to nearest."""
    q, w = _polynomial(terms, row), weight
    return p[0] + w * q[0], p[1] + w * q[1], p[2] + w * q[2], p[3] + w * q[3], p[4] + w * q[4], p[5] + w * q[5]


@inlined
def spread_of(p: Polynomial) -> float:
    """The sum of the sizes of the coefficients after the first."""
    return abs(p[1]) + abs(p[2]) + (abs(p[3]) + abs(p[4]) + abs(p[5]))


@inlined
def spread(terms: np.ndarray, row: int) -> float:
    return spread_of(_polynomial(terms, row))


@kernel
def _constant(terms: np.ndarray, row: int, lo: float, hi: float) -> None:
    middle = lo if lo == hi else 0.5 * lo + 0.5 * hi
    radius = greater(hi - middle, middle - lo) * OUTWARD
    middle, terms[row, REST] = (middle, radius) if abs(middle) + radius < INF else (0.0, INF)
    _put(terms, row, (middle, 0.0, 0.0, 0.0, 0.0, 0.0))


@kernel
def _add(terms: np.ndarray, out: int, a: int, weight: float, b: int, sign: float) -> None:
    """weight a + sign b, where both factors are -1, 0 or 1."""
    total = plus_multiple(plus_multiple(ZERO, weight, terms, a), sign, terms, b)
    rest = (terms[a, REST] if weight != 0 else 0.0) + terms[b, REST]
    terms[out, REST] = (rest + abs(weight) * 0.5 * EPSILON * (abs(total[0]) + spread_of(total))) * OUTWARD
    _put(terms, out, total)


@kernel
def _multiply(terms: np.ndarray, out: int, a: int, b: int) -> None:
    """The powers beyond the degree go into the remainder."""
    (a0, a1, a2, a3, a4, a5), (b0, b1, b2, b3, b4, b5) = _polynomial(terms, a), _polynomial(terms, b)
    kept = (
        a0 * b0,
        a0 * b1 + a1 * b0,
        a0 * b2 + a1 * b1 + a2 * b0,
        a0 * b3 + a1 * b2 + a2 * b1 + a3 * b0,
        a0 * b4 + a1 * b3 + a2 * b2 + a3 * b1 + a4 * b0,
        a0 * b5 + a1 * b4 + a2 * b3 + a3 * b2 + a4 * b1 + a5 * b0,
    )
    beyond = (
        abs(a1 * b5 + a2 * b4 + a3 * b3 + a4 * b2 + a5 * b1)
        + abs(a2 * b5 + a3 * b4 + a4 * b3 + a5 * b2)
        + abs(a3 * b5 + a4 * b4 + a5 * b3)
        + abs(a4 * b5 + a5 * b4)
        + abs(a5 * b5)
    )
    left, right = abs(a0) + spread(terms, a), abs(b0) + spread(terms, b)
    rest = left * terms[b, REST] + (right + terms[b, REST]) * terms[a, REST] + 4 * EPSILON * left * right
    is_zero = left + terms[a, REST] == 0 or right + terms[b, REST] == 0
    terms[out, REST] = (rest + beyond) * OUTWARD + (0.0 if is_zero else UNDERFLOW)
    _put(terms, out, kept)


@kernel
def _compose(models: Models, op: int, out: int, a: int, lo: float, hi: float, p: float) -> None:
    """Expand a function about the constant term of `a`, which lies in [lo, hi], with Lagrange's remainder."""
    terms, series, centre = models.terms, models.series, models.terms[a, 0]
    offset, total = len(terms) - 1, len(terms) - 2
    lo, hi = lesser(lo, centre), greater(hi, centre)
    _constant(terms, out, -INF, INF)
    if not (spread(terms, a) > 0 and expand(op, lo, hi, p, series)):
        return
    rest, reach = greater(-series[REST, 0], series[REST, 1]), greater(hi - centre, centre - lo) * OUTWARD
    for _ in range(REST):
        rest = rest * reach + UNDERFLOW
    expand(op, centre, centre, p, series)
    _add(terms, offset, a, 0.0, a, 1.0)
    terms[offset, 0] = 0.0
    _constant(terms, out, series[DEGREE, 0], series[DEGREE, 1])
    for k in range(DEGREE - 1, -1, -1):
        _multiply(terms, total, out, offset)
        _constant(terms, out, series[k, 0], series[k, 1])
        _add(terms, out, out, 1.0, total, 1.0)
    terms[out, REST] = (terms[out, REST] + rest) * OUTWARD


@kernel
def _bounds(terms: np.ndarray, row: int) -> tuple[float, float]:
    reach = (spread(terms, row) + terms[row, REST]) * OUTWARD
    return (terms[row, 0], terms[row, 0]) if reach == 0 else (down(terms[row, 0] - reach), up(terms[row, 0] + reach))


@kernel
def reconcile(models: Models, slot: int) -> None:
    """Let a slot's new model and its range sharpen each other. A model that is no number gives way."""
    ranges, terms = models.ranges, models.terms
    lo, hi = _bounds(terms, slot)
    if hi - lo < INF:
        ranges[slot, 0], ranges[slot, 1] = greater(ranges[slot, 0], lo), lesser(ranges[slot, 1], hi)
    if not (hi - lo < INF and 2 * terms[slot, REST] < ranges[slot, 1] - ranges[slot, 0]):
        _constant(terms, slot, ranges[slot, 0], ranges[slot, 1])
    terms[len(ranges) + slot, REST] = -1.0  # its reciprocal is not known yet


@kernel
def _reciprocal(models: Models, slot: int) -> int:
    terms, row, lo, hi = models.terms, len(models.ranges) + slot, models.ranges[slot, 0], models.ranges[slot, 1]
    if terms[row, REST] < 0:
        _compose(models, tape.INV, row, slot, lo, hi, 0.0)
        if not terms[row, REST] < INF and (lo > 0 or hi < 0):
            _constant(terms, row, down(1 / hi), up(1 / lo))
    return row


@kernel
def _smooth(models: Models, op: int, out: int, a: int, b: int) -> None:
    """An operation that is no sum or product, on arguments where it is smooth."""
    terms, ranges, spare = models.terms, models.ranges, len(models.terms) - 4
    if op == tape.DIV:
        _multiply(terms, out, a, _reciprocal(models, b))
    elif op == tape.FMIN or op == tape.FMAX:
        chosen = a if (ranges[a, 1] < ranges[b, 0]) == (op == tape.FMIN) else b
        _add(terms, out, chosen, 0.0, chosen, 1.0)
    elif op == tape.FABS:
        _add(terms, out, a, 0.0, a, 1.0 if ranges[a, 0] > 0 else -1.0)
    elif op == tape.POW and ranges[b, 0] < ranges[b, 1]:  # exp(b log a)
        _compose(models, tape.LOG, spare, a, ranges[a, 0], ranges[a, 1], 0.0)
        if not terms[spare, REST] < INF and expand(tape.LOG, ranges[a, 0], ranges[a, 1], 0.0, models.series):
            _constant(terms, spare, models.series[0, 0], models.series[0, 1])
        _multiply(terms, spare + 1, spare, b)
        lo, hi = _bounds(terms, spare + 1)
        _compose(models, tape.EXP, out, spare + 1, lo, hi, 0.0)
    elif op == tape.LE or op == tape.SIGN:
        _constant(terms, out, ranges[out, 0], ranges[out, 1])
    else:
        _compose(models, op, out, a, ranges[a, 0], ranges[a, 1], ranges[b, 0])


@kernel
def evaluate(models: Models, start: int, stop: int) -> bool:
    """Evaluate instructions [start, stop). Each model encloses its slot wherever that is defined.

    Returns whether all are defined and continuous throughout.
    """
    code, terms, continuous = models.code, models.terms, True
    for index in range(start, stop):
        op, out, a, b = code[index, 0], np.int64(code[index, 1]), np.int64(code[index, 2]), np.int64(code[index, 3])
        status = enclose(code, index, index + 1, models.ranges)
        if op == tape.MUL or op == tape.SCALE or op == tape.SQ:
            _multiply(terms, out, a, b)
        elif op == tape.ADD or op == tape.SUB or op == tape.NEG:
            _add(terms, out, a, 0.0 if op == tape.NEG else 1.0, b, 1.0 if op == tape.ADD else -1.0)
        elif status == SMOOTH:
            _smooth(models, np.int64(op), out, a, b)
        else:
            terms[out, REST] = INF
            continuous = continuous and (status < BROKEN or op == tape.FMIN or op == tape.FMAX or op == tape.FABS)
        reconcile(models, out)
    return continuous
