"""One part of the block-triangular order: plain equations, criteria, or a loop of both."""

from collections.abc import Callable
from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import Criterion, NoSolution
from pyomo_daeo.errors import listing
from pyomo_daeo.integrate.start.corrector import Corrector, Holdups
from pyomo_daeo.integrate.start.excerpt import Excerpt

# Given a criterion, its view and which of its parameters are free: a view to start from, if it has one.
Proposal = Callable[[Criterion, np.ndarray, np.ndarray], np.ndarray | None]
# A solution may miss a bound by this fraction of the largest unknown, or of 1, through rounding.
ON_BOUND = 1e-8


class Stage(Excerpt):
    """Equations that are solved together. Its points are excerpts."""

    @cached_property
    def holdups(self) -> Holdups:
        """The states whose rates are among the relations."""
        found = ((row, self.system.state_with_rate(r.residual)) for row, r in enumerate(self.relations))
        return {row: state.symbol for row, state in found if state is not None and self.finds(state.symbol)}

    def finds(self, symbol: ca.SX) -> bool:
        return (place := self.place.get(symbol.element_hash())) is not None and not self.given[place]

    @cached_property
    def corrector(self) -> Corrector:
        return Corrector(self, self.holdups)

    def settled(self, point: np.ndarray, fresh: bool, indices: list[int] | None = None) -> np.ndarray:
        """The point with each criterion, or those of the `indices`, at its global solution."""
        for index in self.criteria if indices is None else indices:
            point = self.with_views(point, {index: self.criteria[index].settle(point[self.views[index]], fresh)})
        return point

    def proposed(self, point: np.ndarray, free: np.ndarray, propose: Proposal) -> np.ndarray | None:
        """The point with the views that the criteria propose, given the `free` places. None if none does."""
        changed, point = False, point.copy()
        for index, criterion in self.criteria.items():
            view = self.views[index]
            if (proposal := propose(criterion, point[view], np.isin(view[criterion.given], free))) is not None:
                changed, point[view] = True, proposal
        return point if changed else None

    def is_within_bounds(self, point: np.ndarray) -> bool:
        slack = ON_BOUND * np.minimum(np.abs(point[self.plain_places]).max(initial=0.0), 1) + ON_BOUND**2
        values = zip(self.plain, point[self.plain_places], strict=True)
        return all(u.lower - slack <= value <= u.upper + slack for u, value in values)

    def failure(self) -> NoSolution:
        equations = listing(relation.name for relation in self.relations)
        blocks = listing(c.name for c in sorted(self.criteria.values(), key=lambda c: not c.unknowns.numel()))
        wanted = listing(unknown.name for unknown in self.plain) or "its unknowns"
        return NoSolution(
            f"{', '.join(filter(None, (equations, blocks)))} could not be solved for {wanted}. There may be no "
            "solution, or a singular one: check the equations, and give these variables values or bounds near the "
            "solution"
        )
