"""Telling a condition that has come to zero from one that only tends to it, and is lost in rounding."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_daeo.criteria.sign_check import TINY
from pyomo_daeo.search.path import Path

# A condition is clear of zero beyond this share of its terms.
CLEAR = 1e-11
# Halfway from there, a power of the time that is left, up to the fourth, keeps over this share of its value. An
# exponential that ends in the rounding of the terms keeps at most a hundredth.
HALFWAY = 1 / 32


def rate_of_arrival(path: Path, measure: Callable[[np.ndarray], tuple[float, float]], has_terms: bool) -> float:
    """The mean rate of a condition that is zero at the path's end, since it was last clear of zero.

    It is 0 for one that has only tended to zero. That takes terms, in whose rounding it can be lost. `measure` gives
    the condition and the sum of its terms.
    """
    for time, view in zip(path.times[-2::-1], path.coefficients[::-1, 0], strict=True):
        value, terms = measure(view)
        if abs(value) > CLEAR * terms + TINY:
            length = path.times[-1] - time
            is_abrupt = abs(measure(path.at(time + length / 2))[0]) > HALFWAY * abs(value)
            return float(-value / length) if is_abrupt or not has_terms or length < 64 * math.ulp(time) else 0.0
    return 0.0
