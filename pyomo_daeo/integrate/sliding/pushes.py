"""How fast each side of a tie drives the state across it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_daeo.criteria.protocol import Tie
from pyomo_daeo.criteria.sliding.slider import Slider
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.integrate.system import System

# A speed below this fraction of its terms counts as zero.
STILL = 1e-9
# A true leap of the rates changes by less than half over this many times the state's distance from the tie.
FAR = 100.0


class Pushes(NamedTuple):
    """The rate of the tie's excess on each side, and their `noise`. `distance` is the excess plus its rounding."""

    first: float
    second: float
    noise: float
    distance: float

    @property
    def pull(self) -> float:
        return self.second - self.first


class Gauge:
    """Measures ties at consistent points of one system. Criteria go by their index."""

    def __init__(self, system: System) -> None:
        self.system, self._ties = system, dict[int, Tie | None]()

    def tie(self, index: int) -> Tie | None:
        if index not in self._ties:
            criterion = self.system.criteria[index]
            self._ties[index] = criterion.sides_tie if isinstance(criterion, Slider) else criterion.tie()
        return self._ties[index]

    def slides(self, index: int, point: np.ndarray) -> bool:
        criterion = self.system.criteria[index]
        return isinstance(criterion, Slider) and criterion.slides(point[self.system.views[index]])

    def side(self, index: int) -> np.ndarray:
        """The places of the view that the tie's own criterion has."""
        criterion, view = self.system.criteria[index], self.system.views[index]
        return criterion.side(view) if isinstance(criterion, Slider) else view

    @cached_property
    def _rates(self) -> Buffered:
        return Buffered(self.system.symbols, [self.system.rhs[: self.system.differential, :]])

    def rates(self, point: np.ndarray) -> np.ndarray:
        """A point that has the states' rates in their places, and is otherwise 0."""
        rates = np.zeros(len(point))
        rates[1 : 1 + self.system.differential] = self._rates(point)[0]
        return rates

    def leap(self, index: int, point: np.ndarray) -> np.ndarray:
        """By how much the rates are larger on the second side of a criterion that slides."""
        slider, heavier = self.system.criteria[index], point.copy()
        assert isinstance(slider, Slider)
        heavier[self.system.places(slider.weight)] += 1
        return self.rates(heavier) - self.rates(point)

    def solved(self, point: np.ndarray, otherwise: np.ndarray | None = None) -> np.ndarray:
        """The point with its algebraic unknowns, in its modes. If there are none, `otherwise` or NaN."""
        solved = self.system.algebraic.solve(point) if self.system.size > self.system.differential else point
        return solved if solved is not None else np.full(len(point), np.nan) if otherwise is None else otherwise

    def _motion(self, point: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The time derivatives of the entries at these places."""
        system, motion = self.system, self.rates(point)
        motion[0] = 1
        if ((places > system.differential) & (places <= system.size)).any():
            factors = system.algebraic.factor(point)
            forcing = system.algebraic.jacobian(point) @ motion
            motion[system.algebraic.unknowns] = np.nan if factors is None else -factors.solve(forcing)
        return motion[places]

    def across(self, index: int, before: np.ndarray, after: np.ndarray) -> Pushes | None:
        """The pushes at two points that differ by a criterion's switch. None unless that is a leap across a tie."""
        tie, view = self.tie(index), self.side(index)
        if tie is None or self.slides(index, before) or self.slides(index, after) or np.isnan(after[0] + before[0]):
            return None
        if not tie.parts(before[view], after[view]):
            return None
        excess, normal = tie.measure(tie.opposite(before[view], after[view]), after[view])
        is_moving = view[tie.criterion.given] <= self.system.size
        places, normal = view[tie.criterion.given][is_moving], normal[is_moving]
        terms = np.array([normal * self._motion(point, places) for point in (before, after)])
        distance = abs(excess) + float(np.abs(normal) @ np.spacing(np.abs(before[places])))
        first, second = terms.sum(axis=1).tolist()
        return Pushes(first, second, STILL * float(np.abs(terms).sum()), distance)

    def is_leap(self, index: int, before: np.ndarray, after: np.ndarray) -> bool:
        """Whether the pull is more than what continuous rates, even a root's, show a rounding error off the tie."""
        here = self.across(index, before, after)
        assert here is not None
        shift = FAR * here.distance / here.pull * (self.rates(after) - self.rates(before))
        for move in (shift, -shift):
            there = self.across(index, self.solved(before + move), self.solved(after + move))
            if there is not None and abs(there.pull - here.pull) < 0.5 * abs(here.pull):
                return True
        return False
