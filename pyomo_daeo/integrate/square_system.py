"""Solving algebraic equations for some entries of a point."""

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.forms import derived_from
from pyomo_daeo.graph.listing import Listing
from pyomo_daeo.graph.symbols import column, dense, triplets
from pyomo_daeo.numerics.factors import Factors, Pattern
from pyomo_daeo.numerics.newton import Solve, newton

MAX_ITERATIONS = 100
MAX_HALVINGS = 30
# A residual this small, beside the sizes of its terms, is rounding.
ROUNDING = 1e-15
# After a relative step or a residual this small, one more full step reaches rounding.
LAST_STEP, LAST_MISFIT = 1e-12, 1e-13
# Where no part of a step helps, a relative step or residual below this means that only rounding is left.
STALLED = 1e-9
# A step is measured against each unknown's size, but at least this share of the largest step and of the unknown's
# response to its terms. Pivoting spreads the rounding of the largest step to unknowns that should be zero, and one
# that is a difference of large terms, like a new phase's amount, has their rounding.
LEAST_SCALE = 1e-3
# Below this relative residual, a full step that halves it is taken whatever the next correction is. An unknown that
# is almost zero has no scale of its own, so corrections alone would mislead.
NEARLY_SOLVED = 1e-4

# A sparse Jacobian takes about so many times the instructions of its equations.
JACOBIAN_GROWTH = 5


def _linearised(residuals: ca.SX, used: ca.SX) -> tuple[ca.Function, np.ndarray, np.ndarray]:
    """The function with its Jacobian, and that one's rows and columns. Equations of one form share them."""
    shared = derived_from(Listing([residuals], used), _linearised, growth=JACOBIAN_GROWTH)
    if not shared:
        jacobian = ca.jacobian(residuals, used)
        shared[_linearised] = ca.Function("linearised", [used], [dense(residuals), jacobian]), *triplets(jacobian)
    return shared[_linearised]


class SquareSystem:
    """A square system in the `unknowns`, which are places in a point. `place` maps symbols' keys to places."""

    def __init__(self, residuals: ca.SX, unknowns: list[int], place: dict[int, int]) -> None:
        used = ca.symvar(residuals)
        self.unknowns = np.array(unknowns, dtype=int)
        self._used = np.array([place[symbol.element_hash()] for symbol in used], dtype=int)
        function, self._rows, self._cols = _linearised(residuals, column(used))
        self._evaluate = Buffered.of(function)
        col_of = {unknown: col for col, unknown in enumerate(unknowns)}
        cols = np.array([col_of.get(index, -1) for index in self._used.tolist()], dtype=int)[self._cols]
        self._square = np.flatnonzero(cols >= 0)
        self._pattern = Pattern(self._rows[self._square], cols[self._square], len(unknowns))

    def residual(self, point: np.ndarray) -> np.ndarray:
        return self._evaluate(point[self._used])[0].copy()

    def factor(self, point: np.ndarray) -> Factors | None:
        return self._pattern.factor(self._evaluate(point[self._used])[1][self._square])

    def jacobian(self, point: np.ndarray) -> csr_array:
        """The derivatives by every entry of the point. One that is not finite counts as zero."""
        residual, entries = self._evaluate(point[self._used])
        places = self._rows, self._used[self._cols]
        return csr_array((np.where(np.isfinite(entries), entries, 0.0), places), shape=(len(residual), len(point)))

    def _terms(self) -> np.ndarray:
        """The size of each equation's terms, at the last point."""
        residual, entries = self._evaluate.results
        sizes = np.abs(entries * self._evaluate.argument[self._cols])
        return np.bincount(self._rows, np.where(sizes < np.inf, sizes, 0.0), len(residual))

    def _misfit(self) -> float:
        """The largest residual at the last point, as a fraction of its terms."""
        return float((np.abs(self._evaluate.results[0]) / (self._terms() + 1e-300)).max(initial=0.0))

    def magnification(self, point: np.ndarray) -> np.ndarray | None:
        """How far each entry of the point moves, per relative error of the equations. None if singular."""
        if (factors := self.factor(point)) is None:
            return None
        response = np.zeros(len(point))
        response[self.unknowns] = self._response(factors)
        return response

    def _response(self, factors: Factors) -> np.ndarray:
        """How far the unknowns move if each equation is off by its terms, with uneven signs that do not cancel."""
        return np.abs(factors.solve(self._terms() * np.cos(np.arange(len(self.unknowns)) ** 2)))

    def predict(self, point: np.ndarray) -> np.ndarray | None:
        """Where a full step of Newton's method leads."""
        factors = self.factor(point)
        return None if factors is None else self._moved(point, factors.solve(self._evaluate.results[0].copy()))

    def solve(self, point: np.ndarray, budget: int = MAX_ITERATIONS) -> np.ndarray | None:
        """Newton's method from `point`, damped so that its corrections shrink. None if it fails."""
        misfit = size = np.inf
        factors: Factors

        def is_solved(*_: np.ndarray) -> bool | None:
            nonlocal misfit
            misfit = self._misfit()
            return None if misfit > ROUNDING else misfit <= ROUNDING

        def factorise(point: np.ndarray) -> Solve | None:
            nonlocal factors
            entries = self._evaluate.results[1][self._square]
            if (found := self._pattern.factor(entries)) is None:
                return None
            factors = self._pattern.keeping_zeros(found, entries, point[self.unknowns])
            return factors.solve

        def is_last(*_: np.ndarray) -> bool | None:
            return size <= LAST_STEP or misfit <= LAST_MISFIT or None

        def damp(point: np.ndarray, step: np.ndarray) -> np.ndarray | None:
            nonlocal size
            scale = np.maximum(np.abs(point[self.unknowns]), np.abs(step)) + LEAST_SCALE * np.abs(step).max() + 1e-300
            scale = np.fmax(scale, LEAST_SCALE * self._response(factors))
            size = np.abs(step / scale).max()
            if is_last():
                return self._moved(point, step)
            moved = self._damped(point, step, scale, factors, misfit)
            size = 0.0 if moved is None and min(size, misfit) < STALLED else size
            return point if not size else moved

        point, solved = newton(
            point.copy(),
            self.residual,
            factorise,
            budget,
            test_residual=is_solved,
            damp=damp,
            test_step=is_last,
        )
        return point if solved else None

    def _moved(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        point = point.copy()
        point[self.unknowns] -= step
        return point

    def _damped(
        self, point: np.ndarray, step: np.ndarray, scale: np.ndarray, factors: Factors, misfit: float
    ) -> np.ndarray | None:
        """The point after the longest of the halved steps that shrinks the next correction, by the same factors."""
        size = np.linalg.norm(step / scale)
        for length in 0.5 ** np.arange(MAX_HALVINGS):
            moved = self._moved(point, length * step)
            if np.linalg.norm(factors.solve(self.residual(moved)) / scale) <= (1 - 0.1 * length) * size:
                return moved
            if length == 1 and self._misfit() < min(NEARLY_SOLVED, 0.5 * misfit):
                return moved
        return None
