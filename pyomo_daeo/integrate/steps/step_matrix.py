"""The matrices that a step factorises, whose entries are multiples of those of the Jacobian d(f, g)/d(x, z)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from numba import types

from pyomo_daeo.compiled import kernel, routine
from pyomo_daeo.compiled.bundle import Bundle, Floats, bundle_type
from pyomo_daeo.integrate.steps.split_factors import Eigenbasis, SplitFactors
from pyomo_daeo.numerics.factors import Factors, Pattern
from pyomo_daeo.numerics.fixed_pivots import FixedPivotFactors
from pyomo_daeo.numerics.small_factors import eliminate, is_small, substitute

# An equation in small units would lose its own pivot to another, and take on that one's rounding. So a row whose
# largest entry lies between these is scaled to 1. Below the first, that could overflow.
LEAST_ROW, SMALL_ROW = 1e-100, 1e-4
# What a row's entries use, unless it is the column of one unknown that is zero: nothing, some other, or several zeros.
NOTHING, NOT_ZERO, SEVERAL = -1, -2, -3

Places = Annotated[np.ndarray, np.int64, 1]


@dataclass(frozen=True, eq=False)
class Recipe(Bundle):
    """Entry k is (fixed[k] + h scaled[k]) times the Jacobians' nonzero source[k]. The states' diagonal comes last.

    A small matrix has room for its factors, in `data` and `pivots`. For each row it also has what that `uses`,
    and for each column the place of its unknown among the stages' points, as a stage and an index.
    """

    source: Places
    fixed: Floats
    scaled: Floats
    rows: Places
    cols: Places
    places: Places
    entries: Floats
    row_scales: Floats
    data: Floats
    pivots: Places
    spare: Places
    uses: Places
    stages: Places
    indices: Places


_RECIPE, _REAL, _VECTOR = bundle_type(Recipe), types.float64, types.float64[::1]


@routine(types.boolean(_RECIPE, _VECTOR, _REAL, _REAL, _VECTOR))
def _assemble(recipe: Recipe, jacobians: np.ndarray, length: float, diagonal: float, data: np.ndarray) -> bool:
    """Write the entries into the `data`, which starts as zeros. Tells whether a row was scaled."""
    scales, entries, is_scaled = recipe.row_scales, recipe.entries, False
    for row in range(len(scales)):
        scales[row] = 0.0
    for k in range(len(entries)):
        value = diagonal
        if k < len(recipe.source):
            value = (recipe.fixed[k] + length * recipe.scaled[k]) * jacobians[np.uint64(recipe.source[k])]
        entries[k] = value
        if abs(value) < math.inf:
            scales[recipe.rows[k]] = max(scales[recipe.rows[k]], abs(value))
            data[np.uint64(recipe.places[k])] += value
    for row in range(len(scales)):
        is_small = (scales[row] > LEAST_ROW) & (scales[row] < SMALL_ROW)
        scales[row], is_scaled = 1 / scales[row] if is_small else 1.0, is_scaled | is_small
    for k in range(len(data) if is_scaled else 0):
        data[k] = 0.0
    for k in range(len(entries) if is_scaled else 0):
        if abs(entries[k]) < math.inf:
            data[np.uint64(recipe.places[k])] += scales[recipe.rows[k]] * entries[k]
    return is_scaled


@routine(types.boolean(_RECIPE, _VECTOR, _REAL, _REAL, types.float64[:, ::1]))
def factor_if_small(recipe: Recipe, jacobians: np.ndarray, length: float, diagonal: float, points: np.ndarray) -> bool:
    """Write a small matrix's lenient factors. False for any other, or if zeros among the `points` are hard to keep."""
    if not len(recipe.pivots):
        return False
    for k in range(len(recipe.data)):
        recipe.data[k] = 0.0
    _assemble(recipe, jacobians, length, diagonal, recipe.data)
    if not _find_zeros(recipe, points):
        return False
    eliminate(recipe.data, recipe.pivots, recipe.spare)
    return True


@kernel
def _find_zeros(recipe: Recipe, points: np.ndarray) -> bool:
    """Note the equations of one unknown that is zero, as an absent phase's amount. False if one has several alone."""
    uses, is_simple = recipe.uses, True
    for row in range(len(uses)):
        uses[row] = NOTHING
    for k in range(len(recipe.entries)):
        row, col = recipe.rows[k], recipe.cols[k]
        if recipe.entries[k] != 0 and uses[row] != NOT_ZERO and uses[row] != col:
            is_zero = points[recipe.stages[col], recipe.indices[col]] == 0
            uses[row] = NOT_ZERO if not is_zero else col if uses[row] == NOTHING else SEVERAL
    for row in range(len(uses)):
        is_simple &= uses[row] != SEVERAL
    return is_simple


@kernel
def solve_small(recipe: Recipe, vector: np.ndarray) -> None:
    """Solve in place, with the factors from `factor_if_small`. An equation of one zero that holds keeps it zero."""
    count = 0
    for k in range(len(vector)):
        recipe.spare[count] = recipe.uses[k]
        count += (recipe.uses[k] >= 0) & (vector[k] == 0)
        vector[k] *= recipe.row_scales[k]
    substitute(recipe.data, recipe.pivots, vector)
    for k in range(count):
        vector[recipe.spare[k]] = 0.0


class _RowScaled:
    def __init__(self, factors: Factors, scales: np.ndarray) -> None:
        self._factors, self._scales = factors, scales

    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray:
        scales = self._scales if rhs.ndim == 1 else self._scales[:, None]
        return self._factors.solve(scales * rhs) if trans == "N" else scales * self._factors.solve(rhs, trans)


class _Stacked:
    """Factors that take a column for each of three stages, for a vector that has one stage after another."""

    def __init__(self, factors: Factors) -> None:
        self._factors = factors

    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray:
        return self._factors.solve(rhs.reshape(3, -1).T, trans).T.ravel()


class StepMatrix:
    """A matrix of one or several stages, with this number of `unknowns` in each."""

    def __init__(
        self, pattern: Pattern, unknowns: int, source: np.ndarray, fixed: np.ndarray, scaled: np.ndarray
    ) -> None:
        source, places = source.astype(np.int64), pattern.places.astype(np.int64)
        room = pattern.size if is_small(pattern.size, len(places)) else 0
        pivots, spare, uses = np.zeros((3, room), np.int64)
        scratch = np.zeros(len(places)), np.zeros(pattern.size), np.zeros(room * room), pivots, spare, uses
        stages, indices = np.divmod(np.arange(room, dtype=np.int64), max(unknowns, 1))
        self.recipe = Recipe(source, fixed, scaled, pattern.rows, pattern.cols, places, *scratch, stages, 1 + indices)
        self.pattern = pattern

    def factor(
        self, jacobians: np.ndarray, length: float, diagonal: float, lenient: bool, unknowns: np.ndarray | None = None
    ) -> Factors | None:
        """If they are for corrections to the `unknowns`, they keep the zeros among those."""
        pattern, recipe, data = self.pattern, self.recipe, np.zeros(self.pattern.length)
        is_scaled = _assemble(recipe, jacobians.ravel(), length, diagonal, data)
        if (factors := pattern.factor_data(data, lenient)) is None:
            return None
        if is_scaled:
            factors = _RowScaled(factors, recipe.row_scales.copy())
        return factors if unknowns is None else pattern.keeping_zeros(factors, recipe.entries, unknowns.ravel())

    @cached_property
    def _masses(self) -> np.ndarray:
        """The entries of the states' diagonal, as data."""
        return np.bincount(self.recipe.places[len(self.recipe.source) :], minlength=self.pattern.length) * 1.0

    def split(
        self, jacobian: np.ndarray, basis: Eigenbasis, length: float, unknowns: np.ndarray
    ) -> tuple[Factors, Factors] | None:
        """Of a sparse `shifted_matrix`: the `SplitFactors` for corrections to the `unknowns`, and their real part."""
        pattern, recipe, data = self.pattern, self.recipe, np.zeros(self.pattern.length)
        is_scaled = _assemble(recipe, jacobian, 0.0, basis.real / length, data)
        scales, masses, states = recipe.row_scales.copy(), self._masses, len(recipe.places) - len(recipe.source)
        if is_scaled:
            masses = np.bincount(recipe.places[len(recipe.source) :], scales[:states], pattern.length)
        split = SplitFactors(basis, length, scales, states)
        plan = next((plan for plan in pattern.pivots_for(data) if split.eliminate(plan, data, masses)), None)
        if plan is None:
            return None
        real: Factors = FixedPivotFactors(plan, split.reals)
        real = _RowScaled(real, scales) if is_scaled else real
        keeping = pattern.keeping_zeros(split, recipe.entries, unknowns)
        return _Stacked(keeping), real if keeping is split else pattern.keeping_zeros(real, recipe.entries, unknowns)


def newton_matrix(rows: np.ndarray, cols: np.ndarray, size: int, states: int, weights: np.ndarray) -> StepMatrix:
    """For a diagonal of 1, the Jacobian of X_i - h sum_j weights_ij f(W_j) and g(W_i) by the stages W."""
    count, is_rate = len(weights), rows < states
    i, j, k = np.nonzero(np.where(is_rate, weights[:, :, None] != 0, np.eye(count, dtype=bool)[:, :, None]))
    diagonal = (np.arange(count)[:, None] * size + np.arange(states)).ravel()
    pattern = Pattern(np.append(i * size + rows[k], diagonal), np.append(j * size + cols[k], diagonal), count * size)
    return StepMatrix(pattern, size, j * len(rows) + k, 1.0 - is_rate[k], -weights[i, j] * is_rate[k])


def shifted_matrix(rows: np.ndarray, cols: np.ndarray, size: int, states: int) -> StepMatrix:
    """For a diagonal of d, it is d M - J, where M is the identity on the states."""
    diagonal, count = np.arange(states), len(rows)
    pattern = Pattern(np.concatenate([rows, diagonal]), np.concatenate([cols, diagonal]), size)
    return StepMatrix(pattern, size, np.arange(count), np.full(count, -1.0), np.zeros(count))
