"""The lower bound of the objective over a box, at one packing. NaN fails it.

On the slice, with any multiplier c and r = slope - c sizes, `expansion` gives

    F(m + d) >= F(m) + c (1 - sizes.m) + r.d + d'(C + E)d/2,     E_ii = 2 h(high_i/m_i)/m_i.

What the tangent leaves of F(m) is shared out among the axes, and each turns its share into a curvature D_ii: the
largest for which r_i d_i - D_ii d_i^2/2 costs no more at either side of the box. If C + E + D is semidefinite along
the slice, the bound holds. So a box needs no convexity, only one factorisation.
"""

import math

import numpy as np

from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.small_matrices import is_semidefinite
from pyomo_daeo.thermo.simplex.descent import tangent_drop
from pyomo_daeo.thermo.simplex.expansion import SHAPE_ERROR, box_curvature, entropy_shape
from pyomo_daeo.thermo.simplex.surface import (
    CURVATURE,
    ENTROPY,
    HIGH,
    LOW,
    MOVED,
    POINT,
    REACH,
    SCORE,
    SIZES,
    SLACK,
    SLOPE,
    SLOPE_SIZE,
    SWAY,
    SYSTEM,
    Surface,
    relative_rounding,
)

# The curvature that is added across the slice, where it costs nothing. A stiffer one would drown the rest in rounding.
STIFFNESS = 1e6
MAX_CURVATURE = 1e100  # along an axis without width


@kernel
def value_error(surface: Surface) -> float:
    """Bound the error of F at the POINT."""
    vectors, rounding, error = surface.vectors, relative_rounding(surface), 0.0
    for i in range(len(surface.linear_slots)):
        error += (rounding * vectors[SLOPE_SIZE, i] + vectors[SLACK, i]) * vectors[POINT, i]
    return error


@kernel
def _score_axes(surface: Surface) -> float:
    """Put into SCORE what each axis may lose to the curvature along the slice, and return their sum. It only steers."""
    vectors, curvature, size = surface.vectors, surface.matrices[CURVATURE], len(surface.linear_slots)
    middle = total = 0.0
    for i in range(size):
        vectors[MOVED, i] = 0.0
        for k in range(size):
            vectors[MOVED, i] += curvature[max(i, k), min(i, k)] * vectors[POINT, k]
        middle += vectors[MOVED, i] * vectors[POINT, i]
    for i in range(size):
        score, pull = 0.0, vectors[MOVED, i] - middle * vectors[SIZES, i]
        for k in range(size):
            along = curvature[max(i, k), min(i, k)] - vectors[SIZES, i] * vectors[MOVED, k] - vectors[SIZES, k] * pull
            score += (max(-along, 0.0) if i == k else abs(along)) * vectors[SWAY, k]
        vectors[SCORE, i] = (score + 1e-3 * vectors[SIZES, i] ** 2 * vectors[SWAY, i]) * vectors[SWAY, i]
        total += vectors[SCORE, i]
    return total


@kernel
def _bought_curvature(slope: float, low: float, high: float, allowance: float) -> float:
    """Return the largest D with slope d - D d^2/2 >= min(slope low, slope high) - allowance on [low, high]."""
    least = min(slope * low, slope * high)
    first = 2 * (slope * low - least + allowance) / (low * low) if low < 0 else MAX_CURVATURE
    second = 2 * (slope * high - least + allowance) / (high * high) if high > 0 else MAX_CURVATURE
    return min(first, second, MAX_CURVATURE)


@kernel
def _weigh_axes(surface: Surface, box: np.ndarray, multiplier: float, height: float) -> None:
    """Fill in the ENTROPY's curvature E, and each axis's SWAY: its reach, lessened where it is held stiffly."""
    vectors, size = surface.vectors, len(surface.linear_slots)
    for i in range(size):
        amount, slope = vectors[POINT, i], vectors[SLOPE, i] - multiplier * vectors[SIZES, i]
        vectors[ENTROPY, i] = 2 * entropy_shape(box[HIGH, i] / amount) / amount
        bought = _bought_curvature(slope, box[LOW, i] - amount, box[HIGH, i] - amount, height / size)
        vectors[SWAY, i] = math.sqrt(vectors[REACH, i] / math.sqrt(vectors[ENTROPY, i] + bought))


@kernel
def _height(surface: Surface, box: np.ndarray, value: float, drop: float, multiplier: float) -> float:
    """Return the least value of the tangent in the box, less all rounding errors. Fills in REACH and CURVATURE."""
    vectors, rounding = surface.vectors, relative_rounding(surface)
    off_slice, error = 1.0, value_error(surface) + rounding * abs(multiplier)
    for i in range(len(surface.linear_slots)):
        amount = vectors[POINT, i]
        vectors[REACH, i] = reach = max(amount - box[LOW, i], box[HIGH, i] - amount)
        off_slice -= vectors[SIZES, i] * amount
        slope_size = vectors[SLOPE_SIZE, i] + abs(multiplier) * vectors[SIZES, i]
        error += (rounding * slope_size + vectors[SLACK, i]) * reach
    error += rounding * box_curvature(surface, box) + STIFFNESS * (abs(off_slice) + rounding) ** 2
    error += rounding * abs(multiplier * off_slice)
    return (value + multiplier * off_slice + drop - error) * (1 - rounding)


@kernel
def lower_bound(surface: Surface, box: np.ndarray, value: float, kept: float) -> float:
    """Try to keep the share `kept` of the height as a bound, by spending the rest. Returns it, or -inf.

    The surface is expanded at a POINT of the box, where it has the `value`.
    """
    vectors, system, size = surface.vectors, surface.matrices[SYSTEM], len(surface.linear_slots)
    drop, multiplier = tangent_drop(surface, box)
    height, rounding = _height(surface, box, value, drop, multiplier), relative_rounding(surface)
    _weigh_axes(surface, box, multiplier, max(height, 0.0))
    total = _score_axes(surface)
    if not (0 < height < math.inf and 0 < total < math.inf):
        return -math.inf
    for i in range(size):
        amount, stiff = vectors[POINT, i], STIFFNESS * vectors[SIZES, i]
        for k in range(i + 1):
            system[i, k] = surface.matrices[CURVATURE, i, k] + stiff * vectors[SIZES, k]
        slope = vectors[SLOPE, i] - multiplier * vectors[SIZES, i]
        allowance = (1 - kept) * height * vectors[SCORE, i] / total
        bought = _bought_curvature(slope, box[LOW, i] - amount, box[HIGH, i] - amount, allowance)
        # The last part outweighs the rounding of the stiff entries, as (sizes.|d|)^2 <= size sum (sizes_i d_i)^2.
        system[i, i] += (vectors[ENTROPY, i] + bought) * (1 - SHAPE_ERROR) - rounding * stiff * vectors[SIZES, i]
    return kept * height if is_semidefinite(system, size) else -math.inf
