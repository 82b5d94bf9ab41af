"""Solving algebraic equations for some entries of a point."""

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Buffered, column
from pyomo_daeo.numerics.factors import Factors, Pattern

MAX_ITERATIONS = 100
MAX_HALVINGS = 30
# A residual this small, beside the sizes of its terms, is rounding.
ROUNDING = 1e-15


class SquareSystem:
    """A square system in the `unknowns`, which are places in a point. `place` maps symbols' keys to places."""

    def __init__(self, residuals: ca.SX, unknowns: list[int], place: dict[int, int]) -> None:
        used = ca.symvar(residuals)
        self.unknowns = np.array(unknowns, dtype=int)
        self._used = np.array([place[symbol.element_hash()] for symbol in used], dtype=int)
        jacobian = ca.jacobian(residuals, column(used))
        self._evaluate = Buffered(column(used), [ca.densify(residuals), jacobian])
        self._rows, self._cols = (np.array(indices, dtype=int) for indices in jacobian.sparsity().get_triplet())
        col_of = {unknown: col for col, unknown in enumerate(unknowns)}
        cols = np.array([col_of.get(index, -1) for index in self._used.tolist()], dtype=int)[self._cols]
        self._square = np.flatnonzero(cols >= 0)
        self._pattern = Pattern(self._rows[self._square], cols[self._square], len(unknowns))

    def residual(self, point: np.ndarray) -> np.ndarray:
        return self._evaluate(point[self._used])[0]

    def factor(self, point: np.ndarray) -> Factors | None:
        return self._pattern.factor(self._evaluate(point[self._used])[1][self._square])

    def _terms(self) -> np.ndarray:
        """The size of each equation's terms, at the last point."""
        residual, entries = self._evaluate.results
        sizes = np.abs(entries * self._evaluate.argument[self._cols])
        return np.bincount(self._rows, np.where(sizes < np.inf, sizes, 0.0), len(residual))

    def _misfit(self, point: np.ndarray) -> float:
        """The largest residual, as a fraction of its terms."""
        return float((np.abs(self.residual(point)) / (self._terms() + 1e-300)).max(initial=0.0))

    def magnification(self, point: np.ndarray) -> np.ndarray | None:
        """How far each entry of the point moves, per relative error of the equations. None if singular."""
        if (factors := self.factor(point)) is None:
            return None
        response = np.zeros(len(point))
        response[self.unknowns] = self._response(factors)
        return response

    def _response(self, factors: Factors) -> np.ndarray:
        return np.abs(factors.solve(self._terms() * np.cos(np.arange(len(self.unknowns)) ** 2)))

    def solve(self, point: np.ndarray) -> np.ndarray | None:
        """Newton's method from `point`, damped so that its corrections shrink. None if it fails."""
        point = point.copy()
        for _ in range(MAX_ITERATIONS):
            misfit = self._misfit(point)
            if misfit <= ROUNDING:
                return point
            start, entries = point[self.unknowns], self._evaluate.results[1][self._square]
            factors = self._pattern.factor(entries)
            if factors is None or np.isnan(misfit):
                return None
            factors = self._pattern.keeping_zeros(factors, entries, start)
            step = factors.solve(self._evaluate.results[0].copy())
            # Pivoting spreads the rounding of the largest step to unknowns that should be zero.
            scale = np.maximum(np.abs(start), np.abs(step)) + 1e-3 * np.abs(step).max() + 1e-300
            # An unknown that is a difference of large terms, like a new phase's amount, takes their scale.
            scale = np.fmax(scale, 1e-3 * self._response(factors))
            size = np.abs(step / scale).max()
            if size <= 1e-12 or misfit <= 1e-13:
                point[self.unknowns] = start - step
                return point
            if not self._damp(point, start, step, scale, factors):
                point[self.unknowns] = start
                return point if min(size, misfit) < 1e-9 else None
        return None

    def _damp(
        self, point: np.ndarray, start: np.ndarray, step: np.ndarray, scale: np.ndarray, factors: Factors
    ) -> bool:
        size, length = np.linalg.norm(step / scale), 1.0
        for _ in range(MAX_HALVINGS):
            point[self.unknowns] = start - length * step
            if np.linalg.norm(factors.solve(self.residual(point).copy()) / scale) <= (1 - 0.1 * length) * size:
                return True
            # An unknown that is almost zero has no scale of its own, so the residuals get a say too.
            if length == 1 and self._misfit(point) < 1e-4:
                misfit = self._misfit(point)
                point[self.unknowns] = start
                if misfit < 0.5 * self._misfit(point):
                    point[self.unknowns] = start - step
                    return True
            length *= 0.5
        return False
