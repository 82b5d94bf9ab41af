"""Taylor models of the cubic pieces of a path, and the ranges of expressions along them."""

import numpy as np

from pyomo_daeo.bounds.interval import enclose
from pyomo_daeo.bounds.machine import floor
from pyomo_daeo.bounds.rounding import EPSILON, INF, down, up
from pyomo_daeo.bounds.taylor_models import OUTWARD, REST, Models, evaluate, reconcile
from pyomo_daeo.compiled import entry, kernel

# The search for a lower bound gives up on a piece after so many evaluations, or at this fraction of it.
MAX_EVALUATIONS, FINEST = 64, 2.0**-24


@kernel
def load_column(
    models: Models, slot: int, piece: np.ndarray, column: int, first: float, width: float, radius: float
) -> None:
    """Model a column of a piece of a `Path` from the fraction `first` on, both a multiple of a power of two."""
    start, end, a, b = piece[0, column], piece[1, column], piece[2, column], piece[3, column]
    terms, half, s = models.terms, 0.5 * width, first + 0.5 * width
    size = abs(end - start) + abs(a) + abs(b)
    for k in range(REST):
        terms[slot, k] = 0.0
    c0 = terms[slot, 0] = start + s * (end - start + (1 - s) * (a + s * b))
    c1 = terms[slot, 1] = half * (end - start + a * (1 - 2 * s) + b * s * (2 - 3 * s))
    c2 = terms[slot, 2] = half * half * (b - a - 3 * b * s)
    c3 = terms[slot, 3] = -half * half * half * b
    rest = terms[slot, REST] = (radius + (0.0 if size == 0 else EPSILON * (8 * size + abs(c0)))) * OUTWARD
    # The cubic stays between its four Bernstein coefficients.
    outer, inner = abs(c1 + c3), abs(c1 / 3 - c3)
    lo, hi = min(c2 - outer, -c2 / 3 - inner), max(c2 + outer, -c2 / 3 + inner)
    rest += 8 * EPSILON * size
    models.ranges[slot, 0] = c0 if rest == 0 else down(c0 + (lo - rest * OUTWARD))
    models.ranges[slot, 1] = c0 if rest == 0 else up(c0 + (hi + rest * OUTWARD))
    reconcile(models, slot)


@entry
def enclose_along(
    models: Models,
    slot: int,
    columns: np.ndarray,
    coefficients: np.ndarray,
    radii: np.ndarray,
    widest: float,
    level: float,
    ranges: np.ndarray,
) -> bool:
    """Fill in a `slot`'s range on each piece, from parts of it. The `columns` are the tape's inputs.

    A part is a power of two, up to the `widest`, and is halved while its range reaches below the `level`. Returns
    whether all are above that; the first piece that is not ends the work.
    """
    for piece in range(len(coefficients)):
        ranges[piece, 0], ranges[piece, 1] = INF, -INF
        first, width, evaluations = 0.0, widest, 0
        while first < 1:
            if width < FINEST or evaluations == MAX_EVALUATIONS:
                return False
            is_finite, evaluations = True, evaluations + 1
            for k in range(len(columns)):
                load_column(models, k, coefficients[piece], columns[k], first, width, radii[piece, columns[k]])
                is_finite &= models.terms[k, REST] < INF
            # Plain intervals cost a fifth of the models, and mostly clear a level.
            enclose(models.code, 0, len(models.code), models.ranges)
            if not models.ranges[slot, 0] >= level > -INF:
                evaluate(models, 0, len(models.code))
            lo, hi = models.ranges[slot, 0], models.ranges[slot, 1]
            lo, hi = (lo, hi) if lo <= hi and (is_finite or level == -INF) else (-INF, INF)
            if lo >= level:
                ranges[piece, 0], ranges[piece, 1] = min(ranges[piece, 0], lo), max(ranges[piece, 1], hi)
                first += width
                width *= 2.0 if width < widest and floor(0.5 * first / width) == 0.5 * first / width else 1.0
            elif hi < level:
                return False
            else:
                width *= 0.5
    return True
