"""A criterion that has one more mode, in which it slides along the tie between two of its own.

The view then holds both sides. The second has the `weight` in the rates, and `pull` is by how much faster the tie's
excess grows on it than on the first. Equations of the whole system give these two.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.paths import as_computed
from pyomo_daeo.criteria.protocol import Change, Criterion, Crossing, NoSolution, Settings, Tie
from pyomo_daeo.criteria.sign_check import SignCheck, sign_tolerances
from pyomo_daeo.criteria.sliding.drift import SurfaceCheck, with_drift
from pyomo_daeo.criteria.sliding.relay import JointVerdict, Relayed, Role, jointly
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Verdict

# A distance from the tie decays in this fraction of the time span. That acts as the constraint itself would, but
# keeps the index at 1, and the correction's rounding error at 1e-8.
RETURN_TIME = 1e-8
# A weight this far outside [0, 1] is the error of locating an event.
WEIGHT_SLACK = 1e-6
# An event leaves a state on its tie if it moves it by less than this fraction of the tie's terms.
OFF_TIE = 1e-11
# A view that has changed by less than this fraction is the same.
UNMOVED = 1e-12
# The proofs of a slide, after those of its two sides.
WEIGHT, PULL, SURFACE = 2, 3, 4


class Slider(Criterion):
    """`correction` adds to the weight in the rates alone, and cancels the drift. What it adds is 0 until it slides."""

    chatter = (
        "no single side lasts, and no mixture: several minimisers tie here, or two blocks share a tie. In general "
        "the solution is not unique then. Smooth the switch, or add a small convex term to the objective"
    )

    def __init__(self, base: Criterion, tie: Tie, settings: Settings, span: float) -> None:
        self.base, self.sides_tie, self.always_checked, self.trouble = base, tie, base.always_checked, base.trouble
        labels = ("weight", "pull", "correction", "slides")
        self.weight, self.pull, self.correction, self.flag = (ca.SX.sym(f"{base.name} {each}") for each in labels)
        super().__init__(
            base.name,
            column([base.parameters, self.weight, self.pull]),
            column([base.unknowns, tie.unknowns, self.correction]),
            column([base.mode, tie.mode, tie.constants, self.flag]),
        )
        self.sides = [Role(base, self), Role(base, self, column([base.parameters, tie.unknowns, tie.mode]))]
        self._weight_at, self._correction_at = self.given.stop - 2, self.own.stop - 1
        self._constants = slice(-1 - tie.constants.numel(), -1)
        second = (
            ca.if_else(self.flag, self.sides[1].renamed(base.equations), tie.unknowns)
            if tie.unknowns.numel()
            else tie.unknowns
        )
        self._return_time = RETURN_TIME * (span or 1.0)  # a steady state has no span
        self.offset = self._return_time * self.pull * self.correction
        stays = tie.excess + self.offset
        self.equations = column([base.equations, second, ca.if_else(self.flag, stays, self.correction)])
        weights = column([self.weight, 1 - self.weight])
        self.guards = column([when(1 - self.flag, base.guards, 1), when(self.flag, weights, 1)])
        self.controlled = np.concatenate([base.controlled, base.controlled, [False]])
        self.wants_own_radii = base.wants_own_radii or tie.is_valued
        # Its first side before the last event. Another slide's weight reaches it, but that is no reason to leave a
        # side that only rounding has put off the tie.
        self.standing = np.full(len(self.sides[0].entries), np.nan)
        self._distances = self._noise = np.zeros(1)
        self.counts, self.added_gaps, self._tolerances = base.counts, base.added_gaps, sign_tolerances(settings)
        self.peaks, self._surface = base.peaks, None if tie.is_valued else SurfaceCheck(tie, settings)
        self._checks = SignCheck(self.weight, self.weight * (1 - self.weight)), SignCheck(self.pull, self.pull)
        self.typical = np.concatenate([base.typical, base.typical, [1.0]])

    @property
    def enclosed_equations(self) -> ca.SX:
        """Nothing that a proof reads depends on the correction."""
        return column([self.equations[:-1, :], self.correction])

    # The base keeps the record, also of what is proved through a `Shadow` of it.

    @property
    def widest_gap(self) -> float:
        return self.base.widest_gap

    @widest_gap.setter
    def widest_gap(self, gap: float) -> None:
        self.base.widest_gap = max(self.base.widest_gap, gap)

    @property
    def caveat(self) -> str | None:
        return self.base.caveat

    @caveat.setter
    def caveat(self, text: str | None) -> None:
        self.base.caveat = text or self.base.caveat

    def slides(self, view: np.ndarray) -> bool:
        return bool(view[-1])

    def side(self, view: np.ndarray, number: int = 0) -> np.ndarray:
        return view[self.sides[number].entries]

    def alone(self, side: np.ndarray) -> np.ndarray:
        """The view in which it does not slide."""
        return self.sides[0].put(np.zeros(self.own.stop + self.mode.numel()), side)

    def between(self, first: np.ndarray, second: np.ndarray, weight: float, pull: float) -> np.ndarray | None:
        """The view in which it slides, if the two sides have a tie."""
        if (constants := self.sides_tie.held(first, second)) is None:
            return None
        if not all(self.sides_tie.is_side(side, constants) for side in (first, second)):
            return None
        view = self.sides[1].put(self.alone(first), second)
        view[self._weight_at : self.given.stop], view[self._constants], view[-1] = (weight, pull), constants, 1
        return view

    def shares(self, view: np.ndarray) -> tuple[float, float]:
        """The weight and the pull."""
        return float(view[self._weight_at]), float(view[self._weight_at + 1])

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        """It never slides here. If both sides push back, the next event finds that out."""
        return self.alone(self.base.settle(self.side(view), fresh))

    def revisions(self, view: np.ndarray, thorough: bool) -> list[np.ndarray]:
        if not self.slides(view):
            if np.allclose(self.side(view), self.standing, UNMOVED, 0):
                return []
            return [self.alone(side) for side in self.base.revisions(self.side(view), thorough)]
        if self._is_thrown_off(view):
            return [self.settle(view, False)]
        weight, pull = self.shares(view)
        if pull < 0 < weight < 1:
            self.caveat = (
                f"The solution is not unique: an event makes the tie along which {self.name} slides repel. The run "
                "follows one of its sides. Add a term that prefers one."
            )
        return [] if self.admits(view, True) else [self.alone(self.side(view, int(weight > 0.5)))]

    def _ties_in(self, view: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pull and the correction of each tie."""
        return view[[self._weight_at + 1]], view[[self._correction_at]]

    def note_distances(self, view: np.ndarray) -> None:
        """At the end of a step, which is off the ties by its error. Rounding counts with the pulls' reach."""
        pulls, corrections = self._ties_in(view)
        ways = self._return_time * pulls
        self._distances, self._noise = ways * corrections, OFF_TIE * np.abs(ways)

    def _is_thrown_off(self, view: np.ndarray) -> bool:
        """Whether an event has moved the state off a tie. However soon it will be back, it gets there by itself."""
        first, distances = self.side(view), self._return_time * np.multiply(*self._ties_in(view))
        terms = np.abs(self.sides_tie.measure(first, self.side(view, 1))[1]) @ np.abs(first[self.base.given])
        return bool((np.abs(distances - self._distances) > OFF_TIE * np.nan_to_num(terms) + self._noise).any())

    def admits(self, view: np.ndarray, strictly: bool) -> bool:
        weight, pull = self.shares(view)
        return not (strictly and self.slides(view)) or (pull > 0 and abs(weight - 0.5) <= 0.5 + WEIGHT_SLACK)

    def prove(self, path: Path, leniency: int) -> Verdict:
        first, second = paths = self._side_paths(path)[:2]
        if self.slides(view := path.coefficients[0, 0]):
            sides = self.sides_tie.prove(first, second, view[self._constants], leniency)
            verdicts = [*sides, *self._prove_shares(path, leniency)]
            if self._surface is not None:
                lengths = np.maximum(np.diff(path.times), self._return_time)
                ways = np.abs(path.coefficients[:, :2, self._weight_at + 1]).max(axis=1) * lengths
                verdicts.append(self._surface.prove(first, second, ways))
            return self._with_drift(paths, verdicts)
        return self.base.prove(first, leniency)

    def _side_paths(self, path: Path) -> list[Path]:
        path = path if self.base.wants_own_radii else as_computed(path)
        return [path.columns(side.entries) for side in self.sides]

    def _with_drift(self, paths: list[Path], verdicts: list[Verdict]) -> Verdict:
        verdict, gap = with_drift(self.sides_tie, paths, verdicts)
        self.widest_gap = gap
        return verdict

    def _prove_shares(self, path: Path, leniency: int) -> list[Verdict]:
        weight, pull = (path.columns(slice(at, at + 1)) for at in (self._weight_at, self._weight_at + 1))
        return [
            self._checks[0].nonnegative(weight, *self._tolerances[[leniency, -1]]),
            self._checks[1].nonnegative(pull),
        ]

    def glance(self, view: np.ndarray, time: float, thorough: bool) -> Verdict:
        if not self.slides(view):
            return self.base.glance(self.side(view), time, thorough)
        sides = self.sides_tie.glance(self.side(view), self.side(view, 1), view[self._constants], time, thorough)
        return jointly([*sides, *self._prove_shares(Path.instant(view, time), 0)])

    def prove_around(self, view: np.ndarray, radii: np.ndarray) -> bool:
        return not self.slides(view) and self.base.prove_around(self.side(view), self.side(radii))

    def prove_leap(self, path: Path, after: np.ndarray) -> Verdict | None:
        return self.base.prove_leap(self._side_paths(path)[0], self.side(after))

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing | None:
        if not self.slides(view):
            crossing = self.base.crossing(self.side(view), verdict)
            return crossing and Relayed(crossing, self.sides[0])
        assert isinstance(verdict, JointVerdict)
        if verdict.blamed == SURFACE:  # no event, but a step that is too long
            return None
        weight, pull = self.shares(view)
        if pull < 0 and (verdict.blamed == PULL or 0 <= weight <= 1):
            return Repulsion(self)
        if verdict.blamed >= WEIGHT:
            return _Release(self, int(weight > 0.5))
        crossing = self.base.crossing(self.side(view, verdict.blamed), verdict)
        return crossing and Relayed(crossing, self.sides[verdict.blamed], partial(self._with_side, verdict.blamed))

    def _with_side(self, number: int, view: np.ndarray, new: np.ndarray) -> Iterator[np.ndarray]:
        """A side may go on in another mode. A third minimiser slides with either side, or else takes over."""
        sides = [self.side(view), self.side(view, 1)]
        if self.sides_tie.parts(sides[number], new):
            pairs = [(sides[1], new), (new, sides[0])]
        else:
            pairs = [(sides[0], new) if number else (new, sides[1])]
        views = (self.between(*pair, *self.shares(view)) for pair in pairs)
        yield from (each for each in views if each is not None)
        yield self.alone(new)

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        if self.slides(before) != self.slides(after):
            return [Change("slide_begins" if self.slides(after) else "slide_ends")]
        numbers = (0, 1) if self.slides(before) else (0,)
        if self.slides(before) and self.sides_tie.parts(self.side(before), self.side(after)):
            pairs = [(self.side(before, number), self.side(after, 1 - number)) for number in numbers]
        else:
            pairs = [(self.side(before, number), self.side(after, number)) for number in numbers]
        return list(dict.fromkeys(change for pair in pairs for change in self.base.changes(*pair)))

    def continues(self, before: np.ndarray, after: np.ndarray) -> bool:
        is_alone = not (self.slides(before) or self.slides(after))
        return is_alone and self.base.continues(self.side(before), self.side(after))

    def at_rest(self, arrival: Callable[[], Path], departure: Path) -> np.ndarray | None:
        asked, first = self.sides_tie if self.slides(departure.coefficients[0, 0]) else self.base, self.sides[0].entries
        side = asked.at_rest(lambda: arrival().columns(first), departure.columns(first))
        return None if side is None else self.alone(side)

    def close_calls(self, view_at: Callable[[float], np.ndarray]) -> Iterator[tuple[float, float, Crossing]]:
        for start, end, crossing in self.base.close_calls(lambda time: self.side(view_at(time))):
            yield start, end, Relayed(crossing, self.sides[0], applies=lambda view: not self.slides(view))

    def reported(self) -> tuple[ca.SX, ca.SX]:
        return self.base.reported()


def when(flag: ca.SX, values: ca.SX, otherwise: ca.SX | float) -> ca.SX:
    """Entry by entry, so that no idle NaN gets through."""
    return ca.if_else(flag, values, otherwise) if values.numel() else values


class _Release(Crossing):
    """One side stops pushing onto the tie. It has all the weight then, and carries the state away."""

    def __init__(self, slider: Slider, side: int) -> None:
        self.slider, self.side = slider, side

    def margin(self, view: np.ndarray) -> float:
        weight = self.slider.shares(view)[0]
        return 1 - weight if self.side else weight

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        yield self.slider.alone(self.slider.side(view, self.side))

    def function(self, view: np.ndarray) -> ca.SX:
        return 1 - self.slider.weight if self.side else self.slider.weight


class Repulsion(Crossing):
    """Both sides stop pushing onto the tie at once, and then lead away from it."""

    def __init__(self, slider: Slider) -> None:
        self.slider = slider

    def margin(self, view: np.ndarray) -> float:
        return self.slider.shares(view)[1]

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        raise NoSolution(
            f"the tie along which {self.slider.name} slides starts to repel, so the solution is not unique: it may "
            "leave to either side, at any time. Add a term that prefers one side"
        )

    def function(self, view: np.ndarray) -> ca.SX:
        return self.slider.pull
