"""Interval arithmetic on pairs of floats, rounded outward.

No result is NaN, starts at +inf or ends at -inf, and 0 * inf is 0. Sums, products and quotients that are
exact stay exact, so that an interval which ends on the edge of a domain does not cross it.
"""

import math
import sys

from pyomo_daeo.bounds.machine import greater, lesser, pick, product_is_below
from pyomo_daeo.compiled import inlined, kernel

Interval = tuple[float, float]

INF = math.inf
HUGE = sys.float_info.max
TINY = sys.float_info.min  # the least normal number
EPSILON = sys.float_info.epsilon
# The relative error allowed to libm: at least 8 ulp.
LIBM_ERROR = 8 * EPSILON
_SUBNORMAL = math.ulp(0.0)
_BELOW_MINUS_1_OVER_E = -0.3678794411714424


@inlined
def _step_down(x: float) -> float:
    return lesser(greater(lesser(x * (1 - EPSILON), x * (1 + EPSILON)), -INF), HUGE) - _SUBNORMAL


@inlined
def down(x: float) -> float:
    """Return a float at least one ulp below x, or -inf for NaN."""
    # Products with subnormal numbers are slow, and 0 is common.
    return pick(x == 0.0, -TINY, _step_down(x))


@inlined
def up(x: float) -> float:
    """Return a float at least one ulp above x, or inf for NaN."""
    return -down(-x)


@inlined
def libm_down(y: float) -> float:
    """Return a lower bound of the value for which libm gave y. It takes the sign of y, or a 0, as right."""
    bound = lesser(y * (1 - LIBM_ERROR), y * (1 + LIBM_ERROR)) - TINY
    return lesser(greater(bound, pick(y >= 0.0, 0.0, -INF)), HUGE)


@inlined
def libm_up(y: float) -> float:
    """Return an upper bound, as `libm_down` does a lower one."""
    return -libm_down(-y)


@inlined
def add_down(a: float, b: float) -> float:
    """Return a lower bound of a + b."""
    total = a + b
    # Subtracting the larger term is exact (Dekker), so one of these tests sees a sum that was rounded up.
    return pick((total - a <= b) & (total - b <= a), total, _step_down(total))


@inlined
def mul_down(a: float, b: float) -> float:
    """Return a lower bound of a b."""
    product = a * b
    if math.isnan(product):
        return pick((a == 0.0) | (b == 0.0), 0.0, -INF)
    return pick(product_is_below(a, b, product), _step_down(product), product)


@inlined
def _div_down(a: float, b: float) -> float:
    """Return a lower bound of a / b, for b >= +0."""
    quotient = greater(a / b, -INF)
    return pick(product_is_below(-quotient, b, -a), _step_down(quotient), quotient)


@inlined
def add(alo: float, ahi: float, blo: float, bhi: float) -> Interval:
    """Enclose a + b."""
    return add_down(alo, blo), 0.0 - add_down(-ahi, -bhi)


@inlined
def sub(alo: float, ahi: float, blo: float, bhi: float) -> Interval:
    """Enclose a - b."""
    return add_down(alo, -bhi), 0.0 - add_down(-ahi, blo)


@inlined
def scale(lo: float, hi: float, factor: float) -> Interval:
    """Enclose the product with a finite number."""
    rising = factor >= 0.0
    return mul_down(pick(rising, lo, hi), factor), -mul_down(pick(rising, hi, lo), -factor)


@inlined
def mul(alo: float, ahi: float, blo: float, bhi: float) -> Interval:
    """Enclose a b."""
    if ahi <= 0.0:
        alo, ahi, blo, bhi = -ahi, -alo, -bhi, -blo
    if alo >= 0.0:
        return mul_down(pick(blo >= 0.0, alo, ahi), blo), -mul_down(pick(bhi <= 0.0, alo, ahi), -bhi)
    return lesser(mul_down(alo, bhi), mul_down(ahi, blo)), -lesser(mul_down(alo, -blo), mul_down(ahi, -bhi))


@inlined
def magnitude(lo: float, hi: float) -> Interval:
    """Enclose |x|."""
    return greater(greater(lo, -hi), 0.0), lesser(greater(-lo, hi), INF)


@inlined
def square(lo: float, hi: float) -> Interval:
    """Enclose x^2."""
    least, most = magnitude(lo, hi)
    return mul_down(least, least), -mul_down(most, -most)


@inlined
def div(alo: float, ahi: float, blo: float, bhi: float) -> Interval:
    """Enclose a / b where b is not 0."""
    if bhi <= 0.0:
        alo, ahi, blo, bhi = -ahi, -alo, -bhi, -blo
    if (blo >= 0.0) & (bhi > 0.0):
        blo = abs(blo)
        return _div_down(alo, pick(alo >= 0.0, bhi, blo)), -_div_down(-ahi, pick(ahi <= 0.0, bhi, blo))
    reach = pick((alo == 0.0) & (ahi == 0.0), 0.0, INF)
    return -reach, reach


@kernel
def sqrt(lo: float, hi: float) -> Interval:
    """Enclose sqrt x where x >= 0."""
    lo = greater(lo, 0.0)
    least, most = math.sqrt(lo), lesser(math.sqrt(hi), INF)
    least = pick(product_is_below(-least, least, -lo), _step_down(least), least)
    return least, pick(product_is_below(most, most, hi), -_step_down(-most), most)


@kernel
def exp(lo: float, hi: float) -> Interval:
    """Enclose exp x."""
    least, most = libm_down(math.exp(lo)), libm_up(math.exp(hi) + TINY)
    return greater(least, pick(lo >= 0.0, 1.0, 0.0)), lesser(most, pick(hi <= 0.0, 1.0, INF))


@kernel
def log(lo: float, hi: float) -> Interval:
    """Enclose log x where x > 0."""
    return libm_down(math.log(greater(lo, 0.0))), libm_up(math.log(hi))


@kernel
def xlogx(lo: float, hi: float) -> Interval:
    """Enclose x log x where x >= 0. It is convex, 0 at 0, and least at 1/e."""
    if not hi >= 0.0:
        return -INF, INF
    lo = greater(lo, 0.0)
    left, right = pick(lo > 0.0, lo * math.log(lo), 0.0), pick(hi > 0.0, hi * math.log(hi), 0.0)
    # Twice: once for the logarithm and once for the product.
    most = libm_up(libm_up(greater(left, right)))
    if lo < 0.36787944117145 and hi > 0.36787944117144:
        return _BELOW_MINUS_1_OVER_E, most
    return libm_down(libm_down(lesser(left, right))), most
