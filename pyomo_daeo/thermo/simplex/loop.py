"""Branch and bound over boxes of amounts on the slice, and for a cubic over intervals of the packing.

At fixed amounts, F is at most bend (p - p1)(p2 - p)/2 below its chord between the packings p1 and p2. So bounds
F1, F2 >= 0 at those two show F >= 0 between them, if sqrt(F1) + sqrt(F2) >= (p2 - p1) sqrt(bend/2).
"""

import math

import numpy as np

from pyomo_daeo.compiled import entry, kernel
from pyomo_daeo.thermo.simplex.bound import lower_bound, value_error
from pyomo_daeo.thermo.simplex.descent import descend
from pyomo_daeo.thermo.simplex.surface import (
    BOXES,
    FIRST_POINT,
    HIGH,
    LOW,
    POINT,
    SCORE,
    SECOND_POINT,
    SIZES,
    STACKED,
    Surface,
    load_packing,
    load_plane,
    packing_bend,
    relative_rounding,
)

PROVED, LOWER, UNDECIDED, PAUSED = range(4)

# The share of a bound's height that is kept for the packing.
FOR_PACKING = 0.5
# A wider interval of packings is split before the amounts, if it would have to be anyway.
WIDE_PACKINGS = 1.0
# A narrower one keeps the bend of the interval that it was cut from.
NARROW_PACKINGS = 0.02
# No interval is split that is narrower than this share of its upper end, or whose upper end is below the square.
NARROWEST = 1e-13


@kernel
def tighten(surface: Surface, box: np.ndarray) -> None:
    """Cut off what the slice does not reach."""
    sizes, size = surface.vectors[SIZES], len(surface.linear_slots)
    least = most = 0.0
    for i in range(size):
        least, most = least + sizes[i] * box[LOW, i], most + sizes[i] * box[HIGH, i]
    error = relative_rounding(surface) * (1 + most)
    for i in range(size):
        low, high = box[LOW, i], box[HIGH, i]
        box[LOW, i] = max(low, high - (max(most - 1, 0.0) + error) / sizes[i])
        box[HIGH, i] = min(high, low + (max(1 - least, 0.0) + error) / sizes[i])


@kernel
def _split(surface: Surface, axis: int, cut: float) -> bool:
    """Replace the top box by its parts on either side of the cut. False if there is no room."""
    top = surface.counts[STACKED]
    if top == len(surface.stack):
        return False
    box, copy = surface.stack[top - 1], surface.stack[top]
    for row in range(len(box)):
        for i in range(len(box[row])):
            copy[row, i] = box[row, i]
    box[HIGH, axis] = copy[LOW, axis] = cut
    surface.counts[STACKED] += 1
    return True


@kernel
def split_amount(surface: Surface, box: np.ndarray, needed: float) -> bool:
    """Split the axis of the highest score. A bound below the `needed` one is dropped, so that each part tries anew."""
    size, axis, scores = len(surface.linear_slots), 0, surface.vectors[SCORE]
    for i in range(size):
        axis = i if scores[i] > scores[axis] else axis
    for row in range(FIRST_POINT, SECOND_POINT + 1):
        box[row, size] = box[row, size] if box[row, size] >= needed else -math.inf
    low, high = box[LOW, axis], box[HIGH, axis]
    cut = 0.4 * (low + high) + 0.2 * surface.vectors[POINT, axis]
    return low < cut < high and high - low > NARROWEST * high > NARROWEST**3 and _split(surface, axis, cut)


@kernel
def _split_packing(surface: Surface, box: np.ndarray) -> bool:
    size = len(surface.linear_slots)
    low, high = box[LOW, size], box[HIGH, size]
    if not (high - low > NARROWEST * (1 + abs(high)) and _split(surface, size, 0.5 * (low + high))):
        return False
    upper = surface.stack[surface.counts[STACKED] - 1]
    for i in range(size):
        box[SECOND_POINT, i] = upper[FIRST_POINT, i] = 0.5 * (box[FIRST_POINT, i] + box[SECOND_POINT, i])
    box[SECOND_POINT, size] = upper[FIRST_POINT, size] = -math.inf
    return True


@kernel
def _examine(surface: Surface, gap: float) -> int:
    """Discard or split the top box and return PAUSED, or end the search."""
    box, size = surface.stack[surface.counts[STACKED] - 1], len(surface.linear_slots)
    tighten(surface, box)
    width, needed, roots = box[HIGH, size] - box[LOW, size], 0.0, 0.0
    if width > 0:
        if width > NARROW_PACKINGS or box[LOW, size + 1] == math.inf:
            box[LOW, size + 1] = max(packing_bend(surface, box[LOW, size], box[HIGH, size]), 0.0)
        needed = box[LOW, size + 1] * width * width / 8 * (1 + relative_rounding(surface))
    ends = 2 if width > 0 else 1  # that still lack a bound
    for end in range(ends):
        row, packing = box[FIRST_POINT + end], box[LOW + end, size]
        if not row[size] >= 0:
            if not load_packing(surface, packing, gap):
                return UNDECIDED
            value = descend(surface, box, row)
            if value < -2 * value_error(surface):
                surface.vectors[POINT, size] = packing
                return LOWER
            row[size] = lower_bound(surface, box, value, FOR_PACKING if width > 0 else 0.0)
            if not row[size] >= 0 and width > WIDE_PACKINGS and needed > value:
                break
            if not row[size] >= 0:
                return PAUSED if split_amount(surface, box, needed) else UNDECIDED
        roots, ends = roots + math.sqrt(row[size]), ends - 1
    if ends == 0 and roots >= 2 * math.sqrt(needed):
        surface.counts[STACKED] -= 1
        return PAUSED
    return PAUSED if _split_packing(surface, box) else UNDECIDED


@kernel
def _begin(surface: Surface, mu: np.ndarray, T: float, P: float) -> bool:
    """Load the plane, and stack one box that holds the whole slice."""
    size, box, total = len(surface.linear_slots), surface.stack[0], 0.0
    for i in range(size + 2):
        surface.intervals[i, 0] = surface.intervals[i, 1] = given = mu[i] if i < size else T if i == size else P
        total += abs(given)
    if not (total < math.inf and load_plane(surface)):
        return False
    for i in range(size):
        box[LOW, i], box[HIGH, i] = 0.0, (1 + relative_rounding(surface)) / surface.vectors[SIZES, i]
        box[FIRST_POINT, i] = box[SECOND_POINT, i] = box[HIGH, i] / size
    for end in range(2):
        box[LOW + end, size] = surface.intervals[surface.range_slots[end], end]
        box[FIRST_POINT + end, size] = -math.inf
    box[LOW, size + 1], surface.counts[STACKED] = math.inf, 1
    return box[HIGH, size] - box[LOW, size] < math.inf


@entry
def search(surface: Surface, mu: np.ndarray, T: float, P: float, gap: float, pause: int) -> int:
    """Go on until the count of boxes reaches `pause`. A count of zero starts anew. LOWER leaves its POINT."""
    if surface.counts[BOXES] == 0 and not _begin(surface, mu, T, P):
        return UNDECIDED
    while surface.counts[STACKED] > 0:
        if surface.counts[BOXES] >= pause:
            return PAUSED
        surface.counts[BOXES] += 1
        outcome = _examine(surface, gap)
        if outcome != PAUSED:
            return outcome
    return PROVED
