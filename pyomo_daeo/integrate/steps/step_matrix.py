"""The matrices that a step factorises, whose entries are multiples of those of the Jacobian d(f, g)/d(x, z)."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pyomo_daeo.compiled import entry
from pyomo_daeo.compiled.bundle import Bundle, Floats
from pyomo_daeo.numerics.factors import Factors, Pattern

# An equation in small units would lose its own pivot to another, and take on that one's rounding. So a row whose
# largest entry lies between these is scaled to 1. Below the first, that could overflow.
LEAST_ROW, SMALL_ROW = 1e-100, 1e-4
NO_POINTS = np.zeros((0, 0))

Places = Annotated[np.ndarray, np.int64, 1]


@dataclass(frozen=True, eq=False)
class _Recipe(Bundle):
    """Entry k is (fixed[k] + h scaled[k]) times the Jacobians' nonzero source[k]. The states' diagonal comes last."""

    source: Places
    fixed: Floats
    scaled: Floats
    rows: Places
    places: Places
    entries: Floats
    row_scales: Floats


@entry
def _assemble(
    recipe: _Recipe, jacobians: np.ndarray, length: float, diagonal: float, data: np.ndarray, points: np.ndarray
) -> tuple[bool, bool]:
    """Add the entries to the `data`. Tells whether a row was scaled, and whether an unknown is zero at the `points`."""
    scales, is_scaled, has_zero = recipe.row_scales, False, False
    for row in range(len(scales)):
        scales[row] = 0.0
    for k in range(len(recipe.entries)):
        value = diagonal
        if k < len(recipe.source):
            value = (recipe.fixed[k] + length * recipe.scaled[k]) * jacobians[np.uint64(recipe.source[k])]
        recipe.entries[k] = value
        if scales[recipe.rows[k]] < abs(value) < math.inf:
            scales[recipe.rows[k]] = abs(value)
    for row in range(len(scales)):
        scales[row] = 1 / scales[row] if LEAST_ROW < scales[row] < SMALL_ROW else 1.0
        is_scaled |= scales[row] != 1
    for k in range(len(recipe.entries)):
        if abs(recipe.entries[k]) < math.inf:
            data[np.uint64(recipe.places[k])] += scales[recipe.rows[k]] * recipe.entries[k]
    for i in range(len(points)):
        for k in range(1, 1 + len(scales) // len(points)):
            has_zero |= points[i, k] == 0
    return is_scaled, has_zero


class _RowScaled:
    def __init__(self, factors: Factors, scales: np.ndarray) -> None:
        self._factors, self._scales = factors, scales

    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray:
        scales = self._scales if rhs.ndim == 1 else self._scales[:, None]
        return self._factors.solve(scales * rhs) if trans == "N" else scales * self._factors.solve(rhs, trans)


class StepMatrix:
    """A matrix of one or several stages."""

    def __init__(self, pattern: Pattern, source: np.ndarray, fixed: np.ndarray, scaled: np.ndarray) -> None:
        source, places = source.astype(np.int64), pattern.places.astype(np.int64)
        scratch = np.zeros(len(places)), np.zeros(pattern.size)
        self._pattern, self._recipe = pattern, _Recipe(source, fixed, scaled, pattern.rows, places, *scratch)

    def factor(
        self, jacobians: np.ndarray, length: float, diagonal: float, lenient: bool, points: np.ndarray = NO_POINTS
    ) -> Factors | None:
        """If they are for corrections to the stages' `points`, they keep the zeros among the unknowns there."""
        pattern, recipe, data = self._pattern, self._recipe, np.zeros(self._pattern.length)
        is_scaled, has_zero = _assemble(recipe, jacobians.ravel(), length, diagonal, data, points)
        if (factors := pattern.factor_data(data, lenient)) is None:
            return None
        if is_scaled:
            factors = _RowScaled(factors, recipe.row_scales.copy())
        if has_zero:
            unknowns = points[:, 1 : 1 + pattern.size // len(points)]
            return pattern.keeping_zeros(factors, recipe.entries, unknowns.ravel())
        return factors


def newton_matrix(rows: np.ndarray, cols: np.ndarray, size: int, states: int, weights: np.ndarray) -> StepMatrix:
    """For a diagonal of 1, the Jacobian of X_i - h sum_j weights_ij f(W_j) and g(W_i) by the stages W."""
    count, is_rate = len(weights), rows < states
    i, j, k = np.nonzero(np.where(is_rate, weights[:, :, None] != 0, np.eye(count, dtype=bool)[:, :, None]))
    diagonal = (np.arange(count)[:, None] * size + np.arange(states)).ravel()
    pattern = Pattern(np.append(i * size + rows[k], diagonal), np.append(j * size + cols[k], diagonal), count * size)
    return StepMatrix(pattern, j * len(rows) + k, 1.0 - is_rate[k], -weights[i, j] * is_rate[k])


def shifted_matrix(rows: np.ndarray, cols: np.ndarray, size: int, states: int) -> StepMatrix:
    """For a diagonal of d, it is d M - J, where M is the identity on the states."""
    diagonal, count = np.arange(states), len(rows)
    pattern = Pattern(np.concatenate([rows, diagonal]), np.concatenate([cols, diagonal]), size)
    return StepMatrix(pattern, np.arange(count), np.full(count, -1.0), np.zeros(count))
