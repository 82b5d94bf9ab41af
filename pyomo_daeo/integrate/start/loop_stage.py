"""Solving a part that holds vessels, whose phases and unknown conditions are found together."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.graph.buffered import column
from pyomo_daeo.integrate.start.continuation import Continuation
from pyomo_daeo.integrate.start.stage import Stage


class Empty(NoSolution):
    """A vessel holds nothing at the start."""


class VesselStage(Stage):
    """A stage with a `Revisable` criterion."""

    def __init__(self, *arguments: Any) -> None:
        from pyomo_daeo.criteria.equilibrium.criterion import (
            EquilibriumCriterion,  # only a model with a vessel loads it
        )

        super().__init__(*arguments)
        algebraics = column([unknown.symbol for unknown in self.system.algebraics])
        criteria = ((index, self.system.criteria[index]) for index in self.criteria)
        self.vessels = {index: vessel for index, vessel in criteria if isinstance(vessel, EquilibriumCriterion)}
        for vessel in self.vessels.values():
            vessel.examiner.headroom.note_algebraics(algebraics)

    @cached_property
    def continuation(self) -> Continuation:
        residuals = [relation.residual for relation in self.relations]
        return Continuation(self.system, residuals, self.criteria, self.plain_places.tolist())

    def _newton(self, point: np.ndarray) -> np.ndarray:
        return self._iterate(point, False, self.criteria[0])

    def solve(self, point: np.ndarray, fresh: bool, held: int | None) -> np.ndarray:
        for index, vessel in self.vessels.items() if fresh else ():
            # Amounts that are unknowns of this stage have only been guessed so far.
            view = self.system.views[index]
            moved = point.copy()
            moved[self.plain_places] += 1
            if vessel.is_empty(point[view]) and vessel.is_empty(moved[view]):
                raise Empty(
                    f"{vessel.name} is empty, and nothing flows into it yet. Start with a little, such as 1e-6 mol"
                )
        if not self.plain:
            return super().solve(point, fresh, held)
        try:
            solution = super().solve(point, fresh, held)
        except NoSolution:
            if held in self.criteria or (boiling := self._from_boiling(point)) is None:
                raise
            solution = boiling
        labelled = solution
        for index, vessel in self.vessels.items():
            view = self.system.views[index]
            if index != held:
                named = vessel.relabel(solution[view], None if fresh else point[view])
                labelled = self.system.with_view(labelled, index, named)
        if np.allclose(labelled, solution, rtol=1e-9, atol=0):
            return solution
        # The model's equations may tell the names apart, and may hold only as the phases were labelled.
        again = (
            self.continuation.correct(labelled, held) if held in self.criteria else self.continuation.follow(labelled)
        )
        return solution if again is None else again

    def _starts(self, point: np.ndarray, fresh: bool) -> Iterator[np.ndarray]:
        """The user's guesses, completed by the vessels' own; then theirs alone."""
        unguessed = self.plain_places[[unknown.guess is None for unknown in self.plain]]
        first = self._tried(point, unguessed, 0) if fresh else point
        for attempt in itertools.count():
            if first is None:
                return
            yield first
            first = self._tried(point, self.plain_places, attempt)

    def _from_boiling(self, point: np.ndarray) -> np.ndarray | None:
        """The last resort. An equation for the amount of vapour, say, is singular in a single phase."""
        point = self._settle(next(itertools.islice(self._starts(point, True), 1, None)), True, None)
        for index, vessel in self.vessels.items():
            view = self.system.views[index]
            point[view] = vessel.boiling(point[view], np.isin(view[vessel.given], self.plain_places))
        return self.continuation.follow(point)

    def _tried(self, point: np.ndarray, free: np.ndarray, attempt: int) -> np.ndarray | None:
        point = point.copy()
        for index, vessel in self.vessels.items():
            view = self.system.views[index]
            trial = vessel.trial_parameters(point[view], np.isin(view[vessel.given], free), attempt)
            if trial is None:
                return None
            point[view] = trial
        return point

    def _iterate(self, point: np.ndarray, fresh: bool, held: int | None) -> np.ndarray:
        continuation = self.continuation
        solution = None if fresh else continuation.correct(point, held)
        if solution is None and held not in self.criteria:
            solution = continuation.follow(self._settle(point, fresh, None))
        if solution is None:
            raise self._failure()
        return solution
