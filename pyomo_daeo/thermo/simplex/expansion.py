"""The objective about a point m: F(m + d) = F(m) + slope.d + a remainder, which has a quadratic minorant in a box.

For a term, let A = factors.n and y = (weights.n)/(weights.m). Then K(d) = A - A(m) y is linear in d, and

    a mean S has the remainder       K(d) L(d)/y,                      L_i = weights_i (values_i - S(m))/(weights.m),
    a logarithm has the remainder    K(d) L(d) f(y) + A(m) L(d)^2 h(y),  L_i = weights_i/(weights.m),
    and n_i ln n_i has               d_i^2 h(n_i/m_i)/m_i,

with f = ln(y)/(y - 1) and h = (y ln y - y + 1)/(y - 1)^2. These are identities, and 1/y, f and h all fall with y.
So the range of one linear form is all that a term needs of the box. An interval Hessian loses far more.
"""

import math

import numpy as np

from pyomo_daeo.compiled import kernel
from pyomo_daeo.thermo.simplex.surface import (
    CURVATURE,
    FACTOR,
    FACTOR_SIZE,
    FACTORS,
    HIGH,
    LARGEST,
    LEFT,
    LINEAR,
    LOGS,
    LOW,
    POINT,
    QUADRATIC,
    REACH,
    RIGHT,
    SCALARS,
    SIZES,
    SLOPE,
    SLOPE_SIZE,
    VALUES,
    WEIGHT,
    WEIGHTS,
    Surface,
    relative_rounding,
)

# Within this of y = 1 a series gives h to 1e-13. Outside, cancellation leaves it a relative error below 5e-11.
SERIES_REACH = 1e-4
# That error and those of y and f, with room to spare.
SHAPE_ERROR = 1e-9


@kernel
def entropy_shape(y: float) -> float:
    """Return h(y)."""
    t = y - 1
    return 0.5 - t / 6 + t * t / 12 if abs(t) < SERIES_REACH else (y * math.log(y) - t) / t / t


@kernel
def log_shape(y: float) -> float:
    return 1.0 if y == 1 else math.log(y) / (y - 1)


@kernel
def expand(surface: Surface) -> float:
    """Return F at the POINT, and fill in its SLOPE, the sizes of the slope's terms, and each term's K and L."""
    vectors, size, value = surface.vectors, len(surface.linear_slots), 0.0
    for i in range(size):
        pull = pull_size = 0.0
        for k in range(size):
            part = surface.matrices[QUADRATIC, i, k] * vectors[POINT, k]
            pull, pull_size = pull + part, pull_size + abs(part)
        vectors[LOGS, i] = logarithm = math.log(vectors[POINT, i])
        value += vectors[POINT, i] * (logarithm + vectors[LINEAR, i] + 0.5 * pull)
        vectors[SLOPE, i] = logarithm + 1 + vectors[LINEAR, i] + pull
        vectors[SLOPE_SIZE, i] = abs(logarithm) + 1 + abs(vectors[LINEAR, i]) + pull_size
    for j in range(len(surface.is_mean)):
        value += _expand_term(surface.terms[j], surface.is_mean[j], vectors, size)
    return value


@kernel
def _expand_term(term: np.ndarray, is_mean: bool, vectors: np.ndarray, size: int) -> float:
    factor = factor_size = weight = weighted = 0.0
    for i in range(size):
        part, share = term[FACTORS, i] * vectors[POINT, i], term[WEIGHTS, i] * vectors[POINT, i]
        factor, factor_size = factor + part, factor_size + abs(part)
        weight, weighted = weight + share, weighted + share * term[VALUES, i]
    term[SCALARS, FACTOR], term[SCALARS, FACTOR_SIZE], term[SCALARS, WEIGHT] = factor, factor_size, weight
    level = weighted / weight if is_mean else math.log(weight)
    level_size, spread = (term[SCALARS, LARGEST], 2 * term[SCALARS, LARGEST]) if is_mean else (abs(level) + 1, 1.0)
    for i in range(size):
        share = term[WEIGHTS, i] / weight
        term[LEFT, i] = term[FACTORS, i] - factor * share
        term[RIGHT, i] = share * (term[VALUES, i] - level) if is_mean else share
        vectors[SLOPE, i] += term[FACTORS, i] * level + factor * term[RIGHT, i]
        vectors[SLOPE_SIZE, i] += abs(term[FACTORS, i]) * level_size + factor_size * share * spread
    return factor * level


@kernel
def start_curvature(surface: Surface) -> None:
    for i in range(len(surface.linear_slots)):
        for k in range(i + 1):
            surface.matrices[CURVATURE, i, k] = surface.matrices[QUADRATIC, i, k]


@kernel
def add_curvature(surface: Surface, term: np.ndarray, mixed: float, left: float, right: float) -> None:
    """Add mixed (K L' + L K') + left K K' + right L L' to the lower triangle."""
    curvature = surface.matrices[CURVATURE]
    for i in range(len(surface.linear_slots)):
        of_left = mixed * term[RIGHT, i] + left * term[LEFT, i]
        of_right = mixed * term[LEFT, i] + right * term[RIGHT, i]
        for k in range(i + 1):
            curvature[i, k] += of_left * term[LEFT, k] + of_right * term[RIGHT, k]


@kernel
def point_curvature(surface: Surface) -> None:
    """Put the Hessian at the POINT, without that of n ln n, into the lower triangle of CURVATURE."""
    start_curvature(surface)
    for j in range(len(surface.is_mean)):
        term = surface.terms[j]
        add_curvature(surface, term, 1.0, 0.0, 0.0 if surface.is_mean[j] else term[SCALARS, FACTOR])


@kernel
def weight_range(surface: Surface, term: np.ndarray, box: np.ndarray) -> tuple[float, float]:
    """Enclose weights.n in the box. On the slice it is c + (weights - c sizes).n for any c; the best is a ratio."""
    size, sizes, least, most = len(surface.linear_slots), surface.vectors[SIZES], 0.0, math.inf
    rounding = relative_rounding(surface)
    for k in range(size):
        low = high = ratio = term[WEIGHTS, k] / sizes[k]
        low_size = high_size = ratio
        for i in range(size):
            rest, rest_size = term[WEIGHTS, i] - ratio * sizes[i], ratio * sizes[i] * box[HIGH, i]
            first, second = rest * box[LOW, i], rest * box[HIGH, i]
            low, high = low + min(first, second), high + max(first, second)
            low_size += rest_size + term[WEIGHTS, i] * box[LOW, i]
            high_size += rest_size + term[WEIGHTS, i] * box[HIGH, i]
        least, most = max(least, low - rounding * low_size), min(most, high + rounding * high_size)
    return least, most


@kernel
def box_curvature(surface: Surface, box: np.ndarray) -> float:
    """Fill in a CURVATURE C with remainder >= d'Cd/2 in the box, n ln n aside. Returns the size of its terms."""
    start_curvature(surface)
    total, reach = 0.0, surface.vectors[REACH]
    for i in range(len(surface.linear_slots)):
        for k in range(len(surface.linear_slots)):
            total += abs(surface.matrices[QUADRATIC, i, k]) * reach[i] * reach[k]
    for j in range(len(surface.is_mean)):
        total += _term_curvature(surface, j, box)
    return total


@kernel
def _term_curvature(surface: Surface, j: int, box: np.ndarray) -> float:
    """For c within r of c0, and any t > 0: 2 c K L >= 2 c0 K L - r (t K^2 + L^2/t)."""
    term, vectors = surface.terms[j], surface.vectors
    least, most = weight_range(surface, term, box)
    least, most = least / term[SCALARS, WEIGHT], most / term[SCALARS, WEIGHT]
    if surface.is_mean[j]:
        low, high, square, square_size, spread = 1 / most, 1 / least, 0.0, 0.0, 2 * term[SCALARS, LARGEST]
    else:
        low, high, spread = log_shape(most), log_shape(least), 1.0
        first, second = term[SCALARS, FACTOR] * entropy_shape(least), term[SCALARS, FACTOR] * entropy_shape(most)
        square = 2 * (min(first, second) - SHAPE_ERROR * abs(first))
        square_size = 2 * term[SCALARS, FACTOR_SIZE]  # h <= 1
    left = right = left_size = share = 0.0
    for i in range(len(surface.linear_slots)):
        reach, offset = vectors[REACH, i], 0.0 if surface.is_mean[j] else vectors[SIZES, i]
        left, right = left + abs(term[LEFT, i]) * reach, right + abs(term[RIGHT, i] - offset) * reach
        left_size += abs(term[FACTORS, i]) * reach
        share += term[WEIGHTS, i] * reach / term[SCALARS, WEIGHT]
    left_size, right_size = left_size + term[SCALARS, FACTOR_SIZE] * share, spread * share
    radius = 0.5 * (high - low) + SHAPE_ERROR * high
    balance = (right + 1e-6 * right_size + 1e-100) / (left + 1e-6 * left_size + 1e-100)
    add_curvature(surface, term, 0.5 * (low + high), -radius * balance, square - radius / balance)
    uncertain = radius * (balance * left * left + right_size * right_size / balance)
    return 2 * high * left_size * right_size + square_size * right_size * right_size + uncertain
