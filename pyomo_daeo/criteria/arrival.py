"""Telling a condition that has come to zero from one that only tends to it, and is lost in rounding."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_daeo.criteria.sign_check import TINY
from pyomo_daeo.search.path import Path, interpolate

# A condition is clear of zero beyond this share of its terms.
CLEAR = 1e-11
# Halfway from there, a power of the time that is left, up to the fourth, keeps over this share of its value. An
# exponential that ends in the rounding of the terms keeps at most a hundredth.
HALFWAY = 1 / 32

# Gives a condition, and the sum of its terms.
Measure = Callable[[np.ndarray], tuple[float, float]]


def since_last_flip(path: Path, column: int, truth: float) -> Path:
    """The last pieces in which a column has this `truth`. There may be none."""
    others = np.flatnonzero(path.coefficients[:, 0, column] != truth)
    return path.pieces(others.max(initial=-1) + 1, len(path.coefficients))


def last_clear(path: Path, measure: Measure) -> tuple[float, float] | None:
    """The last start or middle of a piece at which the condition is clear of zero, and its value there."""
    for start, end, piece in zip(path.times[-2::-1], path.times[::-1], path.coefficients[::-1], strict=False):
        for share in (0.0, 0.5):
            value, terms = measure(interpolate(piece, share))
            if abs(value) > CLEAR * terms + TINY:
                return start + share * (end - start), value
    return None


def rate_of_arrival(path: Path, measure: Measure, has_terms: bool) -> float:
    """The mean rate of a condition that is zero at the path's end, since it was last clear of zero.

    It is 0 for one that has only tended to zero. That takes terms, in whose rounding it can be lost.
    """
    if (found := last_clear(path, measure)) is None:
        return 0.0
    (time, value), length = found, path.times[-1] - found[0]
    # Steps take an exponential into its rounding by degrees. A long one's polynomial says little of what is inside.
    took_one_step = path.times[-1] - path.times[path.piece_at(math.nextafter(time, math.inf)) + 1] <= HALFWAY * length
    is_abrupt = took_one_step or abs(measure(path.at(time + length / 2))[0]) > HALFWAY * abs(value)
    return float(-value / length) if is_abrupt or not has_terms else 0.0
