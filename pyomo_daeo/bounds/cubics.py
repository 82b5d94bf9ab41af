"""Taylor models of the cubic pieces of a path, and the ranges of expressions along them."""

import numpy as np

from pyomo_daeo.bounds.rounding import EPSILON, INF, down, up
from pyomo_daeo.bounds.taylor_models import OUTWARD, REST, Models, evaluate, reconcile
from pyomo_daeo.compiled import entry, kernel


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
    models: Models, slot: int, coefficients: np.ndarray, radii: np.ndarray, parts: int, ranges: np.ndarray
) -> None:
    """Fill in a `slot`'s range on each piece, from a power of two of its `parts`. The columns are the tape's inputs."""
    for piece in range(len(coefficients)):
        ranges[piece, 0], ranges[piece, 1] = INF, -INF
        for part in range(parts):
            for column in range(radii.shape[1]):
                load_column(models, column, coefficients[piece], column, part / parts, 1 / parts, radii[piece, column])
            evaluate(models, 0, len(models.code))
            is_defined = models.ranges[slot, 0] <= models.ranges[slot, 1]
            ranges[piece, 0] = min(ranges[piece, 0], models.ranges[slot, 0]) if is_defined else -INF
            ranges[piece, 1] = max(ranges[piece, 1], models.ranges[slot, 1]) if is_defined else INF
