"""Finding a consistent point: at the start, where nothing is known, and after an event."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..criteria.protocol import NoSolution, Revisable
from ..graph.buffered import column, entry_keys, symbol_keys
from ..graph.model import Relation, Unknown
from .algebraic import Equations
from .continuation import Continuation
from .structure import Node, Part, listing, order_parts
from .system import System

# Values to start from, in turn, for a variable without a guess or with a bad one.
GUESSES = (1.0, 0.1, 300.0, -1.0, 10.0, 1e-3, 1e5, 0.0, -100.0)
MAX_MODE_CHANGES = 12


def _starting_value(unknown: Unknown, value: float) -> float:
    low, high = unknown.lower, unknown.upper
    if low < value < high:
        return value
    if math.isfinite(high - low):
        return low + (high - low) * (0.5 + 0.45 * math.sin(value - 1))
    return (
        low + abs(value) * max(abs(low), 1) if math.isfinite(low) else high - abs(value) * max(abs(high), 1)
    )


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
    def equations(self) -> Equations:
        system = self.system
        criteria = [system.criteria[index] for index in self.criteria]
        residuals = column(
            [*(relation.residual for relation in self.relations), *(c.equations for c in criteria)]
        )
        own = system.places(column([criterion.unknowns for criterion in criteria]))
        return Equations(residuals, [*self.plain_places.tolist(), *own.tolist()], system.place)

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
        for keep_guesses in (
            (True, False) if fresh and any(u.guess is not None for u in self.plain) else (False,)
        ):
            for value in GUESSES if not keep_guesses or any(u.guess is None for u in self.plain) else ():
                start = point.copy()
                start[self.plain_places] = [
                    unknown.guess
                    if keep_guesses and unknown.guess is not None
                    else _starting_value(unknown, value * factor)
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


class VesselStage(Stage):
    """A stage with a `Revisable` criterion."""

    @cached_property
    def continuation(self) -> Continuation:
        residuals = [relation.residual for relation in self.relations]
        return Continuation(self.system, residuals, self.criteria, self.plain_places.tolist())

    def _newton(self, point: np.ndarray) -> np.ndarray:
        return self._iterate(point, False, self.criteria[0])

    def solve(self, point: np.ndarray, fresh: bool, held: int | None) -> np.ndarray:
        if not self.plain:
            return super().solve(point, fresh, held)
        try:
            solution = super().solve(point, fresh, held)
        except NoSolution:
            if held in self.criteria or (boiling := self._from_boiling(point)) is None:
                raise
            solution = boiling
        labelled = solution
        for index, vessel in self.continuation.vessels.items():
            view = self.system.views[index]
            if index != held:
                named = vessel.relabel(solution[view], None if fresh else point[view])
                labelled = self.system.with_view(labelled, index, named)
        if np.allclose(labelled, solution, rtol=1e-9, atol=0):
            return solution
        # The model's equations may tell the names apart, and may hold only as the phases were labelled.
        again = (
            self.continuation.correct(labelled, held)
            if held in self.criteria
            else self.continuation.follow(labelled)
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
        for index, vessel in self.continuation.vessels.items():
            view = self.system.views[index]
            point[view] = vessel.boiling(point[view], np.isin(view[vessel.given], self.plain_places))
        return self.continuation.follow(point)

    def _tried(self, point: np.ndarray, free: np.ndarray, attempt: int) -> np.ndarray | None:
        point = point.copy()
        for index, vessel in self.continuation.vessels.items():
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


class Plan:
    """The order in which a point's unknowns are found. The `initial` plan finds the states too."""

    def __init__(self, system: System, initial: bool) -> None:
        self.system = system
        relations = [*system.equations, *(system.initial_equations if initial else ())]
        self.plain = [*(system.states if initial else ()), *system.algebraics]
        by_key = {unknown.symbol.element_hash(): unknown for unknown in self.plain}
        names = {key: unknown.name for key, unknown in by_key.items()}
        nodes = [Node(relation.name, symbol_keys(relation.residual)) for relation in relations]
        for criterion in system.criteria:
            invertible = criterion.unknowns.numel() > 0
            owns = entry_keys(criterion.unknowns if invertible else criterion.mode)
            nodes.append(Node(criterion.name, entry_keys(criterion.parameters), owns, invertible))
            names.update(dict.fromkeys(owns, criterion.name))

        def stage(part: Part) -> Stage:
            criteria = [index - len(relations) for index in part.nodes if index >= len(relations)]
            has_vessel = any(isinstance(system.criteria[index], Revisable) for index in criteria)
            return (VesselStage if has_vessel else Stage)(
                system,
                [relations[index] for index in part.nodes if index < len(relations)],
                criteria,
                [by_key[key] for key in part.unknowns if key in by_key],
                [system.place[key] for index in part.nodes for key in nodes[index].uses],
            )

        subject = "With its initial conditions, the model" if initial else "The model"
        self.stages = [stage(part) for part in order_parts(nodes, names, {}, subject)]

    def initialise(self) -> np.ndarray:
        system = self.system
        point = np.zeros(system.symbols.numel())
        point[0] = system.points[0]
        guesses = [_starting_value(u, GUESSES[0]) if u.guess is None else u.guess for u in self.plain]
        point[1 : 1 + len(guesses)] = guesses
        point = system.with_inputs(point)
        for stage in self.stages:
            point = stage.solve(point, True, None)
        return point

    def restore(
        self, before: np.ndarray, point: np.ndarray, held: int | None = None, everything: bool = False
    ) -> np.ndarray:
        """Solve again the parts that feel the difference from `before`, a consistent point.

        A change at the level of rounding does not count, or it would undo a switch made at the same time.
        """
        for stage in self.stages:
            old, new = before[stage.uses], point[stage.uses]
            if everything or held in stage.criteria or (np.abs(new - old) > 1e-10 * np.abs(old)).any():
                point = stage.solve(point, False, held)
        return point
