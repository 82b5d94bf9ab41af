"""Interval arithmetic on intervals packed as the pair (lo, -hi), so that both lanes are rounded down.

Each end is the exact one, rounded to the next float. Swapping the lanes negates an interval.
"""

import math

from pyomo_daeo.bounds.machine import (
    Pair,
    both,
    flip,
    fma,
    greater,
    lane,
    lesser,
    pair,
    pick,
    sign_bit,
    step_down,
    swap,
)
from pyomo_daeo.compiled import inlined

INF = math.inf


@inlined
def unpack(x: Pair) -> tuple[float, float]:
    """Return (lo, hi)."""
    return lane(x, 0), 0.0 - lane(x, 1)


@inlined
def add(a: Pair, b: Pair) -> Pair:
    """Enclose a + b."""
    total = a + b
    # Subtracting the larger term is exact (Dekker), so one of these tests sees a sum that was rounded up.
    return greater(step_down((total - a > b) | (total - b > a), total), -INF)


@inlined
def corrected(rounded: Pair, error: Pair) -> Pair:
    """Round down, given a number with the sign of exact - rounded: +0 if that is 0, NaN if it is infinite."""
    return step_down(sign_bit(error) & (error == error), greater(rounded, -INF))


@inlined
def _product_down(a: Pair, b: Pair) -> Pair:
    product = a * b
    error = fma(a, b, 0.0 - product)  # 0 - x is never -0
    if both(error == error):
        return step_down(sign_bit(error), product)
    return pick((a == 0.0) | (b == 0.0), 0.0, corrected(product, error))


@inlined
def scale(x: Pair, factor: float) -> Pair:
    """Enclose the product with a finite number."""
    return _product_down(pick(factor >= 0.0, x, swap(x)), pair(abs(factor), abs(factor)))


@inlined
def mul(a: Pair, b: Pair) -> Pair:
    """Enclose a b: for each end of b, its sign says which end of a gives the least product."""
    lo, hi, far = lane(a, 0), -lane(a, 1), -swap(b)
    return lesser(_product_down(pick(b >= 0.0, lo, hi), b), _product_down(pick(far >= 0.0, lo, hi), far))


@inlined
def magnitude(x: Pair) -> Pair:
    """Enclose |x|."""
    return greater(pair(greater(lane(x, 0), lane(x, 1)), lesser(lane(x, 0), lane(x, 1))), pair(0.0, -INF))


@inlined
def square(x: Pair) -> Pair:
    """Enclose x^2."""
    size = magnitude(x)
    return _product_down(size, flip(size))


@inlined
def div(a: Pair, b: Pair) -> Pair:
    """Enclose a / b where b is not 0."""
    if lane(b, 1) >= 0.0:
        a, b = swap(a), swap(b)
    if not ((lane(b, 0) >= 0.0) & (lane(b, 1) < 0.0)):
        return pick(both(a == 0.0), a, -INF)
    divisor = abs(pick(a >= 0.0, lane(b, 1), lane(b, 0)))
    quotient = a / divisor
    return corrected(quotient, fma(-quotient, divisor, a + 0.0))
