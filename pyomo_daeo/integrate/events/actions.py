"""Carrying out the actions that an event sets off, round by round, at one instant."""

import math
from collections import defaultdict, deque
from collections.abc import Callable
from functools import cache

import numpy as np

from pyomo_daeo.criteria.actor import Approach, Effect
from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.errors import listing
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.events.location import LocatedEvent, drift_at
from pyomo_daeo.integrate.history import History, Round
from pyomo_daeo.integrate.system import System

# So many firings of one criterion within this fraction of the time span are endless.
MAX_FIRINGS, BURST = 200, 1e-5
# Firings pile up once the time between them has shrunk so many times in a row, and is about to fall below this
# fraction of what it was. A bounce that short is 1e-10 of the first in height, and would soon be lost in rounding.
SHRINKINGS, SHORTEST_PAUSE = 3, 1e-5
# Values that differ by less than this fraction are the same, but for rounding.
SAME = 1e-12


class Actions:
    """`restore` gives a consistent point from a former one and its changed copy."""

    def __init__(
        self, system: System, history: History, restore: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> None:
        self.system, self.history, self._restore = system, history, restore
        self._actors = {i: (c, system.views[i]) for i, c in enumerate(system.criteria) if c.acts}
        self._paces: dict[int, _Pace] = defaultdict(lambda: _Pace(system.points[0]))

    def follow(self, point: np.ndarray, event: LocatedEvent | None) -> tuple[np.ndarray, list[Round]]:
        """Where the actions lead from a consistent `point`, to which the history is about to jump."""
        if not self._actors:
            return point, []
        before, step, still = self.history.point, self.history.last_step, np.zeros(len(point))
        drift = event.drift if event else drift_at(step, before[0]) if step else still
        passing = event.criterion if event and event.crossing.passive else None
        path = cache(self.history.arrival) if self.history.steps else None
        point = self._arrived(point, Approach(before, drift, still, path), passing)
        rounds = []
        while effects := self._due(point):
            rounds.append(Round(point, effects))
            self._check_pace(list(effects), float(point[0]))
            after, terms = self._assigned(point, effects)
            point = self._arrived(self._restore(point, after), Approach(point, still, terms, None), None)
        return point, rounds

    def pause(self, rounds: list[Round]) -> float:
        """The least time for which a criterion that has just fired had waited."""
        return min((self._paces[index].pause for each in rounds for index in each.effects), default=math.inf)

    def _arrived(self, point: np.ndarray, approach: Approach, passing: int | None) -> np.ndarray:
        """Count in the thresholds that are reached at this instant, since an action may take them out of reach.

        While the criterion `passing` crosses its own, those that share nothing with it are left to events of their
        own, each of which has its own derivative.
        """
        system, point = self.system, point.copy()
        shared = np.full(len(point), passing is None)
        if passing is not None:
            shared[system.views[passing]] = True
            shared[system.moving.stop :] = False
        for criterion, view in self._actors.values():
            if shared[view].any():
                point[view] = criterion.arrived(point[view], approach.columns(view), passing is not None)
        return point

    def _due(self, point: np.ndarray) -> dict[int, Effect]:
        pairs = self._actors.items()
        return {index: effect for index, (c, view) in pairs if (effect := c.effect(point[view])) is not None}

    def _assigned(self, point: np.ndarray, effects: dict[int, Effect]) -> tuple[np.ndarray, np.ndarray]:
        """The point with the new values, and by place the size of the terms that went into each."""
        system, point, terms = self.system, point.copy(), np.zeros(len(point))
        setters: dict[int, str] = {}
        for index, effect in effects.items():
            name = system.criteria[index].name
            point = system.with_view(point, index, effect.view)
            terms[places := system.places(column(effect.targets))] = effect.terms
            for place, number in zip(places.tolist(), effect.numbers, strict=True):
                target = system.names[place - 1]
                if place > system.differential:
                    raise NoSolution(f"{name} assigns {target}, which an equation determines. Remove one of the two")
                if not math.isfinite(number):
                    raise NoSolution(f"{name} assigns {number} to {target}. Check the domain of that expression")
                if place in setters and not math.isclose(point[place], number, rel_tol=SAME):
                    raise NoSolution(
                        f"{setters[place]} and {name} fire at once, and assign {point[place]:.12g} and {number:.12g} "
                        f"to {target}. Make their conditions exclude each other, or join them in one When"
                    )
                point[place], setters[place] = number, name
        return point, terms

    def _check_pace(self, firing: list[int], time: float) -> None:
        burst = BURST * (self.system.points[-1] - self.system.points[0])
        for index in firing:
            pace = self._paces[index]
            pace.note(time)
            if len(pace.times) == MAX_FIRINGS and time - pace.times[0] <= burst:
                raise NoSolution(
                    f"{self._fired_since(pace.times[MAX_FIRINGS // 2])} fire again and again, in an endless chain. "
                    "Give the conditions hysteresis, or let an action leave them false"
                )
            if pace.piles_up():
                raise NoSolution(
                    f"the events of {self._fired_since(pace.times[-2])} come ever faster, and pile up in finite "
                    "time. Give the conditions hysteresis, or add a When that stops the run or puts the model to rest"
                )

    def _fired_since(self, time: float) -> str:
        return listing(self.system.criteria[i].name for i, pace in self._paces.items() if pace.times[-1] >= time)


class _Pace:
    """The latest `times` at which a criterion fired, and the pauses before them since the last that grew."""

    def __init__(self, start: float) -> None:
        self.times = deque([start], MAX_FIRINGS)
        self._pauses: list[float] = []

    @property
    def pause(self) -> float:
        return self._pauses[-1] if self._pauses else math.inf

    def note(self, time: float) -> None:
        if (pause := time - self.times[-1]) > 0:
            if self._pauses and pause >= self._pauses[-1]:
                self._pauses.clear()
            self._pauses.append(pause)
        self.times.append(time)

    def piles_up(self) -> bool:
        """Whether the next pause would be too short, at the slower of the last two rates of shrinking."""
        if len(self._pauses) <= SHRINKINGS:
            return False
        first, *_, older, old, last = self._pauses
        return last * max(last / old, old / older) < SHORTEST_PAUSE * first
