"""Boxes round an *anchor*: a phase m that touches the plane, and moves with it through a span of time.

There F and its slope along the slice are zero, so F(m + d) is the remainder of `expansion` alone. Its forms K and L are
known to within errors, whose products are charged to the diagonal: for any s > 0,

    2 (a.|d|) (b.|d|) <= sum_i d_i^2 (a_i b.s + b_i a.s)/s_i.

NaN fails the test.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pyomo_daeo.compiled import kernel
from pyomo_daeo.compiled.bundle import Bundle, FloatMatrix
from pyomo_daeo.search.small_matrices import is_semidefinite
from pyomo_daeo.thermo.simplex.bound import STIFFNESS
from pyomo_daeo.thermo.simplex.descent import LEAST_AMOUNT
from pyomo_daeo.thermo.simplex.expansion import (
    SHAPE_ERROR,
    add_curvature,
    entropy_shape,
    log_shape,
    start_curvature,
    weight_range,
)
from pyomo_daeo.thermo.simplex.surface import (
    CURVATURE,
    ENTROPY,
    HIGH,
    LEFT,
    RIGHT,
    SCALARS,
    SIZES,
    SWAY,
    WEIGHTS,
    Surface,
    relative_rounding,
)

# An anchor has rows for each term, like `Surface.terms`. Its WEIGHTS are lower bounds, scaled to weights.m = 1.
LEFT_ERROR, RIGHT_ERROR, ROWS = range(SCALARS + 1, SCALARS + 4)
# Its SCALARS: a lower bound of factors.m, and the factor by which the weights may be larger.
LEAST_FACTOR, EXCESS = range(2)


@dataclass(frozen=True, eq=False)
class Anchors(Bundle):
    """The tape leaves an anchor's amounts in `amount_slots`, and for each term (weights, K, L, factors.m)."""

    amount_slots: Annotated[np.ndarray, np.int32, 1]
    term_slots: Annotated[np.ndarray, np.int32, 3]
    amounts: FloatMatrix  # upper bounds
    terms: Annotated[np.ndarray, np.float64, 4]


@kernel
def load_anchor(surface: Surface, anchors: Anchors, k: int) -> None:
    """Take the k-th from the tape's results. The errors also cover all rounding in the products of the forms."""
    intervals, size = surface.intervals, len(surface.linear_slots)
    for i in range(size):
        anchors.amounts[k, i] = max(intervals[anchors.amount_slots[i], 1], LEAST_AMOUNT)
    for j in range(len(surface.is_mean)):
        term, slots, excess = anchors.terms[k, j], anchors.term_slots[j], 1.0
        for i in range(size):
            term[WEIGHTS, i] = weight = intervals[slots[0, i], 0]
            excess = max(excess, intervals[slots[0, i], 1] / weight if weight > 0 else math.inf)
            for form in range(2):
                low, high = intervals[slots[1 + form, i], 0], intervals[slots[1 + form, i], 1]
                term[LEFT + form, i] = 0.5 * (low + high)
                term[LEFT_ERROR + form, i] = 0.5 * (high - low) + SHAPE_ERROR * (abs(low) + abs(high)) + 1e-100
        term[SCALARS, LEAST_FACTOR], term[SCALARS, EXCESS] = intervals[slots[3, 0], 0], excess


@kernel
def _add_term(surface: Surface, term: np.ndarray, is_mean: bool, box: np.ndarray, caution: float) -> None:
    """As `expansion` does for a point. What the errors may cost is taken off the diagonal."""
    size, scales, (least, most) = len(surface.linear_slots), surface.vectors[SWAY], weight_range(surface, term, box)
    most *= term[SCALARS, EXCESS]
    low, high, square = 1 / most, 1 / least, 0.0
    if not is_mean:
        low, high, factor = log_shape(most), log_shape(least), term[SCALARS, LEAST_FACTOR]
        square = 2 * (factor - SHAPE_ERROR * abs(factor)) * entropy_shape(most if factor > 0 else least)
    left = right = left_error = right_error = 0.0
    for i in range(size):
        left += (abs(term[LEFT, i]) + term[LEFT_ERROR, i]) * scales[i]
        right += (abs(term[RIGHT, i]) + term[RIGHT_ERROR, i]) * scales[i]
        left_error += term[LEFT_ERROR, i] * scales[i]
        right_error += term[RIGHT_ERROR, i] * scales[i]
    radius, balance = 0.5 * (high - low) + SHAPE_ERROR * high, right / left
    add_curvature(surface, term, 0.5 * (low + high), -radius * balance, square - radius / balance)
    for i in range(size):
        own_left, own_right = abs(term[LEFT, i]), abs(term[RIGHT, i]) + term[RIGHT_ERROR, i]
        mixed = own_left * right_error + term[RIGHT_ERROR, i] * left + term[LEFT_ERROR, i] * right
        loss = high * (mixed + own_right * left_error)
        loss += abs(square) * (own_right * right_error + term[RIGHT_ERROR, i] * right)
        surface.matrices[CURVATURE, i, i] -= caution * loss / scales[i] * (1 + 4 * SHAPE_ERROR)


@kernel
def is_held(surface: Surface, anchors: Anchors, k: int, box: np.ndarray, caution: float) -> bool:
    """Whether the k-th anchor's remainder is nowhere negative in the box, which need not hold the anchor.

    The errors count `caution` >= 1 times.
    """
    size, vectors, curvature = len(surface.linear_slots), surface.vectors, surface.matrices[CURVATURE]
    for i in range(size):
        amount = anchors.amounts[k, i]
        vectors[ENTROPY, i] = 2 * entropy_shape(box[HIGH, i] / amount) / amount  # it falls with both
        vectors[SWAY, i] = 1 / math.sqrt(vectors[ENTROPY, i])
    start_curvature(surface)
    for j in range(len(surface.is_mean)):
        _add_term(surface, anchors.terms[k, j], surface.is_mean[j], box, caution)
    for i in range(size):
        stiff = STIFFNESS * vectors[SIZES, i]
        for other in range(i + 1):
            curvature[i, other] += stiff * vectors[SIZES, other]
        curvature[i, i] += vectors[ENTROPY, i] * (1 - SHAPE_ERROR)
        curvature[i, i] -= relative_rounding(surface) * stiff * vectors[SIZES, i]
    return is_semidefinite(curvature, size)
