"""Solving equations together with the criteria in their loop, from nearby or from afar.

A criterion's parameters need not fix its mode, as T and P do not while water boils. So the modes are revised
from the solutions of the whole loop. From afar, the model's own equations G are deformed from G = G(start) to
G = 0 while the criteria stay at their global solutions.
"""

from functools import cache

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.graph.buffered import column, entry_keys
from pyomo_daeo.integrate.square_system import SquareSystem
from pyomo_daeo.integrate.system import System

MAX_STRIDES = 150
SHORTEST_STRIDE = 1e-7
# An unknown that magnifies relative errors of the equations by this much is not determined by them.
SINGULAR = 1e11


class Corrector:
    """The `relations` and `criteria` (by index), as equations for the `plain` places and the criteria's."""

    def __init__(self, system: System, relations: list[ca.SX], criteria: list[int], plain: list[int]) -> None:
        self.system, self.plain = system, plain
        self.criteria = {index: system.criteria[index] for index in criteria}
        # Why a criterion last had no solution.
        self.reason: NoSolution | None = None
        # A point is extended by the values that the relations are held at.
        levels, self._length = ca.SX.sym("level", len(relations)), system.symbols.numel()
        place = system.place | {key: self._length + row for row, key in enumerate(entry_keys(levels))}
        residuals = column([column(relations) - levels, *(c.equations for c in self.criteria.values())])
        own = system.places(column([criterion.unknowns for criterion in self.criteria.values()]))
        self.equations = SquareSystem(residuals, [*plain, *own.tolist()], place)
        self._zeros = np.zeros(len(relations))

    def follow(self, point: np.ndarray) -> np.ndarray | None:
        """Deform the relations from their values at a point at which the criteria are settled."""
        start = self.equations.residual(np.append(point, self._zeros))[: len(self._zeros)]
        remaining = stride = 1.0
        for _ in range(MAX_STRIDES if np.isfinite(start).all() else 0):
            stride = min(stride, remaining)
            # Short strides may mean that a better mode was overlooked, and that this mode is about to fold.
            thorough = stride == remaining or stride < remaining / 50
            solution = self.correct(point, None, (remaining - stride) * start, thorough)
            if solution is None:
                stride /= 4
                if stride < SHORTEST_STRIDE * remaining:
                    break
            elif stride == remaining:
                return solution
            else:
                point, remaining, stride = solution, remaining - stride, 2 * stride
        return None

    def correct(
        self, point: np.ndarray, held: int | None, levels: np.ndarray | None = None, thorough: bool = True
    ) -> np.ndarray | None:
        """Alternate Newton's method with changes of mode, but for that of `held`. None if it fails."""
        levels = self._zeros if levels is None else levels
        candidates, seen = [point], list[np.ndarray]()
        for _ in range(4 + 6 * len(self.criteria)):
            solutions = (self._newton(candidate, levels, held) for candidate in candidates)
            if (solution := next((each for each in solutions if each is not None), None)) is None:
                return None
            try:
                candidates = self._revisions(solution, held, thorough)
            except NoSolution as reason:
                self.reason = reason
                return None
            if not candidates:
                return solution
            if any(np.allclose(solution, earlier, 1e-6, 1e-12) for earlier in seen):
                return None
            seen.append(solution)
        return None

    def _newton(self, point: np.ndarray, levels: np.ndarray, held: int | None) -> np.ndarray | None:
        """The solution in the point's modes, if the criteria admit it."""
        if (solution := self.equations.solve(np.append(point, levels))) is None:
            return None
        magnification = cache(lambda: self.equations.magnification(solution))
        for index, criterion in self.criteria.items():
            view = self.system.views[index]
            if (sizes := criterion.sizes(solution[view])) is not None:
                response = magnification()
                if response is None or not (response[view[criterion.own]] < SINGULAR * sizes).all():
                    return None
            if not criterion.admits(solution[view], strictly=index == held):
                return None
        return solution[: self._length]

    def _revisions(self, point: np.ndarray, held: int | None, thorough: bool) -> list[np.ndarray]:
        """Points to try instead, with one criterion in another mode. Searches come last."""
        for search in (False, True)[: 1 + thorough]:
            for index, criterion in self.criteria.items():
                if index != held and (revised := criterion.revisions(point[self.system.views[index]], search)):
                    return [self.system.with_view(point, index, each) for each in revised]
        return []
