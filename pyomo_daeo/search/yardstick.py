"""What a problem's tolerances are measured by, as a run goes on: sizes, peaks, the height, and the slack."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_daeo.numerics.peaks import Peaks
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.local.depletion import Depletion
from pyomo_daeo.search.local.derivatives import Derivatives
from pyomo_daeo.search.local.descent import KktPoint
from pyomo_daeo.search.local.face import Face, Ranges
from pyomo_daeo.search.local.penalties import height_without_penalties
from pyomo_daeo.search.local.reach import Reach
from pyomo_daeo.search.local.scales import Evaluation
from pyomo_daeo.search.local.stretches import Measures, stretches_of
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.presolve.implied_bounds import Domain
from pyomo_daeo.search.tolerances import (
    APART_ABSOLUTE,
    APART_REACH,
    APART_RELATIVE,
    CEILING,
    LEAST_HEIGHT,
    LEAST_SIZE,
    POINT_ROUNDING,
    ROUNDING,
    TIE,
)

# At a bifurcation all terms vanish. So the height stays above a share of an earlier one, for as long as that had held.
RECENT_HEIGHT = 1e-2


class HeightFloor(NamedTuple):
    height: float
    since: float
    until: float


NO_FLOOR = HeightFloor(0.0, -math.inf, -math.inf)


class Yardstick:
    """`slack` is the share of their sizes by which the constraints may be violated, for the integration error."""

    def __init__(self, derivatives: Derivatives, domain: Domain, limits: Limits, auxiliary: np.ndarray) -> None:
        self.problem, self.derivatives, self.domain, self.limits = derivatives.problem, derivatives, domain, limits
        count, self.ladder = self.problem.parameter_count, Reach(derivatives)
        self.slack, self.depletion, self._ranges = (
            0.0,
            Depletion(count),
            Ranges.of(domain.declared[0], domain.declared[1], auxiliary),
        )
        # The decisions' sizes and the objective's height as of the last proof, and the largest sizes so far.
        self.sizes, self.height = np.minimum(self.domain.widths, 1.0), 1.0
        self.extremes, self._floor = Peaks(LEAST_SIZE * self.sizes), NO_FLOOR
        # What holds the gap below its ceiling, where the caller relies on the point and not just on its value.
        self._now, self.most_gap = -math.inf, math.inf
        # The state at the end of the last span or box that was searched, and which of its entries rested there.
        self._last = np.zeros(count + self.problem.size + self.problem.rows)
        self._rests = np.zeros(len(self._last), dtype=bool)

    @property
    def peaks(self) -> np.ndarray:
        return self.extremes.latest

    @property
    def ceiling(self) -> float:
        return CEILING * self.height if self.limits.gap is None else self.limits.gap

    @property
    def max_gap(self) -> float:
        return min(self.ceiling, self.most_gap)

    def tie(self, value: float) -> float:
        """The difference from a minimum's `value` below which another one ties with it."""
        return TIE * self.max_gap + ROUNDING * abs(value)

    def face(
        self, values: np.ndarray, point: np.ndarray, active: np.ndarray | None = None, along: Path | None = None
    ) -> Face:
        """A face on which the integers are held at the whole numbers nearest to the `point`."""
        bounds, ranges = self.domain.declared, self._ranges
        if self.problem.has_integers:
            lower, upper = np.where(self.problem.integer, np.round(point.clip(*bounds)), bounds)
            ranges = Ranges.of(lower, upper, ranges.auxiliary)
        overshoots = None
        if self.slack:
            low, high = (along or Path.instant(values)).columns(slice(len(values))).hulls()
            overshoots = self.depletion.overshoots(low.min(axis=0), high.max(axis=0), self.slack)
        return Face(self.derivatives, values, ranges, self.peaks, active, self.slack, overshoots)

    def stand(self, state: np.ndarray, active: np.ndarray | None, along: Path | None = None) -> tuple[Face, Evaluation]:
        """The face and the functions at a `state`: the parameters, the decisions and the multipliers."""
        count, size = self.problem.parameter_count, self.problem.size
        face = self.face(state[:count], state[count : count + size], active, along)
        face.multipliers[:] = state[count + size :]
        with np.errstate(all="ignore"):
            return face, face.rescale(face.sample(state[count : count + size]))

    def is_apart(self, values: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether two minimisers differ by more than the location of a nearly flat one is in doubt."""
        ones, columns = first.tolist(), (second, self.peaks, self.domain.widths, self.problem.integer)
        largest, differs = max(*map(abs, ones), 1.0), []
        for one, other, peak, width, is_whole in zip(ones, *(each.tolist() for each in columns), strict=True):
            # A peak may be long past, so it counts in full only as far as the point bears it out.
            doubt = APART_ABSOLUTE * min(peak, largest) + POINT_ROUNDING * abs(one)
            most = doubt + APART_RELATIVE * min(abs(one), width) + POINT_ROUNDING * peak
            if abs(one - other) > (0.5 if is_whole else most):
                return True
            differs.append(abs(one - other) > doubt and not is_whole)
        if formulas := self.ladder.formulas:
            finest = APART_ABSOLUTE * np.minimum(formulas.reach(values, first), formulas.reach(values, second))
            is_seen = (np.abs(first - second) > finest + POINT_ROUNDING * np.abs(first)) & ~self.problem.integer
            differs = (is_seen | differs).tolist()
        if not any(differs):
            return False
        # Far from zero, or long after a peak, whole wells fit into that.
        stands = (
            self.stand(np.concatenate([values, each, np.zeros(self.problem.rows)]), None) for each in (first, second)
        )
        reach = np.minimum(*(self.ladder.at(face, here, may_be_flat=not face.m) for face, here in stands))
        return bool((np.abs(first - second) > APART_REACH * reach)[differs].any())

    def _stretches(self, path: Path, active: np.ndarray) -> list[Measures]:
        first = path.coefficients[0, 0]
        self._follow_steps(first)
        self.depletion.note(_as_known(path, path.times[:1]), first[: self.problem.parameter_count])
        if path.times[-1] > path.times[0]:
            self._last, self._rests = (
                path.coefficients[-1, 1].copy(),
                (path.coefficients[:, :2] == first).all(axis=(0, 1)),
            )

        return stretches_of(path, partial(self._sample, path, active))

    def _sample(self, path: Path, active: np.ndarray, time: float) -> Measures:
        face, here = self.stand(path.at(time), active, path)
        with np.errstate(all="ignore"):
            sizes, rows = face.width, 20 * face.norms(here) if face.m else math.inf
            face.width = self.ladder.at(face, here, self.derivatives.is_flat)
            return Measures(time, time, height_without_penalties(face, here), sizes, rows)

    def _enter(self, stretch: Measures) -> None:
        """Take a stretch's measures for the present ones. An instant does not know its time."""
        if stretch.end > stretch.start:
            self._now = stretch.end
            # A floor from a later time belongs to steps that an event has cut off.
            if not self._floor.since <= stretch.start <= self._floor.until:
                self._floor = NO_FLOOR
        self.sizes, self.height = stretch.sizes, max(stretch.height, self._floor.height) or self.height

    def _remember(self, stretch: Measures) -> None:
        """Keep a floor for the height from a stretch that was proved, unless one is higher and lasts longer."""
        floor = HeightFloor(RECENT_HEIGHT * stretch.height, stretch.start, 2 * stretch.end - stretch.start)
        if stretch.end > stretch.start and (floor.height > self._floor.height or floor.until > self._floor.until):
            self._floor = floor

    def _note_peaks(self, path: Path, stretches: list[Measures]) -> None:
        count = self.problem.parameter_count
        ends = np.minimum(np.abs(path.coefficients[:, 1, count : count + self.problem.size]), self.domain.widths)
        times = _as_known(path, np.append(path.times[1:], [stretch.end for stretch in stretches]))
        self.extremes.note(times, np.vstack([ends, *(stretch.sizes for stretch in stretches)]))

    def _follow_steps(self, state: np.ndarray) -> None:
        """When a parameter steps, as a lifted penalty does, the height is new and a peak falls with its decision."""
        count = self.problem.parameter_count
        if (self._rests & (state != self._last))[:count].any():
            now, then = (np.fmax(np.abs(each[count : count + self.problem.size]), 1) for each in (state, self._last))
            self.extremes.scale(np.fmin(now / then, 1))
            self._rests = np.zeros(len(state), dtype=bool)
            self.height, self._floor = min(self.height, 1.0), NO_FLOOR

    def allow_for(self, values: np.ndarray, rival: KktPoint) -> None:
        """Keep the ceiling above the rounding of a minimum that is about to tie, though the tracked one be flat."""
        face, here = self.stand(np.concatenate([values, rival.point, rival.multipliers]), rival.active)
        with np.errstate(all="ignore"):
            face.width = self.ladder.at(face, here, may_be_flat=True)
            height = height_without_penalties(face, here)
        if LEAST_HEIGHT * height > self._floor.height:
            self._floor = HeightFloor(LEAST_HEIGHT * height, -math.inf, self._now)


def _as_known(path: Path, times: np.ndarray) -> np.ndarray:
    """An instant does not know its time, so its sizes count for good."""
    return times if path.times[-1] > path.times[0] else times - math.inf
