"""The two ways in which a minimiser's mode ends: a row's guard reaches zero, or a rival overtakes it."""

import math
from collections.abc import Iterable, Iterator

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.criteria.protocol import Crossing, NoSolution
from pyomo_daeo.search.local.descent import KktPoint
from pyomo_daeo.search.tolerances import POINT_ROUNDING


class RowCrossing(Crossing):
    """A slack or a multiplier reaches zero. The next active set is the one that is optimal just afterwards."""

    def __init__(self, criterion: KktCriterion, row: int) -> None:
        self.criterion, self.row = criterion, row

    def margin(self, view: np.ndarray) -> float:
        return float(self.criterion.row_margins(view)[0][self.row])

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        criterion = self.criterion
        values, point, active = criterion.unpack(view)
        for later in ahead:
            later_values = later[criterion.given]
            try:
                found = criterion.minimiser.descend(later_values, point, active)
                found = found or criterion.solve(later_values, None)
            except NoSolution:
                if not criterion.loosen():
                    raise
                self.silent = True
                yield view
                continue
            # A constraint may have two ends, between which the minimiser leaps when its multiplier changes sign.
            leaps = active[self.row] and not criterion.continues(later, criterion.pack(later_values, found))
            if leaps or (criterion.pack(values, found) != view)[criterion.discrete].any():
                self.abrupt = self._value_jumps(found, view)
                self.silent = bool(active[self.row]) and self._moves_nothing(found, later)
                yield criterion.pack(values, found)

    def _value_jumps(self, found: KktPoint, view: np.ndarray) -> bool:
        """Whether the next minimiser is worse than the last at the event itself, where both still exist."""
        criterion, minimiser = self.criterion, self.criterion.minimiser
        then = minimiser.descend(view[criterion.given], found.point, found.active) if criterion.m else None
        return then is not None and then.value > criterion.stand(view)[1].value + 1e3 * minimiser.max_gap

    def _moves_nothing(self, found: KktPoint, later: np.ndarray) -> bool:
        """At a degenerate vertex, only the choice among the tight rows may change.

        The point stays, and so does the tangent space. A slow release also leaves the point where it is at first.
        """
        face, here = self.criterion.stand(later)
        if not (self.criterion.m and (np.abs(found.point - here.point) <= POINT_ROUNDING * face.width).all()):
            return False
        sets = (face.active, found.active, face.active | found.active)
        return len({np.count_nonzero(face.independent(here, rows)) for rows in sets}) == 1

    def function(self, view: np.ndarray) -> ca.SX:
        return self.criterion.row_guards[self.row]


class Overtaking(Crossing):
    """A rival minimiser becomes lower: the root of H = h(rival) - h(current)."""

    def __init__(self, criterion: KktCriterion, rival: KktPoint) -> None:
        self.criterion, self.rival = criterion, rival
        # Positive once the rival is known to branch off the current minimiser.
        self._offset = 0.0

    def _follow(self, view: np.ndarray) -> KktPoint | None:
        minimiser = self.criterion.minimiser
        values, point, _ = self.criterion.unpack(view)
        found = minimiser.descend(values, self.rival.point, self.rival.active)
        if found is None or not minimiser.is_apart(values, point, found.point):
            return None
        # The same point on the other branch of a kink is no rival, unless the objective steps there.
        is_same = not minimiser.visible.all() and not minimiser.looks_apart(values, point, found.point)
        return (
            None
            if is_same and abs(found.value - self.criterion.stand(view)[1].value) <= minimiser.tie(found.value)
            else found
        )

    def margin(self, view: np.ndarray) -> float:
        found = self._follow(view)
        if found is None:
            return math.inf
        own = self.criterion.minimiser.derivatives.evaluate(view[: self.criterion.own.stop])[0][0]
        margin = float(found.value - own + self._offset)
        if margin <= 0:
            self.rival = found
        return margin

    def soften(self, margin: float) -> bool:
        """A rival that grows out of the current minimiser takes over once it is lower by part of the gap."""
        gap = self.criterion.minimiser.max_gap
        if margin < -gap:
            self.abrupt = self.criterion.m > 0
        elif not self._offset and gap > 0:
            self._offset, self.singular = 1e-4 * gap, True
            return True
        return False

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        self.rival = self._follow(view) or self.rival
        after = self.criterion.pack(view[self.criterion.given], self.rival)
        same_rows = (self.criterion.unpack(view)[2] == self.rival.active).all()
        self.silent = bool(self.singular or same_rows) and self.criterion.continues(view, after)
        yield after

    def function(self, view: np.ndarray) -> ca.SX | None:
        """By the envelope theorem, the difference of the two Lagrangians with their unknowns held."""
        if self._offset:
            return None
        criterion = self.criterion
        rival = np.concatenate([self.rival.point, self.rival.multipliers])
        at_rival, at_own = (
            ca.substitute(criterion.lagrangian, criterion.unknowns, ca.SX(unknowns))
            for unknowns in (rival, view[criterion.own])
        )
        return at_rival - at_own
