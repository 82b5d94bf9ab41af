"""Interval arithmetic on floats lo and hi, rounded outward.

No result is NaN, starts at +inf or ends at -inf, and 0 * inf is 0. Sums, products and quotients that are
exact stay exact, so that an interval which ends on the edge of a domain does not cross it.
"""

import math
import sys

from pyomo_daeo.bounds import packed
from pyomo_daeo.bounds.machine import flip, fma, greater, lesser, pair, pick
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
def down(x: float) -> float:
    """Return a float at least one ulp below x, or -inf for NaN."""
    below = lesser(greater(lesser(x * (1 - EPSILON), x * (1 + EPSILON)), -INF), HUGE) - _SUBNORMAL
    # Products with subnormal numbers are slow, and 0 is common.
    return pick(x == 0.0, -TINY, below)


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
def add(alo: float, ahi: float, blo: float, bhi: float) -> Interval:
    """Enclose a + b."""
    return packed.unpack(packed.add(pair(alo, -ahi), pair(blo, -bhi)))


@inlined
def sub(alo: float, ahi: float, blo: float, bhi: float) -> Interval:
    """Enclose a - b."""
    return packed.unpack(packed.add(pair(alo, -ahi), pair(-bhi, blo)))


@kernel
def mul(alo: float, ahi: float, blo: float, bhi: float) -> Interval:
    """Enclose a b."""
    return packed.unpack(packed.mul(pair(alo, -ahi), pair(blo, -bhi)))


@kernel
def div(alo: float, ahi: float, blo: float, bhi: float) -> Interval:
    """Enclose a / b where b is not 0."""
    return packed.unpack(packed.div(pair(alo, -ahi), pair(blo, -bhi)))


@inlined
def magnitude(lo: float, hi: float) -> Interval:
    """Enclose |x|."""
    return packed.unpack(packed.magnitude(pair(lo, -hi)))


@inlined
def square(lo: float, hi: float) -> Interval:
    """Enclose x^2."""
    return packed.unpack(packed.square(pair(lo, -hi)))


@inlined
def sqrt(lo: float, hi: float) -> Interval:
    """Enclose sqrt x where x >= 0."""
    lo = greater(lo, 0.0)
    roots = pair(math.sqrt(lo), math.sqrt(hi))
    return packed.unpack(packed.corrected(flip(roots), fma(-flip(roots), roots, pair(lo, 0.0 - hi))))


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
