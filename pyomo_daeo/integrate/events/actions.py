"""Carrying out the actions that an event sets off, round by round, at one instant."""

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import casadi as ca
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
    """`restore` gives a consistent point from a former one and its changed copy.

    `surfaces` gives the conditions that slides keep at zero at a point.
    """

    def __init__(
        self,
        system: System,
        history: History,
        restore: Callable[[np.ndarray, np.ndarray], np.ndarray],
        surfaces: Callable[[np.ndarray], list[ca.SX]],
    ) -> None:
        self.system, self.history, self._restore, self._surfaces = system, history, restore, surfaces
        self._actors = {i: (c, system.views[i]) for i, c in enumerate(system.criteria) if c.acts}
        self._paces: dict[int, _Pace] = {}
        # How the solution came to the thresholds that were left to events of their own.
        self._left_out: list[tuple[int, Approach]] = []

    def must_wait(self, point: np.ndarray) -> bool:
        """Whether a comparison has turned, which another criterion's event at this instant might turn back."""
        if not self._actors or len(self._actors) == len(self.system.criteria):
            return False
        has_changed = point != self.history.point
        return any(has_changed[view[criterion.discrete]].any() for criterion, view in self._actors.values())

    def arrive(self, point: np.ndarray, event: LocatedEvent | None) -> np.ndarray:
        """Count in the thresholds that are reached at this instant, since an action may take them out of reach.

        The history is about to jump to the consistent `point`. While a criterion crosses its own threshold, those
        that share nothing with it are left to events of their own, each of which has its own derivative.
        """
        if not self._actors:
            return point
        before, step, still = self.history.point, self.history.last_step, np.zeros(len(point))
        drift = event.drift if event else drift_at(step, before[0]) if step else still
        approach = Approach(before, drift, still, cache(self.history.arrival) if self.history.steps else None)
        if not (event and event.crossing.passive):
            if (origin := self.history.waiting_from) is not None:
                point = point.copy()
                for criterion, view in self._actors.values():
                    point[view] = criterion.recalled(point[view], origin[view], drift[view])
            return self._arrived(point, approach, False, self._actors)
        shared = np.zeros(len(point), dtype=bool)
        shared[self.system.views[event.criterion]] = True
        shared[self.system.moving.stop :] = False
        near = [i for i, (_, view) in self._actors.items() if i == event.criterion or shared[view].any()]
        self._left_out = [(index, approach) for index in self._actors if index not in near]
        return self._arrived(point, approach, True, near)

    def follow(self, point: np.ndarray) -> tuple[np.ndarray, list[Round]]:
        """Where the actions lead from a consistent `point`, at which the solution has arrived.

        A threshold that was left to an event of its own counts after all, if they take it away or end the run.
        """
        left_out, self._left_out = self._left_out, []
        paces = dict(self._paces)
        after, rounds = self._rounds(point)
        has_stopped, joined = any(effect.stops for each in rounds for effect in each.effects.values()), point
        for index, approach in left_out if rounds else ():
            criterion, view = self._actors[index]
            if has_stopped or (after != point)[view[criterion.given]].any():
                joined = self._arrived(joined, approach, True, [index])
        if (joined == point).all():
            return after, rounds
        self._paces = paces
        return self._rounds(joined)

    def _rounds(self, point: np.ndarray) -> tuple[np.ndarray, list[Round]]:
        rounds, still = [], np.zeros(len(point))
        while effects := self._due(point := self._rearmed(point)):
            rounds.append(Round(point, effects))
            self._check_pace(list(effects), float(point[0]))
            after, terms = self._assigned(point, effects)
            approach = Approach(point, still, terms, None)
            point = self._arrived(self._restore(point, after), approach, False, self._actors)
        return point, rounds

    def pause(self, rounds: list[Round]) -> float:
        """The least time for which a criterion that has just fired had waited."""
        return min((self._paces[index].pause for each in rounds for index in each.effects), default=math.inf)

    def _arrived(self, point: np.ndarray, approach: Approach, passing: bool, indices: Iterable[int]) -> np.ndarray:
        point, surfaces = point.copy(), self._surfaces(point)
        for criterion, view in map(self._actors.__getitem__, indices):
            own = approach.columns(view)
            point[view] = criterion.arrived(criterion.pinned(point[view], own, surfaces), own, passing)
        return point

    def _rearmed(self, point: np.ndarray) -> np.ndarray:
        point = point.copy() if self._actors else point
        for criterion, view in self._actors.values():
            point[view] = criterion.rearmed(point[view])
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
            pace = self._paces[index] = self._paces.get(index, _Pace((self.system.points[0],))).after(time)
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


class _Pace(NamedTuple):
    """The latest `times` at which a criterion fired, and the `pauses` before them since the last that grew."""

    times: tuple[float, ...]
    pauses: tuple[float, ...] = ()

    @property
    def pause(self) -> float:
        return self.pauses[-1] if self.pauses else math.inf

    def after(self, time: float) -> "_Pace":
        """With one more firing. Only the first pause and the last few matter."""
        pauses = self.pauses
        if (pause := time - self.times[-1]) > 0:
            pauses = (pause,) if pause >= self.pause else (*pauses[:1], *pauses[1:][-SHRINKINGS:], pause)
        return _Pace((*self.times[1 - MAX_FIRINGS :], time), pauses)

    def piles_up(self) -> bool:
        """Whether the next pause would be too short, at the slower of the last two rates of shrinking."""
        if len(self.pauses) <= SHRINKINGS:
            return False
        first, *_, older, old, last = self.pauses
        return last * max(last / old, old / older) < SHORTEST_PAUSE * first
