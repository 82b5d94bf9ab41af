"""The matrices that a step factorises, whose entries are multiples of those of the Jacobian d(f, g)/d(x, z)."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pyomo_daeo.compiled import entry
from pyomo_daeo.compiled.bundle import Bundle, Floats
from pyomo_daeo.numerics.factors import Factors, Pattern

NO_POINTS = np.zeros((0, 0))

Places = Annotated[np.ndarray, np.int64, 1]


@dataclass(frozen=True, eq=False)
class _Recipe(Bundle):
    """Entry k is (fixed[k] + h scaled[k]) times the Jacobians' nonzero source[k]. The states' diagonal comes last."""

    source: Places
    fixed: Floats
    scaled: Floats
    places: Places
    entries: Floats


@entry
def _assemble(
    recipe: _Recipe,
    jacobians: np.ndarray,
    length: float,
    diagonal: float,
    data: np.ndarray,
    points: np.ndarray,
    size: int,
) -> bool:
    """Add the entries to the `data`. Tells whether one of the `size` unknowns is zero at one of the `points`."""
    for k in range(len(recipe.entries)):
        value = diagonal
        if k < len(recipe.source):
            value = (recipe.fixed[k] + length * recipe.scaled[k]) * jacobians[np.uint64(recipe.source[k])]
        recipe.entries[k] = value
        data[np.uint64(recipe.places[k])] += value if abs(value) < math.inf else 0.0
    has_zero = False
    for i in range(len(points)):
        for k in range(1, 1 + size):
            has_zero |= points[i, k] == 0
    return has_zero


class StepMatrix:
    """A matrix of one or several stages."""

    def __init__(self, pattern: Pattern, source: np.ndarray, fixed: np.ndarray, scaled: np.ndarray) -> None:
        self._pattern, self._entries = pattern, np.zeros(len(pattern.places))
        self._recipe = _Recipe(source.astype(np.int64), fixed, scaled, pattern.places.astype(np.int64), self._entries)

    def factor(
        self, jacobians: np.ndarray, length: float, diagonal: float, lenient: bool, points: np.ndarray = NO_POINTS
    ) -> Factors | None:
        """If they are for corrections to the stages' `points`, they keep the zeros among the unknowns there."""
        pattern, data = self._pattern, np.zeros(self._pattern.length)
        size = pattern.size // (len(points) or 1)
        has_zero = _assemble(self._recipe, jacobians.ravel(), length, diagonal, data, points, size)
        factors = pattern.factor_data(data, lenient)
        if has_zero and factors:
            return pattern.keeping_zeros(factors, self._entries, points[:, 1 : 1 + size].ravel())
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
