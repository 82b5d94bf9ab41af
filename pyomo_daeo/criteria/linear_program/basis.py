"""A basis: its solution and its reduced costs, as linear functions of the drivers.

Both come from sparse factors, refined in extended precision, and what is mere noise is set to zero. Nothing rests on
that: `misfit` and `cost_errors` bound the residuals of the numbers that come out, whatever their origin.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from pyomo_daeo.criteria.linear_program.program import Forms, LinearProgram
from pyomo_daeo.criteria.linear_program.tolerances import CEILING, EPS, LEVEL, NOISE

# A column is basic, or it is held at a bound, or at zero between its bounds.
BASIC, AT_LOWER, AT_UPPER, AT_ZERO = range(4)
REFINEMENTS = 2
# So many edges are worked out at once.
EDGE_BATCH = 256
PRECISE_EPS = float(np.finfo(np.longdouble).eps)


class Singular(Exception):
    """The basic columns depend on each other."""


class Room(NamedTuple):
    """For each finite bound of a basic column: the weights of the drivers in sign (z - bound) >= 0."""

    columns: np.ndarray
    signs: np.ndarray
    weights: np.ndarray


class Pricing(NamedTuple):
    """Multipliers and reduced costs, with a column for each cost vector."""

    multipliers: np.ndarray
    reduced: np.ndarray


class Basis:
    def __init__(self, program: LinearProgram, status: np.ndarray) -> None:
        self.program, self.status, self.basic = program, status, np.flatnonzero(status == BASIC)
        movable = program.bounds[0] < program.bounds[1]
        self.may_rise = movable & ((status == AT_LOWER) | (status == AT_ZERO))
        self.may_fall = movable & ((status == AT_UPPER) | (status == AT_ZERO))
        self._square = Forms.of(program.matrix[:, self.basic])
        self._transposed = self._square.transposed()
        # Whether the edges that were priced keep to the constraints.
        self.has_true_edges = True
        try:
            # Networks have long rows, such as the balance of ATP. As columns they are ordered last, and cause no fill.
            self._factors = splu(self._transposed.plain.tocsc(), relax=1, panel_size=1) if len(self.basic) else None
        except (RuntimeError, ValueError):
            raise Singular from None

    def _solve(self, rhs: np.ndarray, sizes: np.ndarray, transposed: bool) -> tuple[np.ndarray, np.ndarray]:
        """The solution, and two samples of its change if the matrix and the terms of `rhs` are off by NOISE."""
        if self._factors is None or not rhs.size:
            return rhs, np.zeros((2, *rhs.shape))
        (_, matrix, magnitudes), trans = (self._transposed, "N") if transposed else (self._square, "T")
        solution = self._factors.solve(rhs.astype(float), trans).astype(np.longdouble)
        for _ in range(REFINEMENTS):
            solution += self._factors.solve((rhs - matrix @ solution).astype(float), trans)
        magnitude = np.abs(solution).astype(float)
        terms = NOISE * (sizes + magnitudes @ magnitude)
        noise = np.array([self._factors.solve(shake * terms, trans) for shake in _shakes(len(rhs))])
        # Pivoting spreads the last correction's rounding to entries that have no terms at all.
        solution[magnitude <= np.abs(noise).max(axis=0) + NOISE**2 * magnitude.max(axis=0)] = 0
        return solution, noise

    @cached_property
    def _solution(self) -> tuple[np.ndarray, np.ndarray]:
        program, status = self.program, self.status
        solution, noise = np.zeros(program.costs.shape[1:], np.longdouble), np.zeros(len(status))
        solution[:, 0] = held = np.select([status == AT_LOWER, status == AT_UPPER], list(program.bounds))
        used = program.supplied
        rhs, sizes = program.supply[:, used].astype(np.longdouble), np.abs(program.supply[:, used])
        rhs[:, 0] -= program.rows.precise @ solution[:, 0]
        sizes[:, 0] += program.rows.magnitudes @ np.abs(held)
        solution[np.ix_(self.basic, used)], samples = self._solve(rhs, sizes, False)
        noise[self.basic] = np.abs(samples[:, :, 0]).max(axis=0)
        return solution, noise

    @cached_property
    def solution(self) -> np.ndarray:
        """The weights of the drivers in each column."""
        return self._solution[0].astype(float)

    @cached_property
    def room(self) -> Room:
        (solution, noise), bounds = self._solution, self.program.bounds
        sides, columns = np.nonzero(np.isfinite(bounds) & (self.status == BASIC))
        weights, signs, bound = solution[columns], 1.0 - 2 * sides, bounds[sides, columns]
        weights[:, 0] -= bound
        # A column that is on its bound but for rounding is on it.
        weights[np.abs(weights[:, 0]) <= np.minimum(noise[columns], 1e3 * NOISE * np.abs(bound)), 0] = 0
        return Room(columns, signs, signs[:, None] * weights.astype(float))

    def response(self, entering: int) -> np.ndarray:
        """How each column changes as a column that is held rises by one."""
        rhs, change = self.program.matrix[:, [entering]].toarray(), np.zeros(len(self.status))
        change[self.basic], change[entering] = -self._solve(rhs, np.abs(rhs), False)[0][:, 0], 1.0
        return change

    def price(self, costs: np.ndarray) -> Pricing:
        return self._by_multipliers(costs)[0]

    def _by_multipliers(self, costs: np.ndarray) -> tuple[Pricing, np.ndarray]:
        """The pricing, and the noise below which a reduced cost was set to zero."""
        program = self.program
        multipliers, samples = self._solve(costs[self.basic], np.abs(costs[self.basic]), True)
        reduced = (costs - program.columns.precise @ multipliers).astype(float)
        noise = np.maximum(*(np.abs(program.columns.plain @ sample) for sample in samples))
        noise = np.maximum(noise, NOISE * self._cost_terms(costs, multipliers))
        reduced[np.abs(reduced) <= noise] = 0
        reduced[self.basic] = 0
        return Pricing(multipliers, reduced), noise

    def _drowned(self, costs: np.ndarray, pricing: Pricing, noise: np.ndarray) -> np.ndarray:
        """Flags the reduced costs whose noise may hide a price, as where a penalty is in the multipliers and cancels.

        It may if it is not far below the least cost, or the least term of that column or of one that moves with it.
        """
        matrix, sizes = self.program.columns.magnitudes, np.abs(pricing.multipliers.astype(float))
        least = np.tile([np.abs(each[each != 0]).min() for each in costs.T], (len(costs), 1))
        filled = np.flatnonzero(np.diff(matrix.indptr))
        for own, size in zip(least.T, np.where(sizes > 0, sizes, np.inf).T, strict=True):
            terms = matrix.data * size[matrix.indices]
            own[filled] = np.minimum(own[filled], np.minimum.reduceat(terms, matrix.indptr[filled]))
        hides = noise > CEILING * least
        is_small = (CEILING * np.abs(pricing.reduced) < noise) & (self.may_rise | self.may_fall)[:, None]
        if (in_basis := hides.any(axis=1) & (self.status == BASIC)).any():
            moves_one = self.price(in_basis[:, None] * _shakes(len(in_basis))[0]).reduced != 0
            hides |= moves_one & hides[self.basic].any(axis=0)
        return is_small & hides

    def _edges(self, entering: np.ndarray) -> np.ndarray:
        """The `response` to each of these columns. What it takes for noise is put back where a row needs it."""
        rows, edges = self.program.rows, np.zeros((len(self.status), len(entering)), np.longdouble)
        edges[entering, np.arange(len(entering))] = 1
        for rounds_left in reversed(range(REFINEMENTS + 2)):
            misfit, terms = rows.precise @ edges, rows.magnitudes @ np.abs(edges).astype(float)
            misfit[np.abs(misfit) <= LEVEL * terms] = 0
            if not (rounds_left and misfit.any()):
                break
            edges[self.basic] -= self._solve(misfit, np.abs(misfit).astype(float), False)[0]
        self.has_true_edges &= not misfit.any()
        return edges

    def _cost_terms(self, costs: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        return np.abs(costs) + self.program.columns.magnitudes @ np.abs(multipliers).astype(float)

    @cached_property
    def _priced(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Pricing]:
        """The pairs of an objective and a driver that have costs, those costs, and their pricing."""
        levels, drivers = np.nonzero(self.program.costs.any(axis=1))
        costs = self.program.costs[levels, :, drivers].T
        pricing, noise = self._by_multipliers(costs)
        is_drowned = self._drowned(costs, pricing, noise)
        doubtful = np.flatnonzero(is_drowned.any(axis=1))
        for start in range(0, len(doubtful), EDGE_BATCH):
            # Along an edge, only the costs of the columns that move count, and only their rounding is noise.
            edges = self._edges(columns := doubtful[start : start + EDGE_BATCH]).T
            reduced = edges @ costs
            reduced[np.abs(reduced) <= NOISE * (np.abs(edges) @ np.abs(costs))] = 0
            pricing.reduced[columns] = np.where(is_drowned[columns], reduced, pricing.reduced[columns])
        return levels, drivers, costs, pricing

    def _by_level(self, values: np.ndarray) -> np.ndarray:
        levels, _, drivers = self.program.costs.shape
        spread = np.zeros((levels, len(values), drivers))
        spread[self._priced[0], :, self._priced[1]] = values.T
        return spread

    @cached_property
    def reduced(self) -> np.ndarray:
        """The weights of the drivers in the reduced costs, by objective and column."""
        return self._by_level(self._priced[3].reduced)

    @property
    def multipliers(self) -> np.ndarray:
        return self._by_level(self._priced[3].multipliers)

    def misfit(self) -> tuple[np.ndarray, np.ndarray]:
        """A bound on |supply - matrix solution|, and the size of its terms."""
        program = self.program
        terms = np.abs(program.supply) + program.rows.magnitudes @ np.abs(self.solution)
        lengths = np.bincount(program.matrix.indices, minlength=len(terms))
        return _bound(program.supply - program.rows.precise @ self.solution, terms, lengths), terms

    def cost_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """A bound on |costs - matrix' multipliers - reduced|, and the size of its terms."""
        program, (_, _, costs, (multipliers, reduced)) = self.program, self._priced
        terms = self._cost_terms(costs, multipliers)
        errors = _bound(costs - program.columns.precise @ multipliers - reduced, terms, np.diff(program.matrix.indptr))
        return self._by_level(errors), self._by_level(terms)

    def pivoted(self, entering: int, leaving: int, side: int) -> "Basis":
        """The basis in which `leaving` is held at a `side`. A column that is both moves to its other bound."""
        status = self.status.copy()
        status[entering] = BASIC
        status[leaving] = side
        return Basis(self.program, status)


@lru_cache(maxsize=16)
def _shakes(size: int) -> np.ndarray:
    """Two columns of numbers without a pattern, each of a magnitude from 1/2 to 1."""
    waves = np.sin(np.arange(1, 2 * size + 1) ** 2.0).reshape(2, -1, 1)
    return (waves + np.sign(waves)) / 2


def _bound(residuals: np.ndarray, terms: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Each residual is a sum of `lengths` products and two more terms, so it has that many roundings at most."""
    return (np.abs(residuals).astype(float) + PRECISE_EPS * (lengths[:, None] + 3) * terms) * (1 + 4 * EPS)
