"""The data of a search: a potential in the form of `models.terms`, and scratch arrays.

Its objective is F(n) = sum n_i ln n_i + linear.n + n'(quadratic)n/2 + the other terms, on the *slice* sizes.n = 1.
The plane and the gap are in `linear`, so that F >= 0 is the claim.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pyomo_daeo.bounds.interval import EMPTY, enclose
from pyomo_daeo.bounds.rounding import EPSILON
from pyomo_daeo.compiled import kernel
from pyomo_daeo.compiled.bundle import Bundle, FloatMatrices, FloatMatrix

# The tape's groups of outputs.
FIXED, AT_PACKING, OVER_PACKINGS = range(3)
# The rows of a box. After the amounts they hold its two packings, and a lower bound of F at each.
# The first row ends in a bound of F's second derivative in the packing.
LOW, HIGH, FIRST_POINT, SECOND_POINT = range(4)
# The rows of `Surface.vectors`.
SIZES, LINEAR, SLACK, POINT, LOGS, SLOPE, SLOPE_SIZE, REACH, ENTROPY, SWAY, SCORE, MOVED, START = range(13)
# Along a path, for each mole: how far F may be above its bound, and how much of that is owed to the path's radii.
DOUBT, BLUR, VECTORS = range(13, 16)
# The rows of each of `Surface.terms`. LEFT and RIGHT are the two linear forms of its remainder.
FACTORS, WEIGHTS, VALUES, LEFT, RIGHT, SCALARS = range(6)
# The entries of SCALARS: the largest |value|, and at the POINT factors.n, |factors|.n and weights.n.
LARGEST, FACTOR, FACTOR_SIZE, WEIGHT = range(4)
# The entries of `Surface.matrices`.
QUADRATIC, CURVATURE, SYSTEM = range(3)
# The entries of `Surface.counts`.
BOXES, STACKED = range(2)

# The constants of `Terms` are computed in floats from those of the model's potential, a few operations each.
CONSTANT_ERROR = 16 * EPSILON
# Weights outside this range could overflow or underflow in products of a few of their ratios.
WEIGHT_RANGE = 1e50


@dataclass(frozen=True, eq=False)
class Surface(Bundle):
    """The tape takes (mu, T, P, packing). The fields that end in `slots` say where it leaves its results."""

    code: Annotated[np.ndarray, np.int32, 2]
    sections: Annotated[np.ndarray, np.int32, 3]
    intervals: FloatMatrix
    range_slots: Annotated[np.ndarray, np.int32, 1]  # the least and the most packing
    term_slots: Annotated[np.ndarray, np.int32, 3]  # each term's weights and values
    linear_slots: Annotated[np.ndarray, np.int32, 1]
    quadratic_slots: Annotated[np.ndarray, np.int32, 2]
    bend_slots: Annotated[np.ndarray, np.int32, 1]
    is_mean: Annotated[np.ndarray, bool, 1]
    terms: FloatMatrices
    vectors: FloatMatrix
    matrices: FloatMatrices
    stack: FloatMatrices
    counts: Annotated[np.ndarray, np.int64, 1]


@kernel
def relative_rounding(surface: Surface) -> float:
    """Bound the rounding error of any result here, over the sum of its terms' sizes.

    The longest chain has two sums over the components, one over the terms, a logarithm and a dozen operations.
    Each operation adds half of EPSILON, a logarithm 8 EPSILON, and a product has the errors of both its factors.
    """
    return (4 * len(surface.linear_slots) + len(surface.is_mean) + 24) * EPSILON


@kernel
def _run(surface: Surface, group: int, varying: int) -> bool:
    first, last = surface.sections[group, varying, 0], surface.sections[group, varying, 1]
    return first == last or enclose(surface.code, first, last, surface.intervals) != EMPTY


@kernel
def load_plane(surface: Surface) -> bool:
    """Run the tape as far as it is free of the packing, and fill in the terms. False if they are out of range."""
    usable = True
    for group in range(3):
        usable &= _run(surface, group, 0)
    return load_terms(surface) and usable


@kernel
def load_terms(surface: Surface) -> bool:
    """Fill in the terms from the tape's results. False if they are out of range."""
    usable = True
    for i in range(len(surface.linear_slots)):
        surface.vectors[SLACK, i] = 0.0
    for j in range(len(surface.is_mean)):
        usable &= _load_term(surface, j)
    return usable


@kernel
def _load_term(surface: Surface, j: int) -> bool:
    """Take a float for each enclosure. The term then errs by at most SLACK.n.

    Weights that are off by the fraction e move the logarithm by e, and the mean by 2 e max|value|. If all are too low,
    they shift at most e/4 of the whole weight, and so move the mean by a quarter of that.
    """
    term, size = surface.terms[j], len(surface.linear_slots)
    usable, fraction, offset, largest, logarithm = True, 0.0, 0.0, 0.0, 0.0
    for i in range(size):
        weight, value = surface.intervals[surface.term_slots[j, 0, i]], surface.intervals[surface.term_slots[j, 1, i]]
        term[WEIGHTS, i], term[VALUES, i] = weight[0], value[0]
        usable &= (weight[0] > 1 / WEIGHT_RANGE) & (weight[1] < WEIGHT_RANGE) & (value[1] - value[0] < math.inf)
        fraction, offset = max(fraction, (weight[1] - weight[0]) / weight[0]), max(offset, value[1] - value[0])
        largest = max(largest, abs(value[0]))
        if not surface.is_mean[j]:
            logarithm = max(logarithm, abs(math.log(weight[0] / surface.vectors[SIZES, i])))
    term[SCALARS, LARGEST] = largest
    mean_error = offset + (0.5 * fraction + 3 * CONSTANT_ERROR) * largest
    error = mean_error if surface.is_mean[j] else fraction + CONSTANT_ERROR * (1 + logarithm)
    error *= 1 + relative_rounding(surface)
    for i in range(size):
        surface.vectors[SLACK, i] += abs(term[FACTORS, i]) * error
    return usable


@kernel
def _set_packings(surface: Surface, low: float, high: float) -> None:
    slot = len(surface.linear_slots) + 2
    surface.intervals[slot, 0], surface.intervals[slot, 1] = low, high


@kernel
def load_packing(surface: Surface, packing: float, gap: float) -> bool:
    _set_packings(surface, packing, packing)
    return _run(surface, AT_PACKING, 1) and load_polynomial(surface, gap)


@kernel
def load_polynomial(surface: Surface, gap: float) -> bool:
    """Fill in the linear and the quadratic part. As n >= 0, the lower ends of their enclosures can only lower F."""
    total = 0.0
    for i in range(len(surface.linear_slots)):
        surface.vectors[LINEAR, i] = surface.intervals[surface.linear_slots[i], 0] + gap  # its rounding counts as F's
        total += abs(surface.vectors[LINEAR, i])
        for k in range(len(surface.linear_slots)):
            surface.matrices[QUADRATIC, i, k] = surface.intervals[surface.quadratic_slots[i, k], 0]
            total += abs(surface.matrices[QUADRATIC, i, k])
    return total < math.inf


@kernel
def packing_bend(surface: Surface, low: float, high: float) -> float:
    """Bound from above the second derivative of F in the packing, for all compositions."""
    _set_packings(surface, low, high)
    if not (_run(surface, AT_PACKING, 1) and _run(surface, OVER_PACKINGS, 1)):
        return math.inf
    return surface.intervals[surface.bend_slots[0], 1]
