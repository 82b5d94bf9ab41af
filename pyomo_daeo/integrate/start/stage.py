"""One part of the block-triangular order: plain equations, criteria, or a loop of both."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_daeo.criteria.protocol import Criterion, NoSolution
from pyomo_daeo.graph.buffered import column
from pyomo_daeo.graph.model import Relation, Unknown
from pyomo_daeo.integrate.start.corrector import Corrector
from pyomo_daeo.integrate.structure.matching import listing
from pyomo_daeo.integrate.system import System

# Given a criterion, its view and which of its parameters are free: a view to start from, if it has one.
Proposal = Callable[[Criterion, np.ndarray, np.ndarray], np.ndarray | None]


class Stage:
    """Finds the `plain` unknowns and those of the `criteria`. It `uses` these places of a point."""

    def __init__(
        self, system: System, relations: list[Relation], criteria: list[int], plain: list[Unknown], uses: list[int]
    ) -> None:
        self.system, self.relations, self.criteria, self.plain = system, relations, criteria, plain
        self.plain_places = system.places(column([unknown.symbol for unknown in plain]))
        self.uses = np.array(uses, dtype=int)

    @cached_property
    def corrector(self) -> Corrector:
        residuals = [relation.residual for relation in self.relations]
        return Corrector(self.system, residuals, self.criteria, self.plain_places.tolist())

    def settled(self, point: np.ndarray, fresh: bool) -> np.ndarray:
        """The point with each criterion at its global solution."""
        for index in self.criteria:
            view = self.system.criteria[index].settle(point[self.system.views[index]], fresh)
            point = self.system.with_view(point, index, view)
        return point

    def proposed(
        self,
        point: np.ndarray,
        free: np.ndarray,
        propose: Proposal,
    ) -> np.ndarray | None:
        """The point with the views that the criteria propose, given the `free` places. None if none does."""
        changed, point = False, point.copy()
        for index in self.criteria:
            criterion, view = self.system.criteria[index], self.system.views[index]
            if (proposal := propose(criterion, point[view], np.isin(view[criterion.given], free))) is not None:
                changed, point[view] = True, proposal
        return point if changed else None

    def is_within_bounds(self, point: np.ndarray) -> bool:
        values = zip(self.plain, point[self.plain_places], strict=True)
        return all(unknown.lower <= value <= unknown.upper for unknown, value in values)

    def failure(self) -> NoSolution:
        names = [
            *(relation.name for relation in self.relations),
            *(self.system.criteria[i].name for i in self.criteria),
        ]
        wanted = listing(unknown.name for unknown in self.plain) or "its unknowns"
        return NoSolution(
            f"{listing(names)} could not be solved for {wanted}. There may be no solution, or a singular "
            "one: check the equations, and give these variables values or bounds near the solution"
        )
