"""Noticing that a switch is pushed straight back, and beginning its slide."""

from collections.abc import Callable

import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.criteria.sliding.slider import WEIGHT_SLACK, Slider
from pyomo_daeo.integrate.sliding.equations import SlideEquations, slide_of
from pyomo_daeo.integrate.sliding.pushes import Gauge, Pushes
from pyomo_daeo.integrate.sliding.uniqueness import UniquenessWatch
from pyomo_daeo.integrate.sliding.widened import WidenedSystem
from pyomo_daeo.integrate.system import System

# A consistent point from a former one, its changed copy, and the criterion that keeps its mode.
Restore = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


class SlideAhead(Exception):
    """The run must go on in a system that has this slide."""

    def __init__(self, slide: SlideEquations) -> None:
        self.slide = slide


class Slides:
    def __init__(self, system: System, restore: Restore) -> None:
        self.system, self._restore, self._gauge = system, restore, Gauge(system)
        self.uniqueness = UniquenessWatch(self._gauge)

    def caught(self, index: int, before: np.ndarray, after: np.ndarray, is_repeat: bool) -> np.ndarray:
        """Where a criterion's switch leads: to the point `after`, or into a slide if that pushes back.

        One that has never slid is looked at only if it has just switched already, so that others pay nothing.
        """
        system, criterion = self.system, self.system.criteria[index]
        pushes = self._gauge.across(index, before, after) if is_repeat or isinstance(criterion, Slider) else None
        if pushes is None or not (pushes.second > pushes.noise and pushes.first < WEIGHT_SLACK * pushes.pull):
            return after
        if not self._gauge.is_leap(index, before, after):
            return after
        if isinstance(criterion, Slider):
            return self._begin(index, pushes, before, after)
        plain = system.plain if isinstance(system, WidenedSystem) else system
        if slide := slide_of(plain, plain.criteria.index(criterion)):
            raise SlideAhead(slide)
        return after

    def _begin(self, index: int, pushes: Pushes, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        system, side = self.system, self._gauge.side(index)
        assert isinstance(system, WidenedSystem)
        slide, guess = next(each for each in system.slides if each.slider is system.criteria[index]), before.copy()
        first = slide.slider.sides_tie.opposite(before[side], after[side])
        if (view := slide.slider.between(first, after[side], -pushes.first / pushes.pull, pushes.pull)) is None:
            return after
        guess[system.places(slide.twins)] = after[system.places(slide.originals)]
        guess[system.views[index]] = view
        try:
            point = self._restore(before, guess, index)
        except NoSolution:  # another slide must end first, or else the count of switches ends the run
            return after
        self.uniqueness.require_independence(point)
        return point
