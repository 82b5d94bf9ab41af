"""Locating an event at the root of its margin.

The margin is taken at the end of the step redone to each trial time. So the event lies on the discrete
solution itself, and the method keeps its order across it.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_daeo.criteria.protocol import Crossing
from pyomo_daeo.integrate.steps.collocation import Collocation, Step
from pyomo_daeo.integrate.system import System
from pyomo_daeo.search.proof import Verdict

MAX_ITERATIONS = 120
# The length of an abrupt event, as a fraction of the time span. It is part of the stated guarantee.
ABRUPT = 1e-9
# As fractions of a step: an event within AT_START of its start is at its start, a bracket below NARROW is an instant,
# and none is narrowed below LAST_DIGIT.
AT_START, NARROW, LAST_DIGIT = 1e-11, 1e-9, 1e-16
# As fractions of a margin's fall: at a step's start one below SUSPECT may be the rounding of the last event, and at a
# bracket's end one below AT_ROOT is the root and not a leap.
SUSPECT, AT_ROOT = 1e-3, 1e-9
# Within an instant, an unknown that changes by this share of its size has leapt.
LEAP = 1e-3
# About the share of a step at which its first stage lies.
EARLY = 0.15
# The next mode is looked for at least so many abrupt events' lengths ahead.
AHEAD = np.array([1e1, 1e3])


def blur(system: System, time: float) -> float:
    """The length of an abrupt event: at its very instant, feasibility cannot be decided in floating point."""
    return ABRUPT * (system.points[-1] - system.points[0]) + 64 * float(np.spacing(abs(time)))


def drift_at(step: Step, time: float) -> np.ndarray:
    """The slope of the step's polynomial, times the step's length.

    At the start it is not collocated, and what sets off without a slope gets one of either sign. That counts as 0.
    """
    (start, end, a, b), s = step.coefficients, (time - step.start[0]) / step.length
    drift = end - start + a * (1 - 2 * s) + b * s * (2 - 3 * s)
    return drift if s else np.where(drift * (step.at(time + EARLY * step.length) - start) > 0, drift, 0.0)


class FalseAlarm(Exception):
    """The redone step does not bear out what the proof saw on its polynomial."""


class LocatedEvent(NamedTuple):
    """An event in step `piece`, which `step` replaces; that is None if it lies at its start.

    `drift` is the direction in which the solution comes to the event's `point`.
    """

    criterion: int
    crossing: Crossing
    piece: int
    step: Step | None
    point: np.ndarray
    drift: np.ndarray
    ahead: Callable[[], Iterator[np.ndarray]]


class _Trial(NamedTuple):
    time: float
    margin: float
    point: np.ndarray
    step: Step | None


class Locator:
    """Finds where, in a window of `steps`, criterion `index` leaves its mode."""

    def __init__(self, collocation: Collocation, steps: list[Step], index: int) -> None:
        self.collocation, self.steps, self.index = collocation, steps, index
        self.criterion, self.view = collocation.system.criteria[index], collocation.system.views[index]

    def locate(self, verdict: Verdict, piece: int, earliest: int) -> LocatedEvent:
        """Follow up a verdict whose time lies in step `piece`. The event is in no step before `earliest`."""
        step = self.steps[piece]
        for time in (verdict.time, step.end[0]):
            redone = self._redo(step, time) if time > step.start[0] else None
            point = redone.end if redone else step.start
            crossing = self.criterion.crossing(point[self.view], verdict)
            if crossing is not None and (margin := crossing.margin(point[self.view])) < 0:
                break
        else:
            raise FalseAlarm
        self.crossing, after = crossing, _Trial(time, margin, point, redone)
        return self._root(after, piece, earliest)

    def _root(self, after: _Trial, piece: int, earliest: int) -> LocatedEvent:
        right, within = after, piece
        left = self._start_of(within)
        while left.margin < 0 and within > earliest:
            within -= 1
            right, left = left._replace(step=self.steps[within]), self._start_of(within)
        step, seen = self.steps[within], right.time
        if left.margin <= 0 or within == 0:
            left, right = self._probe(step, left, right)
        if left.margin > 0:
            left, right = self._narrow(step, left, right)
            if left.margin == math.inf and self.crossing.soften(right.margin):
                margin = self.crossing.margin(after.point[self.view])
                if not margin < 0:
                    raise FalseAlarm
                return self._root(after._replace(margin=margin), piece, max(earliest - 1, 0))
            self._check_continuous(step, left, right)
            if self.crossing.abrupt:
                time = right.time - 0.5 * blur(self.collocation.system, right.time)
                right = self._try(step, time) if time > step.start[0] else right._replace(time=step.start[0])
        if left.margin <= 0 or right.time - step.start[0] <= self._resolution(step):
            right = _Trial(step.start[0], 0.0, step.start, None)
        return LocatedEvent(
            self.index,
            self.crossing,
            within,
            right.step,
            right.point,
            drift_at(right.step if right.step and right.step.length > 0.01 * step.length else step, right.time),
            lambda: self._ahead(step, right.time, seen),
        )

    @staticmethod
    def _resolution(step: Step) -> float:
        """An event this close to a step's start is at its start."""
        return max(AT_START * step.length, 4 * float(np.spacing(abs(step.start[0]))))

    def _redo(self, step: Step, time: float) -> Step:
        redone = self.collocation.solve(step.start, time, step)
        if redone is None:
            raise FalseAlarm
        return redone

    def _try(self, step: Step, time: float) -> _Trial:
        redone = self._redo(step, time)
        return _Trial(time, self.crossing.margin(redone.end[self.view]), redone.end, redone)

    def _start_of(self, piece: int) -> _Trial:
        point = self.steps[piece].start
        return _Trial(point[0], self.crossing.margin(point[self.view]), point, None)

    def _probe(self, step: Step, left: _Trial, right: _Trial) -> tuple[_Trial, _Trial]:
        """Just after an event the margin is zero but for rounding, so look inside the step for a positive one."""
        if left.margin > SUSPECT * -right.margin:
            return left, right
        for attempt in range(MAX_ITERATIONS):
            offset = (right.time - left.time) / (2 if attempt < 4 else 16)
            if offset < self._resolution(step):
                break
            trial = self._try(step, left.time + offset)
            if trial.margin > 0:
                return trial, right
            right = trial
        return left._replace(margin=0.0), right

    def _narrow(self, step: Step, left: _Trial, right: _Trial) -> tuple[_Trial, _Trial]:
        """The secant method, kept in a bracket whose right end, with a margin of at most 0, becomes the event."""
        older, newer = left, right
        drop = (left.margin if left.margin < math.inf else 0.0) - right.margin
        moves = [math.inf, math.inf]
        for _ in range(MAX_ITERATIONS):
            width = right.time - left.time
            least = max(float(np.spacing(abs(right.time))), LAST_DIGIT * step.length)
            if width <= 2 * least or right.margin == 0:
                break
            slope = (newer.margin - older.margin) / (newer.time - older.time)
            time = newer.time - newer.margin / slope if -math.inf < slope < 0 else math.nan
            if newer is right and abs(time - right.time) <= least and -right.margin < AT_ROOT * drop:
                break
            if not (
                left.time - least <= time <= right.time + least and abs(time - newer.time) <= 0.5 * moves[0] + least
            ):
                time = left.time + 0.5 * width
            time = min(max(time, left.time + least), right.time - least)
            moves = [moves[1], abs(time - newer.time)]
            older, newer = newer, self._try(step, time)
            left, right = (newer, right) if newer.margin > 0 else (left, newer)
        return left, right

    def _check_continuous(self, step: Step, left: _Trial, right: _Trial) -> None:
        """A margin also changes sign where a long step's Newton iteration leaps to another solution."""
        moving = self.collocation.system.moving
        size = np.maximum(np.abs(right.point[moving]), self.collocation.floor)
        allowed = 0.1 * np.abs(step.end - step.start)[moving] + LEAP * size + 1e3 * self.collocation.noise
        if right.time - left.time < NARROW * step.length and (np.abs(right.point - left.point)[moving] > allowed).any():
            raise FalseAlarm

    def _ahead(self, step: Step, time: float, seen: float) -> Iterator[np.ndarray]:
        """Views of the old mode past the event, up to the time at which it was `seen` to have ended, or beyond."""
        offsets = [step.length * 10.0**-power for power in (7, 5, 3, 2, 1)]
        # A step that other events have cut to an instant is too short to show what follows.
        offsets += [offset for offset in AHEAD * blur(self.collocation.system, time) if offset > step.length]
        for offset in sorted([*offsets, seen - time]):
            guide = step if offset <= max(step.length, seen - time) else None
            redone = self.collocation.solve(step.start, time + offset, guide) if time + offset > time else None
            if redone is not None:
                yield redone.end[self.view]
