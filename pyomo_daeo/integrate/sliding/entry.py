"""Noticing that a switch is pushed straight back, and beginning its slide."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.criteria.sliding.junction import Junction
from pyomo_daeo.criteria.sliding.slider import WEIGHT_SLACK, Slider
from pyomo_daeo.integrate.sliding.equations import SlideEquations, slide_of
from pyomo_daeo.integrate.sliding.pushes import Gauge, Pushes
from pyomo_daeo.integrate.sliding.uniqueness import UniquenessWatch
from pyomo_daeo.integrate.sliding.widened import WidenedSystem
from pyomo_daeo.integrate.system import System

# Two ties fix two weights if the determinant of their pulls is above this fraction of its diagonal.
DETERMINED = 1e-6

# A consistent point from a former one, its changed copy, and the criterion that keeps its mode.
Restore = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


class SlideAhead(Exception):
    """The run must go on in a system that has this slide."""

    def __init__(self, slide: SlideEquations) -> None:
        self.slide = slide


def require_slides_of(other: System, point: np.ndarray, system: System) -> None:
    """Ask for the slides under way at a point of an `other` system, of the same model without its actions."""
    if not isinstance(other, WidenedSystem):
        return
    plain, slides = (system.plain, system.slides) if isinstance(system, WidenedSystem) else (system, [])
    indices = [index for index, criterion in enumerate(plain.criteria) if not criterion.acts]
    known = Counter(slide.members[0] for slide in slides)
    for slide in other.under_way(point):
        known[index := indices[slide.members[0]]] -= 1
        plain.criteria[index].learn_from(other.plain.criteria[slide.members[0]])
        if known[index] < 0 and (new := slide_of(plain, index)):
            raise SlideAhead(new)


class Slides:
    def __init__(self, system: System, restore: Restore) -> None:
        self.system, self._restore, self._gauge = system, restore, Gauge(system)
        self.uniqueness = UniquenessWatch(self._gauge)

    def surfaces(self, point: np.ndarray) -> list[ca.SX]:
        """The conditions that slides keep at zero."""
        if not isinstance(system := self.system, WidenedSystem):
            return []
        conditions = (system.plain.criteria[slide.members[0]].sign_of for slide in system.under_way(point))
        return [condition for condition in conditions if condition is not None]

    def _sliders(self, point: np.ndarray) -> Iterator[tuple[Slider, np.ndarray]]:
        for slider in set(self.system.hosts.values()) if isinstance(self.system, WidenedSystem) else ():
            yield slider, point[self.system.views[self.system.criteria.index(slider)]]

    def note_distances(self, point: np.ndarray) -> None:
        """At the point that the steps have come to."""
        for slider, view in self._sliders(point):
            slider.note_distances(view)

    def note_sides(self, point: np.ndarray) -> None:
        """Before a switch at this point."""
        for slider, view in self._sliders(point):
            slider.standing = slider.side(view) * (np.nan if slider.slides(view) else 1)

    def caught(self, index: int, before: np.ndarray, after: np.ndarray, is_repeat: bool) -> np.ndarray:
        """Where a criterion's switch leads: to the point `after`, or into a slide if that pushes back.

        One that has never slid is looked at only if it has just switched already, so that others pay nothing.
        """
        system, criterion = self.system, self.system.criteria[index]
        if is_repeat and self._gauge.slides(index, before):
            return self._at_junction(index, before, after)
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
        slide, guess = system.slides_of(slider := system.criteria[index])[0], before.copy()
        assert isinstance(slider, Slider)
        first = slider.sides_tie.opposite(before[side], after[side])
        if (view := slider.between(first, after[side], -pushes.first / pushes.pull, pushes.pull)) is None:
            return after
        guess[system.places(slide.twins)] = after[system.places(slide.originals)]
        guess[system.views[index]] = view
        try:
            return self._restore(before, guess, index)
        except NoSolution:  # another slide must end first, or else the count of switches ends the run
            return after

    def _at_junction(self, index: int, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """A third minimiser ends each slide at once. All three are mixed, if two ties attract and fix the weights."""
        system, slider, view = self.system, self.system.criteria[index], self.system.views[index]
        assert isinstance(system, WidenedSystem) and isinstance(slider, Slider)
        sides = [slider.side(before[view], k) for k in range(2)]
        later = (slider.side(after[view], k) for k in range(1 + slider.slides(after[view])))
        sides += [new for new in later if all(slider.sides_tie.parts(old, new) for old in sides[:2])]
        slides = system.slides_of(slider)
        if len(sides) != 3 or len(slides[0].members) > 1 or system.differential < 2:
            return after
        if not isinstance(slider, Junction):
            third = slide_of(system.plain, slides[0].members[0])
            assert third is not None
            raise SlideAhead(third)
        guess = before.copy()
        guess[system.places(slides[1].twins)] = before[system.places(slides[1].originals)]
        for first in range(0 if slider.has_third(before[view]) else 3):
            mixed = slider.among(sides[first:] + sides[:first], np.full(3, 1 / 3), slider.shares(before[view])[1])
            if mixed is not None:
                guess[view] = mixed
                with suppress(NoSolution):
                    pulls = system.pulls(point := self._restore(before, guess, index), slides)
                    if np.linalg.det(pulls) > DETERMINED * pulls.diagonal().prod():
                        return point
        return after
