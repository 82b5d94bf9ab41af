"""Finding a consistent point: at the start, where nothing is known, and after an event."""

import heapq
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Relation, Unknown
from pyomo_daeo.integrate.start.ordering import singular_start, stages_of
from pyomo_daeo.integrate.start.strategies import GUESSES, solve, solve_in_turn, starting_value
from pyomo_daeo.integrate.system import System

# A relative change below this is rounding. If it counted, it would undo a switch made at the same time.
UNCHANGED = 1e-10
# An assignment or an input changes by intent, beyond the first share of its value. The second of that then counts.
INTENDED, PASSED_ON = 1e-14, 1e-3


class Plan:
    """The order in which a point's unknowns are found. It finds `states` too, from as many `conditions`."""

    def __init__(self, system: System, states: Sequence[Unknown] = (), conditions: Sequence[Relation] = ()) -> None:
        self.system = system
        relations, plain = [*system.equations, *conditions], [*states, *system.algebraics]
        self.stages = stages_of(system, relations, list(range(len(system.criteria))), plain)
        self._stage_of = {index: number for number, stage in enumerate(self.stages) for index in stage.criteria}
        # By place: the stages that use it, and do not find it.
        self._users: dict[int, list[int]] = defaultdict(list)
        self._is_found = np.zeros(system.symbols.numel(), dtype=bool)
        for number, stage in enumerate(self.stages):
            self._is_found[stage.places[~stage.given]] = True
            for place in stage.places[stage.given].tolist():
                self._users[place].append(number)

    def restore(
        self, before: np.ndarray, point: np.ndarray, held: int | None = None, everything: bool = False
    ) -> np.ndarray:
        """Solve again the stages that the difference from `before`, a consistent point, reaches."""
        point, changed = point.copy(), np.flatnonzero(point != before)
        given = changed[~self._is_found[changed]]
        shares = np.abs(point[given] - before[given]) / np.maximum(np.abs(point[given]), np.abs(before[given]))
        least = min(UNCHANGED, PASSED_ON * shares[shares > INTENDED].min(initial=1.0))
        due = list(range(len(self.stages))) if everything else self._reached(before, point, changed, least)
        due += [] if held is None else [self._stage_of[held]]
        heapq.heapify(due)
        last = -1
        while due:
            if (number := heapq.heappop(due)) <= last:
                continue
            last, stage = number, self.stages[number]
            point[stage.places] = solve(stage, point[stage.places], False, held)
            for later in self._reached(before, point, stage.places[~stage.given], least):
                heapq.heappush(due, later)
        return point

    def _reached(self, before: np.ndarray, point: np.ndarray, places: np.ndarray, least: float) -> list[int]:
        old = before[places]
        changed = places[np.abs(point[places] - old) > least * np.abs(old)]
        return [number for place in changed.tolist() for number in self._users.get(place, ())]


def first_guess(system: System) -> np.ndarray:
    """A fresh point at the first time."""
    point, plain = np.zeros(system.symbols.numel()), [*system.states, *system.algebraics]
    point[0] = system.points[0]
    point[1 : 1 + len(plain)] = [starting_value(u, GUESSES[0]) if u.guess is None else u.guess for u in plain]
    return system.with_inputs(point)


def first_point(system: System) -> tuple[np.ndarray, Plan | None]:
    """The solution of the initial conditions. If those only list the states' values, its plan serves events too."""
    point = first_guess(system)
    rows, values = system.written.initial_values(point[system.parameter_places])
    listed = (rows >= 0).nonzero()[0]
    point[1 + listed] = values[listed]
    states = [system.states[k] for k in (rows < 0).nonzero()[0].tolist()]
    is_other = np.bincount(rows[listed], minlength=len(system.initial_equations)) == 0
    conditions = [system.initial_equations[row] for row in is_other.nonzero()[0].tolist()]
    try:
        plan = Plan(system, states, conditions)
    except ModelError:  # the listed conditions may be among the culprits
        raise singular_start(system) from None
    return solve_in_turn(plan.stages, point), None if states else plan
