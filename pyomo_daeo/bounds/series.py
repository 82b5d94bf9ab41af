"""Enclosures of the Taylor coefficients f^(k)(x)/k! of the elementary functions, for x in an interval."""

import numpy as np

from pyomo_daeo.bounds.elementary import BROKEN, SMOOTH, image, power
from pyomo_daeo.bounds.rounding import Interval, add, div, mul, square, sub
from pyomo_daeo.compiled import kernel, routine
from pyomo_daeo.graph import tape

_TWO_OVER_ROOT_PI = (1.1283791670955123, 1.1283791670955129)


@kernel
def _scaled(lo: float, hi: float, above: float, below: float) -> Interval:
    lo, hi = mul(lo, hi, above, above)
    return div(lo, hi, below, below)


@kernel
def _power_series(lo: float, hi: float, p: float, series: np.ndarray) -> int:
    """binomial(p, k) x^(p - k)."""
    binomial, worst = (1.0, 1.0), SMOOTH
    for k in range(len(series)):
        series[k, 0] = series[k, 1] = 0.0
        exponent = sub(p, p, float(k), float(k))
        if binomial[0] != 0 or binomial[1] != 0:
            least, most, status = power(lo, hi, exponent[0], exponent[1])
            series[k, 0], series[k, 1] = mul(least, most, binomial[0], binomial[1])
            worst = max(worst, status)
        binomial = mul(binomial[0], binomial[1], exponent[0], exponent[1])
        binomial = _scaled(binomial[0], binomial[1], 1.0, k + 1.0)
    return worst


@kernel
def _slope(op: int, x: Interval, f: Interval, w: Interval) -> Interval:
    """f'(x), given the value f and the quadratic w of `_quadratic`."""
    if op == tape.EXP or op == tape.EXPM1:
        return image(tape.EXP, x[0], x[1])[:2]
    if op == tape.ERF:
        exponent = square(x[0], x[1])
        lo, hi, _ = image(tape.EXP, -exponent[1], -exponent[0])
        return mul(lo, hi, _TWO_OVER_ROOT_PI[0], _TWO_OVER_ROOT_PI[1])
    if op == tape.SIN or op == tape.SINH or op == tape.COSH:
        return image(tape.COS if op == tape.SIN else tape.COSH if op == tape.SINH else tape.SINH, x[0], x[1])[:2]
    if op == tape.COS:
        lo, hi, _ = image(tape.SIN, x[0], x[1])
        return -hi, -lo
    if op == tape.XLOGX:
        lo, hi, _ = image(tape.LOG, x[0], x[1])
        return add(lo, hi, 1.0, 1.0)
    if op == tape.TAN or op == tape.TANH:
        lo, hi = square(f[0], f[1])
        return add(1.0, 1.0, lo, hi) if op == tape.TAN else sub(1.0, 1.0, lo, hi)
    lo, hi = w
    if _has_root(op):
        lo, hi, _ = image(tape.SQRT, lo, hi)
    sign = -1.0 if op == tape.ACOS else 1.0
    return div(sign, sign, lo, hi)


@kernel
def _has_root(op: int) -> bool:
    return op == tape.ASIN or op == tape.ACOS or op == tape.ASINH or op == tape.ACOSH


@kernel
def _quadratic(op: int, x: Interval) -> tuple[Interval, Interval, float]:
    """Logarithms and inverse functions have f' = w^alpha, up to a sign, for a quadratic w. Its coefficients at x."""
    if op == tape.LOG or op == tape.LOG1P or op == tape.XLOGX:
        shift = 1.0 if op == tape.LOG1P else 0.0
        return add(x[0], x[1], shift, shift), (1.0, 1.0), 0.0
    lead = -1.0 if op == tape.ASIN or op == tape.ACOS or op == tape.ATANH else 1.0
    constant = -1.0 if op == tape.ACOSH else 1.0
    lo, hi = square(x[0], x[1])
    lo, hi = mul(lo, hi, lead, lead)
    return add(lo, hi, constant, constant), mul(x[0], x[1], 2 * lead, 2 * lead), lead


@kernel
def _next(op: int, x: Interval, series: np.ndarray, k: int) -> Interval:
    """Coefficient k + 1, for k >= 1, from the differential equation that the function satisfies."""
    last, before = (series[k, 0], series[k, 1]), (series[k - 1, 0], series[k - 1, 1])
    if op == tape.EXP or op == tape.EXPM1:
        return _scaled(last[0], last[1], 1.0, k + 1.0)
    if op == tape.SIN or op == tape.COS or op == tape.SINH or op == tape.COSH:
        return _scaled(before[0], before[1], -1.0 if op == tape.SIN or op == tape.COS else 1.0, k * (k + 1.0))
    if op == tape.TAN or op == tape.TANH:  # f' = 1 +- f^2
        lo = hi = 0.0
        for j in range(k + 1):
            term = mul(series[j, 0], series[j, 1], series[k - j, 0], series[k - j, 1])
            lo, hi = add(lo, hi, term[0], term[1])
        return _scaled(lo, hi, 1.0 if op == tape.TAN else -1.0, k + 1.0)
    # The rest have w f'' = v f' for a linear v, and x log x has x f'' = 1.
    w, slope, lead = _quadratic(op, x)
    alpha = -0.5 if _has_root(op) else -1.0
    first, second = k * (alpha - k + 1), (k - 1) * (2 * alpha - k + 2) * lead
    if op == tape.ERF:
        w, slope, first, second = (1.0, 1.0), x, -2.0 * k, -2.0 * (k - 1)
    elif op == tape.XLOGX:
        last, first = ((1.0, 1.0), 1.0) if k == 1 else (last, k * (1.0 - k))
    lo, hi = mul(last[0], last[1], slope[0], slope[1])
    lo, hi = _scaled(lo, hi, first, k * (k + 1.0))
    term = _scaled(before[0], before[1], second, k * (k + 1.0))
    lo, hi = add(lo, hi, term[0], term[1])
    return div(lo, hi, w[0], w[1])


@routine("boolean(int64, float64, float64, float64, float64[:, ::1])")
def expand(op: int, lo: float, hi: float, p: float, series: np.ndarray) -> bool:
    """Fill `series` with rows (lo, hi) for INV, POW with the exponent p, or a function from XLOGX on.

    False unless the function is smooth on the whole interval.
    """
    if op == tape.POW or op == tape.SQRT:
        return _power_series(lo, hi, 0.5 if op == tape.SQRT else p, series) == SMOOTH
    if op == tape.INV:
        series[0, 0], series[0, 1] = div(1.0, 1.0, lo, hi)
        for k in range(1, len(series)):
            series[k, 0], series[k, 1] = mul(series[k - 1, 0], series[k - 1, 1], -series[0, 1], -series[0, 0])
        return lo > 0 or hi < 0
    series[0, 0], series[0, 1], status = image(op, lo, hi)
    if status >= BROKEN:
        return False
    series[1, 0], series[1, 1] = _slope(op, (lo, hi), (series[0, 0], series[0, 1]), _quadratic(op, (lo, hi))[0])
    for k in range(1, len(series) - 1):
        series[k + 1, 0], series[k + 1, 1] = _next(op, (lo, hi), series, k)
    return status == SMOOTH
