"""Branch and bound over one span of time, for a plane that moves along a `Path`.

The surfaces at its two ends are so low that their chord is below F throughout; see `moving`. So a box goes if both are
nonnegative in it, or an anchor holds it. One that suffers more from the span's length than from its own width is put on
a *shelf*, for the span's halves.
"""

import math

import numpy as np

from pyomo_daeo.compiled import entry, kernel
from pyomo_daeo.thermo.simplex.anchors import Anchors, is_held
from pyomo_daeo.thermo.simplex.bound import lower_bound, value_error
from pyomo_daeo.thermo.simplex.course import INPUTS, load_columns, load_side
from pyomo_daeo.thermo.simplex.descent import descend
from pyomo_daeo.thermo.simplex.loop import LOWER, PAUSED, PROVED, UNDECIDED, split_amount, tighten
from pyomo_daeo.thermo.simplex.surface import (
    BLUR,
    BOXES,
    DOUBT,
    FIRST_POINT,
    HIGH,
    LOW,
    POINT,
    SIZES,
    STACKED,
    Surface,
)

# Further outcomes. BLURRED: the path's radii leave it open whether a point is below the plane.
BLURRED, TOO_LONG, FULL, SHELVE = range(PAUSED + 1, PAUSED + 5)
# Further counts: the span's boxes are those of the shelf from NEXT up to STOP, and its halves' from there to SHELVED.
NEXT, STOP, SHELVED, SIDE = range(STACKED + 1, STACKED + 5)
# Within this squared distance of an anchor, a point is no rival, and smaller radii would not help it.
NEAR = 1e-2
# A box that the span's length keeps from going is split down to these squared widths, so that its other parts go now.
EXTENT_PER_DOUBT, STUCK_EXTENT = 200.0, 0.1


@kernel
def _nearest(surface: Surface, anchors: Anchors, count: int) -> tuple[int, float]:
    """The anchor that is nearest to the POINT, and its squared distance."""
    nearest, least = 0, math.inf
    for k in range(count):
        distance = 0.0
        for i in range(len(surface.linear_slots)):
            own, other = surface.vectors[POINT, i], anchors.amounts[k, i]
            distance += surface.vectors[SIZES, i] * (own - other) * (own - other) / (own + other)
        if distance < least:
            nearest, least = k, distance
    return nearest, least


@kernel
def _decide(surface: Surface, anchors: Anchors, count: int, value: float, gap: float) -> int:
    """Discard or split a box whose bound has failed, and return PAUSED; or say why neither will do."""
    top, vectors = surface.counts[STACKED], surface.vectors
    box, spare = surface.stack[top - 1], surface.stack[top]
    anchor, distance = _nearest(surface, anchors, count)
    if count > 0 and is_held(surface, anchors, anchor, box, 1.0):
        surface.counts[STACKED] -= 1
        return PAUSED
    doubt = blur = extent = 0.0
    for i in range(len(surface.linear_slots)):
        spare[LOW, i] = spare[HIGH, i] = amount = vectors[POINT, i]
        doubt, blur = doubt + vectors[DOUBT, i] * amount, blur + vectors[BLUR, i] * amount
        extent += vectors[SIZES, i] * (box[HIGH, i] - box[LOW, i]) ** 2 / (box[HIGH, i] + box[LOW, i])
    error = value_error(surface)
    if value < -2 * (doubt + error):
        return LOWER
    is_long = doubt > 2 * blur + error
    # No box round a point that is stuck can go.
    is_stuck = not (value > error or (count > 0 and is_held(surface, anchors, anchor, spare, 1.0 + is_long)))
    if is_stuck and distance > NEAR and not is_long:
        return BLURRED if blur > 0.25 * gap else UNDECIDED
    if (is_stuck or value < doubt - blur) and extent < EXTENT_PER_DOUBT * (doubt - blur) + STUCK_EXTENT * is_stuck:
        return SHELVE
    return PAUSED if top + 1 < len(surface.stack) and split_amount(surface, box, 0.0) else UNDECIDED


@kernel
def _examine(early: Surface, late: Surface, anchors: Anchors, count: int, sides: int, gap: float) -> int:
    """Bound the top box at each side that still lacks that."""
    box, size = early.stack[early.counts[STACKED] - 1], len(early.linear_slots)
    tighten(early, box)
    for side in range(sides):
        surface, row = late if side else early, box[FIRST_POINT + side]
        if not row[size] >= 0:
            value = descend(surface, box, row)
            row[size] = lower_bound(surface, box, value, 0.0)
            if not row[size] >= 0:
                early.counts[SIDE] = side
                return _decide(surface, anchors, count, value, gap)
    early.counts[STACKED] -= 1
    return PAUSED


@kernel
def _copy(source: np.ndarray, target: np.ndarray, size: int) -> None:
    """Copy a box without its bounds, which hold for one span."""
    for row in range(len(source)):
        for i in range(size):
            target[row, i] = source[row, i]
        target[row, size] = -math.inf


@entry
def search_span(
    early: Surface,
    late: Surface,
    anchors: Anchors,
    shelf: np.ndarray,
    times: np.ndarray,
    coefficients: np.ndarray,
    radii: np.ndarray,
    count: int,
    start: float,
    end: float,
    gap: float,
    pause: int,
) -> int:
    """Go on until the count of boxes reaches `pause`. A count of zero starts anew. PROVED leaves the shelf open.

    The surfaces share their tape, stack and counts. The pieces are those that meet the span.
    """
    counts, size = early.counts, len(early.linear_slots)
    if counts[BOXES] == 0:
        usable = load_columns(early, anchors, times, coefficients, radii, count, start, end)
        slot = INPUTS * (radii.shape[1] + (1 - count) * size)
        for side in range(2):
            surface = late if side else early
            usable = usable and load_side(surface, slot, 0.0, gap) and load_side(surface, slot, 2.0 * side - 1, gap)
        if not usable:
            return TOO_LONG
    while counts[STACKED] > 0 or counts[NEXT] < counts[STOP]:
        if counts[BOXES] >= pause or counts[SHELVED] == len(shelf):
            return PAUSED if counts[BOXES] >= pause else FULL
        if counts[STACKED] == 0:
            _copy(shelf[counts[NEXT]], early.stack[0], size)
            counts[NEXT], counts[STACKED] = counts[NEXT] + 1, 1
        counts[BOXES] += 1
        outcome = _examine(early, late, anchors, count, 2 if end > start else 1, gap)
        if outcome == SHELVE:
            counts[STACKED] -= 1
            _copy(early.stack[counts[STACKED]], shelf[counts[SHELVED]], size)
            counts[SHELVED] += 1
        elif outcome != PAUSED:
            return outcome
    return PROVED
