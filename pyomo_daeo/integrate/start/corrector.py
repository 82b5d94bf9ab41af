"""Solving equations together with the criteria in their loop, from nearby or from afar.

A criterion's parameters need not fix its mode, as T and P do not while water boils. So the modes are revised
from the solutions of the whole loop. From afar, the model's own equations G are deformed from G = G(start) to
G = 0 while the criteria stay at their global solutions.
"""

from functools import cache

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.integrate.square_system import MAX_ITERATIONS, SquareSystem
from pyomo_daeo.integrate.start.excerpt import Excerpt

MAX_STRIDES = 150
SHORTEST_STRIDE = 1e-7
# An unknown that magnifies relative errors of the equations by this much is not determined by them.
SINGULAR = 1e11

Holdups = dict[int, ca.SX]
"""By a relation's row: the quantity whose rate of change it is."""


class Corrector:
    """Solves G = level + pace * holdup. The `terms` of a call are each relation's level, and then the pace."""

    def __init__(self, excerpt: Excerpt, holdups: Holdups) -> None:
        self.excerpt, self.criteria, self.views = excerpt, excerpt.criteria, excerpt.views
        # Why a criterion last had no solution.
        self.reason: NoSolution | None = None
        self._length, count = len(excerpt.places), len(excerpt.relations)
        terms = ca.SX.sym("term", count + 1)
        place = excerpt.place | {key: self._length + row for row, key in enumerate(entry_keys(terms))}
        rows = [column([relation.residual for relation in excerpt.relations]) - terms[:count]] if count else []
        if holdups:
            rows[0] -= terms[count] * column([holdups.get(row, 0.0) for row in range(count)])
        residuals = column([*rows, *(criterion.equations for criterion in self.criteria.values())])
        own = [place for index, c in self.criteria.items() for place in self.views[index][c.own].tolist()]
        self.equations = SquareSystem(residuals, [*excerpt.plain_places.tolist(), *own], place)
        self._zeros = np.zeros(count + 1)

    def extended(self, point: np.ndarray) -> np.ndarray:
        """The point at which `equations` are G = 0 itself."""
        return np.append(point, self._zeros)

    def follow(self, point: np.ndarray) -> np.ndarray | None:
        """Deform the relations from their values at a point at which the criteria are settled."""
        start = np.append(self.equations.residual(self.extended(point))[: len(self._zeros) - 1], 0)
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
        self,
        point: np.ndarray,
        held: int | None,
        terms: np.ndarray | None = None,
        thorough: bool = True,
        budget: int = MAX_ITERATIONS,
    ) -> np.ndarray | None:
        """Alternate Newton's method with changes of mode, but for that of `held`. None if it fails."""
        terms = self._zeros if terms is None else terms
        candidates, seen = [point], list[np.ndarray]()
        for _ in range(4 + 6 * len(self.criteria)):
            solutions = (self._solve(candidate, terms, held, budget) for candidate in candidates)
            if (solution := next((each for each in solutions if each is not None), None)) is None:
                return None
            try:
                candidates = self.revisions(solution, held, thorough)
            except NoSolution as reason:
                self.reason = reason
                return None
            if not candidates:
                return solution
            if any(np.allclose(solution, earlier, 1e-6, 1e-12) for earlier in seen):
                return None
            seen.append(solution)
        return None

    def _solve(self, point: np.ndarray, terms: np.ndarray, held: int | None, budget: int) -> np.ndarray | None:
        """The solution in the point's modes, if the criteria admit it.

        A branch such as (level - weir)^1.5 is undefined past its end, so Newton's method cannot get there to see
        that it has ended. It is then left by where the first step points.
        """
        start = np.append(point, terms)
        solution = self.equations.solve(start, budget)
        if solution is None and (ended := self._branches_ahead(start, held)):
            solution = self.equations.solve(self.excerpt.with_views(start, ended), budget)
        return solution[: self._length] if solution is not None and self._is_admitted(solution, held) else None

    def _branches_ahead(self, start: np.ndarray, held: int | None) -> dict[int, np.ndarray]:
        branches = [index for index, c in self.criteria.items() if index != held and not c.unknowns.numel()]
        if not branches or (ahead := self.equations.predict(start)) is None or not np.isfinite(ahead).all():
            return {}
        try:
            return {index: revised[0] for index, revised in self._revised(branches, ahead, False).items()}
        except NoSolution:
            return {}

    def _is_admitted(self, solution: np.ndarray, held: int | None) -> bool:
        magnification = cache(lambda: self.equations.magnification(solution))
        for index, criterion in self.criteria.items():
            view = self.views[index]
            if (sizes := criterion.sizes(solution[view])) is not None:
                response = magnification()
                if response is None or not (response[view[criterion.own]] < SINGULAR * sizes).all():
                    return False
            if not criterion.admits(solution[view], strictly=index == held):
                return False
        return True

    def revisions(self, point: np.ndarray, held: int | None, thorough: bool) -> list[np.ndarray]:
        """Points to try instead: with every criterion that objects in another mode, then with the first alone."""
        free = [index for index in self.criteria if index != held]
        for search in (False, True)[: 1 + thorough]:
            if revised := self._revised(free, point, search):
                first = next(iter(revised))
                together = [{index: views[0] for index, views in revised.items()}] * (len(revised) > 1)
                choices = [*together, *({first: view} for view in revised[first])]
                return [self.excerpt.with_views(point, views) for views in choices]
        return []

    def _revised(self, indices: list[int], point: np.ndarray, search: bool) -> dict[int, list[np.ndarray]]:
        found = ((index, self.criteria[index].revisions(point[self.views[index]], search)) for index in indices)
        return {index: views for index, views in found if views}
