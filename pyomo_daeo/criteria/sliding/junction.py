"""A slide along the junction of three minimisers, where two ties determine the three weights.

It is two slides that share their first side, so the rates are f + w1 (f1 - f) + w2 (f2 - f).
"""

from collections.abc import Iterable, Iterator
from functools import partial

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import Change, Criterion, Crossing
from pyomo_daeo.criteria.sign_check import SignCheck
from pyomo_daeo.criteria.sliding.relay import JointVerdict, Relayed, Role
from pyomo_daeo.criteria.sliding.slider import WEIGHT_SLACK, Repulsion, Slider, when
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Verdict

# The proofs at a junction: of its three sides, of their weights, and of the two pulls.
WEIGHTS, PULLS = 3, 6


class Junction(Slider):
    """It takes the place of a `slider`, and has a third side, which is the second of the slider `third`."""

    def __init__(self, slider: Slider, third: Slider) -> None:
        vars(self).update(vars(slider))
        base, tie, other = slider.base, slider.sides_tie, third.sides_tie
        # What a slider finds by its distance from the end of each part stays there.
        Criterion.__init__(
            self,
            base.name,
            column([base.parameters, third.weight, third.pull, slider.weight, slider.pull]),
            column([base.unknowns, tie.unknowns, other.unknowns, third.correction, slider.correction]),
            column([base.mode, tie.mode, other.mode, other.constants, third.flag, tie.constants, slider.flag]),
        )
        self._third, self._other = third, Role(third, self)
        self.sides = [Role(base, self, role.symbols) for role in (*slider.sides, third.sides[1])]
        self._weight_at, self._correction_at = self.given.stop - 2, self.own.stop - 1
        rows, more = slider.equations, third.equations[base.unknowns.numel() :, :]
        self.equations = column([rows[:-1, :], more, rows[-1]])
        self._weights = column([1 - slider.weight - third.weight, slider.weight, third.weight])
        self.guards = column([slider.guards, when(third.flag, self._weights, 1)])
        self.controlled = np.concatenate([*[base.controlled] * 3, [False, False]])
        self.counts, self.typical = base.counts, np.concatenate([*[base.typical] * 3, [1.0, 1.0]])
        self.added_gaps, self.peaks, shares = base.added_gaps, base.peaks, self.parameters[-4:]
        self._share_checks = [SignCheck(shares, each) for each in (*self._weights.nonzeros(), slider.pull, third.pull)]

    @property
    def enclosed_equations(self) -> ca.SX:
        return column([self.equations[:-2, :], self._third.correction, self.correction])

    def has_third(self, view: np.ndarray) -> bool:
        return bool(view[self._other.entries[-1]])

    def among(self, sides: list[np.ndarray], weights: np.ndarray, pull: float) -> np.ndarray | None:
        """The view in which it slides on three sides, if they have ties."""
        view = self.between(sides[0], sides[1], weights[1], pull)
        other = self._third.between(sides[0], sides[2], weights[2], pull)
        return None if view is None or other is None else self._other.put(view, other)

    def weights(self, view: np.ndarray) -> np.ndarray:
        second, third = view[[self._weight_at, self._weight_at - 2]]
        return np.array([1 - second - third, second, third])

    def pulls(self, view: np.ndarray) -> np.ndarray:
        return view[[self._weight_at + 1, self._weight_at - 1]]

    def _ties_in(self, view: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.pulls(view), view[self.own][:-3:-1]

    def without(self, view: np.ndarray, number: int) -> Iterator[np.ndarray]:
        """The views that go on without one side: along the tie of the others, or else with the heavier alone."""
        kept, weights = [k for k in range(3) if k != number], self.weights(view)
        first, second = (self.side(view, k) for k in kept)
        if (pair := self.between(first, second, weights[kept[1]], self.pulls(view).max())) is not None:
            yield pair
        yield self.alone(self.side(view, kept[weights[kept].argmax()]))

    def revisions(self, view: np.ndarray, thorough: bool) -> list[np.ndarray]:
        if not self.has_third(view):
            return super().revisions(view, thorough)
        if self._is_thrown_off(view):
            return [self.settle(view, False)]
        return [] if self.admits(view, True) else list(self.without(view, int(self.weights(view).argmin())))

    def admits(self, view: np.ndarray, strictly: bool) -> bool:
        if not (strictly and self.has_third(view)):
            return super().admits(view, strictly)
        return bool(self.pulls(view).min() > 0 and self.weights(view).min() >= -WEIGHT_SLACK)

    def _constants_in(self, view: np.ndarray) -> list[np.ndarray]:
        return [view[self._constants], view[self._other.entries][self._constants]]

    def prove(self, path: Path, leniency: int) -> Verdict:
        if not self.has_third(view := path.coefficients[0, 0]):
            return super().prove(path, leniency)
        paths = self._side_paths(path)
        sides = self.sides_tie.prove_junction(paths, self._constants_in(view), leniency)
        return self._with_drift(paths, [*sides, *self._prove_all_shares(path, leniency)])

    def _prove_all_shares(self, path: Path, leniency: int) -> list[Verdict]:
        shares, tolerances = path.columns(slice(self.given.stop - 4, self.given.stop)), self._tolerances[[leniency, -1]]
        return [check.nonnegative(shares, *(tolerances if k < 3 else ())) for k, check in enumerate(self._share_checks)]

    def glance(self, view: np.ndarray, time: float, thorough: bool) -> Verdict:
        if self.has_third(view):
            return self.prove(Path.instant(view, time), 0)
        return super().glance(view, time, thorough)

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing | None:
        if not self.has_third(view):
            return super().crossing(view, verdict)
        assert isinstance(verdict, JointVerdict)
        if verdict.blamed >= PULLS:
            return Repulsion(self) if verdict.blamed == PULLS else Relayed(Repulsion(self._third), self._other)
        if verdict.blamed >= WEIGHTS:
            return _Departure(self, verdict.blamed - WEIGHTS, self._weights[verdict.blamed - WEIGHTS])
        crossing = self.base.crossing(self.side(view, verdict.blamed), verdict)
        return crossing and Relayed(crossing, self.sides[verdict.blamed], partial(self._with_other, verdict.blamed))

    def _with_other(self, number: int, view: np.ndarray, new: np.ndarray) -> Iterator[np.ndarray]:
        """A side may go on in another mode. A fourth minimiser replaces any side, or else takes over."""
        sides = [self.side(view, k) for k in range(3)]
        for place in range(3) if self.sides_tie.parts(sides[number], new) else [number]:
            after = self.among([*sides[:place], new, *sides[place + 1 :]], self.weights(view), self.pulls(view).max())
            yield from () if after is None else [after]
        yield self.alone(new)

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        if self.has_third(before) != self.has_third(after):
            return [Change("slide_begins" if self.has_third(after) else "slide_ends")]
        third = self.base.changes(self.side(before, 2), self.side(after, 2)) if self.has_third(before) else []
        return list(dict.fromkeys([*super().changes(before, after), *third]))


class _Departure(Crossing):
    """One of the three sides loses its `weight`."""

    def __init__(self, junction: Junction, side: int, weight: ca.SX) -> None:
        self.junction, self.side, self.weight = junction, side, weight

    def margin(self, view: np.ndarray) -> float:
        return float(self.junction.weights(view)[self.side])

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        return self.junction.without(view, self.side)

    def function(self, view: np.ndarray) -> ca.SX:
        return self.weight
