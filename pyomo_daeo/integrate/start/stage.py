"""Solving one part of the block-triangular order, with or without good guesses."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.graph.buffered import column
from pyomo_daeo.graph.model import Relation, Unknown
from pyomo_daeo.integrate.square_system import SquareSystem
from pyomo_daeo.integrate.structure.matching import listing
from pyomo_daeo.integrate.system import System

# Values to start from, in turn, for a variable without a guess or with a bad one.
GUESSES = (1.0, 0.1, 300.0, -1.0, 10.0, 1e-3, 1e5, 0.0, -100.0)
MAX_MODE_CHANGES = 12


def starting_value(unknown: Unknown, value: float) -> float:
    low, high = unknown.lower, unknown.upper
    if low < value < high:
        return value
    if math.isfinite(high - low):
        return low + (high - low) * (0.5 + 0.45 * math.sin(value - 1))
    return low + abs(value) * max(abs(low), 1) if math.isfinite(low) else high - abs(value) * max(abs(high), 1)


class Stage:
    """One part of the block-triangular order: plain equations, criteria, or a loop of both."""

    def __init__(
        self,
        system: System,
        relations: list[Relation],
        criteria: list[int],
        plain: list[Unknown],
        uses: list[int],
    ) -> None:
        self.system, self.relations, self.criteria, self.plain = system, relations, criteria, plain
        self.plain_places = system.places(column([unknown.symbol for unknown in plain]))
        self.uses = np.array(uses, dtype=int)

    @cached_property
    def equations(self) -> SquareSystem:
        system = self.system
        criteria = [system.criteria[index] for index in self.criteria]
        residuals = column([*(relation.residual for relation in self.relations), *(c.equations for c in criteria)])
        own = system.places(column([criterion.unknowns for criterion in criteria]))
        return SquareSystem(residuals, [*self.plain_places.tolist(), *own.tolist()], system.place)

    def solve(self, point: np.ndarray, fresh: bool, held: int | None) -> np.ndarray:
        """Solve for the part's unknowns. The criterion `held` has just switched, and keeps its mode."""
        if not self.plain and len(self.criteria) == 1:
            return self._newton(point) if self.criteria == [held] else self._settle(point, fresh, None)
        outside, reason = None, None
        for attempt, start in enumerate(self._starts(point, fresh) if held not in self.criteria else [point]):
            try:
                solution = self._iterate(start, fresh or attempt > 0, held)
            except NoSolution as failure:
                reason = reason or failure
                continue
            values = zip(self.plain, solution[self.plain_places], strict=True)
            if not fresh or all(unknown.lower <= value <= unknown.upper for unknown, value in values):
                return solution
            outside = solution if outside is None else outside
        if outside is None:
            raise reason or self._failure()
        return outside

    def _starts(self, point: np.ndarray, fresh: bool) -> Iterator[np.ndarray]:
        yield point
        # Unequal values break the symmetry that makes a Jacobian singular.
        tilt = 1 + 0.1 * np.sin(np.arange(len(self.plain)))
        for keep_guesses in (True, False) if fresh and any(u.guess is not None for u in self.plain) else (False,):
            for value in GUESSES if not keep_guesses or any(u.guess is None for u in self.plain) else ():
                start = point.copy()
                start[self.plain_places] = [
                    unknown.guess
                    if keep_guesses and unknown.guess is not None
                    else starting_value(unknown, value * factor)
                    for unknown, factor in zip(self.plain, tilt, strict=True)
                ]
                yield start

    def _settle(self, point: np.ndarray, fresh: bool, held: int | None) -> np.ndarray:
        system = self.system
        for index in self.criteria:
            if index != held:
                view = system.criteria[index].settle(point[system.views[index]], fresh)
                point = system.with_view(point, index, view)
        return point

    def _newton(self, point: np.ndarray) -> np.ndarray:
        solution = self.equations.solve(point)
        if solution is None:
            raise self._failure()
        return solution

    def _iterate(self, point: np.ndarray, fresh: bool, held: int | None) -> np.ndarray:
        """Alternate between the criteria's global solutions and Newton's method, until the two agree."""
        system = self.system
        point = self._settle(point, fresh, held) if fresh else point
        for _ in range(MAX_MODE_CHANGES):
            solution = self._newton(point)
            point = self._settle(solution, False, held)
            views = ((system.criteria[index], system.views[index]) for index in self.criteria)
            if not any(criterion.changes(solution[view], point[view]) for criterion, view in views):
                return solution
        raise self._failure()

    def _failure(self) -> NoSolution:
        names = [
            *(relation.name for relation in self.relations),
            *(self.system.criteria[i].name for i in self.criteria),
        ]
        wanted = listing(unknown.name for unknown in self.plain) or "its unknowns"
        return NoSolution(
            f"{listing(names)} could not be solved for {wanted}. There may be no solution, or a singular "
            "one: check the equations, and give these variables values or bounds near the solution"
        )
