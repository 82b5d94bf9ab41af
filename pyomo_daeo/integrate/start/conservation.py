"""What the dynamics conserve, and whether that settles a state of rest which the rates leave open."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.square_system import SquareSystem
from pyomo_daeo.integrate.start.relaxation import LAST_CHANGE, UNDETERMINED
from pyomo_daeo.integrate.system import System

# The error of a scaled derivative.
ROUNDING = 1e-14
# A sum below this fraction of its terms is zero, as far as a point that is not quite at rest can tell.
CANCELLED = 1e-8
# Numbers below this have lost digits.
UNDERFLOWING = 1e-280
# A state with less than this share in a direction of unit length does not move along it.
NO_SHARE = 1e-4


class Slopes(NamedTuple):
    """Derivatives of the rates, with the algebraic unknowns following. `terms` bounds what cancelled in each."""

    values: np.ndarray
    terms: np.ndarray


def solved(matrix: csc_array, sides: np.ndarray) -> np.ndarray:
    try:
        return splu(csc_array(matrix)).solve(sides) if sides.size else sides
    except RuntimeError:
        raise NoSolution("the algebraic equations are singular") from None


def _unit_rows(matrix: np.ndarray, terms: np.ndarray) -> np.ndarray:
    sums = terms.sum(axis=1, keepdims=True)
    return matrix / np.where(sums > UNDERFLOWING, sums, 1.0)


def _null_space(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """A basis, and the error of its entries. The matrix is scaled to terms of 1, and is no wider than it is high."""
    _, values, vectors = np.linalg.svd(matrix, full_matrices=False)
    is_null = values < UNDETERMINED
    # A singular vector turns by at most the matrix's error over the gap to the other singular values.
    return vectors[is_null].T, (ROUNDING + 10 * values[is_null].max(initial=0)) / values[~is_null].min(initial=1)


class Conservation:
    """The linear algebra of a `path` of points that ends at rest. States go by their index.

    A *law* is a column w with w . f = 0 along the path, so that w . x keeps its initial value.
    """

    def __init__(self, system: System, path: list[np.ndarray]) -> None:
        self.system, self.path, count = system, path, system.differential
        self._equations = SquareSystem(column([system.rhs]), list(range(1, 1 + system.size)), system.place)
        magnitudes = np.abs(path).max(axis=0)
        self.sizes = np.where(magnitudes > 0, magnitudes, 1.0)[1 : 1 + count]
        self.rates = np.array([self._equations.residual(point)[:count] for point in path]).T
        self._terms = np.array([(abs(self._equations.jacobian(point)) @ np.abs(point))[:count] for point in path]).T
        self._terms += np.abs(self.rates)
        terms = (abs(self._equations.jacobian(path[-1])) @ magnitudes)[:count]
        self.is_resting = np.abs(self.rates[:, -1]) <= CANCELLED * terms
        self._first, self._last = (self.slopes(point, np.arange(1, 1 + count)) for point in (path[0], path[-1]))

    def slopes(self, point: np.ndarray, places: np.ndarray) -> Slopes:
        """df/dv - df/dz (dg/dz)^-1 dg/dv, for the entries v at these places."""
        jacobian, count = self._equations.jacobian(point).tocsc(), self.system.differential
        direct, algebraic = jacobian[:, places].toarray(), jacobian[:, 1 + count : 1 + self.system.size]
        follow = solved(algebraic[count:], direct[count:])
        indirect = algebraic[:count]
        return Slopes(direct[:count] - indirect @ follow, np.abs(direct[:count]) + abs(indirect) @ np.abs(follow))

    def laws(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A basis of the laws among these states, and for each the state that it alone weighs, by 1."""
        ends = self._first, self._last
        values = np.hstack([self.rates[:, :-1], *(end.values * self.sizes for end in ends)])[states]
        terms = np.hstack([self._terms[:, :-1], *(end.terms * self.sizes for end in ends)])[states]
        rows = np.where(terms.any(axis=1), terms.max(axis=1), 1.0)[:, None]
        basis, error = _null_space(_unit_rows((values / rows).T, (terms / rows).T))
        laws, count = np.zeros((self.system.differential, basis.shape[1])), basis.shape[1]
        if not count:
            return laws, states[:0]
        pivots = scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1][:count]
        basis = np.linalg.solve(basis[pivots].T, basis.T).T
        laws[states] = np.where(np.abs(basis) > min(error, CANCELLED), basis, 0.0) * rows[pivots].T / rows
        return laws, states[pivots]

    def is_leaking(self, states: np.ndarray) -> bool:
        """Whether the path broke what looks like a law, through a loss too slow to show beside the other rates."""
        weights, places = self.laws(states)[0][states].T, 1 + states
        lost = weights @ (self.path[0][places] - self.path[-1][places])
        return bool((np.abs(lost) > LAST_CHANGE * (np.abs(weights) @ self.sizes[states])).any())

    def stocks(self, core: np.ndarray, counters: np.ndarray) -> np.ndarray:
        """The counters that gain what other states lose, as a product does: a law without negative weights has them.

        One that counts what others gain, such as the heat put in so far, is in no such law.
        """
        from scipy.optimize import linprog

        counters = counters[(self.rates[counters] > CANCELLED * self._terms[counters]).any(axis=1)]
        laws = self.laws(np.concatenate([core, counters]))[0]
        laws, count = _unit_rows(laws, np.abs(laws)), laws.shape[1]
        if not laws[counters].any():
            return counters[:0]
        # Maximise the sum of the counters' weights, each counted up to 1.
        counted = np.eye(len(laws))[:, counters]
        costs, bounds = [0] * count + [-1] * len(counters), [(None, None)] * count + [(0, 1)] * len(counters)
        best = linprog(costs, np.hstack([-laws, counted]), np.zeros(len(laws)), bounds=bounds)
        return counters[best.x[count:] > 0.5] if best.success else counters[:0]

    def _at_rest(self, states: np.ndarray, laws: np.ndarray) -> np.ndarray:
        """The linearised rates and then the laws, in rows of size 1, for relative changes of the states."""
        values, terms = (
            np.vstack([part[states], weights.T])[:, states] * self.sizes[states]
            for part, weights in zip(self._last, (laws, np.abs(laws)), strict=True)
        )
        return _unit_rows(values, terms)

    def undetermined(self, states: np.ndarray, laws: np.ndarray) -> np.ndarray:
        """The states that can move without disturbing the rest or a law."""
        return states[np.abs(_null_space(self._at_rest(states, laws))[0]).max(axis=1, initial=0) > NO_SHARE]

    def balanced(self, states: np.ndarray, laws: np.ndarray) -> np.ndarray:
        """The last point, with the states moved along the states of rest until the laws hold."""
        point, places, weights = self.path[-1].copy(), 1 + states, laws[states].T
        lacking = weights @ (self.path[0][places] - point[places]) / (np.abs(weights) @ self.sizes[states])
        change = np.linalg.lstsq(self._at_rest(states, laws), np.append(np.zeros(len(states)), lacking))[0]
        # A change at the level of rounding could only push a state that has died out below zero.
        point[places] += np.where(np.abs(change) > ROUNDING * np.abs(change).max(), change, 0.0) * self.sizes[states]
        return point

    def upsetting(self, laws: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Whether a change of each of the parameters at these places alters or breaks a law."""
        upsets = np.zeros(len(places), dtype=bool)
        for point in self.path if laws.any() else ():
            values, terms = self.slopes(point, places)
            upsets |= (np.abs(laws.T @ values) > CANCELLED * (np.abs(laws.T) @ terms)).any(axis=0)
        return upsets
