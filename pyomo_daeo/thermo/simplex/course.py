"""Loading a span of a `Path` into the tape of `moving`, and its results into a surface for each end."""

import math

import numpy as np

from pyomo_daeo.bounds.interval import EMPTY, SMOOTH, enclose
from pyomo_daeo.bounds.rounding import EPSILON
from pyomo_daeo.compiled import kernel
from pyomo_daeo.thermo.simplex.anchors import Anchors, load_anchor
from pyomo_daeo.thermo.simplex.surface import BLUR, DOUBT, SLACK, Surface, load_polynomial, load_terms

# The tape's inputs for each column of the path: its range, its value at the middle, its change from there to the end of
# the span, and a positive number near its values. Those of one anchor follow, and then the side, -1 or 1.
RANGE, MIDDLE, CHANGE, PIVOT, INPUTS = range(5)
# The tape's groups.
DATA, AT_SIDE, AT_ANCHOR = range(3)
LEAST_PIVOT = 1e-15


@kernel
def _load_column(
    surface: Surface,
    slot: int,
    times: np.ndarray,
    coefficients: np.ndarray,
    radii: np.ndarray,
    column: int,
    start: float,
    end: float,
) -> bool:
    """The pieces are those that meet the span. A slope lies between its three Bernstein coefficients."""
    middle = 0.5 * (start + end)
    half, least, most, value, radius, error = max(middle - start, end - middle), math.inf, -math.inf, 0.0, 0.0, 0.0
    total = 0.0
    for k in range(len(coefficients)):
        first, length = coefficients[k, 0, column], times[k + 1] - times[k]
        rise, a, b = coefficients[k, 1, column] - first, coefficients[k, 2, column], coefficients[k, 3, column]
        size, radius = abs(rise) + abs(a) + abs(b), max(radius, radii[k, column])
        total += size + abs(first) + radii[k, column]
        rate = 0.0 if size == 0 else 1 / length
        s, u = max(start - times[k], 0.0) * rate, min(end - times[k], length) * rate
        for corner in range(3):
            p, q = u if corner == 2 else s, u if corner else s
            change = (rise + a + (b - a) * (p + q) - 3 * b * p * q) * rate * half
            rounding = 32 * EPSILON * size * rate * half
            least, most, total = min(least, change - rounding), max(most, change + rounding), total + rounding
        if times[k] <= middle:
            s = (middle - times[k]) * rate
            value, error = first + s * (rise + (1 - s) * (a + s * b)), 16 * EPSILON * size
    reach = max(most, -least)
    radius += error + 4 * EPSILON * (abs(value) + radius + reach)
    for side in range(2):
        sign = 2.0 * side - 1.0
        surface.intervals[slot + RANGE, side] = value + sign * (radius + reach)
        surface.intervals[slot + MIDDLE, side] = value + sign * radius
        surface.intervals[slot + CHANGE, side] = most if side else least
        surface.intervals[slot + PIVOT, side] = max(value + radius, reach, LEAST_PIVOT)
    return total < 1e300


@kernel
def _run(surface: Surface, group: int, varying: int) -> int:
    sections = surface.sections
    return enclose(surface.code, sections[group, varying, 0], sections[group, varying, 1], surface.intervals)


@kernel
def load_columns(
    surface: Surface,
    anchors: Anchors,
    times: np.ndarray,
    coefficients: np.ndarray,
    radii: np.ndarray,
    count: int,
    start: float,
    end: float,
) -> bool:
    """Run the tape as far as it is free of the side. The last columns are those of `count` anchors."""
    size = len(surface.linear_slots)
    given, usable = radii.shape[1] - count * size, True
    for column in range(radii.shape[1]):
        place = column if column < given else given + (column - given) % size
        usable &= _load_column(surface, INPUTS * place, times, coefficients, radii, column, start, end)
        if usable and place == given - 1:
            usable = _run(surface, DATA, 0) == SMOOTH
            usable &= max(_run(surface, AT_SIDE, 0), _run(surface, AT_ANCHOR, 0)) != EMPTY
        if usable and place == given + size - 1:
            usable = _run(surface, AT_ANCHOR, 1) == SMOOTH
            load_anchor(surface, anchors, (column - given) // size)
    return usable


@kernel
def load_side(surface: Surface, slot: int, side: float, gap: float) -> bool:
    """Fill in the surface and its DOUBT. At the side 0, that is the BLUR."""
    intervals = surface.intervals
    intervals[slot, 0] = intervals[slot, 1] = side
    usable = _run(surface, AT_SIDE, 1) != EMPTY and load_terms(surface) and load_polynomial(surface, gap)
    for i in range(len(surface.linear_slots)):
        width = intervals[surface.linear_slots[i], 1] - intervals[surface.linear_slots[i], 0]
        surface.vectors[DOUBT if side else BLUR, i] = width + 2 * surface.vectors[SLACK, i]
    return usable
