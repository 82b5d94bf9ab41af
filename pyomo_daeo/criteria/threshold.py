"""One comparison in the condition of a `When`: its truth, its hysteresis, and when it counts as at zero."""

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.actor import Approach
from pyomo_daeo.criteria.arrival import rate_of_arrival, since_last_flip
from pyomo_daeo.criteria.domain_check import DomainCheck
from pyomo_daeo.criteria.protocol import NoSolution, Settings
from pyomo_daeo.criteria.sign_check import ROUNDING, TINY, ConditionCheck
from pyomo_daeo.graph.model import Switch
from pyomo_daeo.graph.multiples import factor_between
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.numerics.peaks import Peaks
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Verdict

# A comparison flips back only beyond this fraction of its terms. An action often leaves the model resting on
# its threshold, where rounding alone would set it off again.
HYSTERESIS = 1e-12
# Once its terms have fallen by this factor since then, that margin falls with them.
FALLEN = 2.0
# A comparison that is within this fraction of its terms at another event has reached zero at that instant.
COINCIDENT = 10 * HYSTERESIS
# The offset of a comparison that cannot turn while a slide lasts.
PINNED = 1e100
# A step of a slide ends within this fraction of the terms from its surface.
ON_SLIDE = 1e-9


class Threshold:
    """One comparison c > 0, followed as c + offset > 0. The offset has the sign of the side that c is on.

    It shrinks as the terms fall. For that, the second of the symbols `offset` keeps the hysteresis of the last flip.
    """

    def __init__(self, switch: Switch, offset: ca.SX, symbols: ca.SX, settings: Settings) -> None:
        used, self._at_zero, self._name = column(ca.symvar(switch.condition)), switch.at_zero, switch.name
        place = {key: index for index, key in enumerate(entry_keys(symbols))}
        self._places = np.array([place[key] for key in entry_keys(ca.vertcat(used, switch.symbol, offset))])
        self.own = self._places[-3:]
        self._truth, self._offset, self._former = self.own
        self._condition = switch.condition
        self.guard = (2 * switch.symbol - 1) * (switch.condition + offset[0])
        own = ca.vertcat(used, switch.symbol, offset)
        self._domain = DomainCheck(own, switch.condition, settings)
        self.peaks = [Peaks(), *self._domain.peaks]
        self._check = ConditionCheck(own, switch.condition, self.guard, settings, self.peaks[0], may_run_off=True)

    def _measure(self, view: np.ndarray) -> tuple[float, float]:
        return self._check.measure(view[self._places])

    def _side(self, view: np.ndarray) -> float:
        return float(2 * view[self._truth] - 1)

    def _offset_at(self, view: np.ndarray, terms: np.ndarray | float) -> np.ndarray:
        offset, former = view[[self._offset, self._former]]
        shares = np.fmin(FALLEN * HYSTERESIS * terms / former, 1.0) if former else 1.0
        return np.asarray(np.sign(offset) * np.maximum(abs(offset) * shares, TINY))

    def prove(self, path: Path, leniency: int) -> Verdict:
        view, path = path.coefficients[0, 0], path.columns(self._places)
        if view[self._former]:
            # A step's lower bound may well be half of the terms at a point.
            least = 2 * self._check.least_terms(path)
            offsets = self._offset_at(view, np.minimum(np.append(least[:1], least), np.append(least, least[-1:])))
            path.coefficients[:, :2, -2] = np.column_stack([offsets[:-1], offsets[1:]])
        return self._domain.qualify(self._check.prove(path, leniency), path)

    def margin(self, view: np.ndarray) -> float:
        value, terms = self._measure(view)
        return float(self._side(view) * (value + self._offset_at(view, terms)))

    def depth(self, view: np.ndarray) -> float:
        """The margin without its offset, as a fraction of its terms, and 1 unless the margin is negative."""
        value, terms = self._measure(view)
        return self._side(view) * value / (terms + abs(value) + TINY) if self.margin(view) < 0 else 1.0

    def holds_at_zero(self, view: np.ndarray) -> bool:
        """Whether its present truth is also that at c = 0."""
        return bool(view[self._truth] == self._at_zero)

    def has_left_zero(self, view: np.ndarray, before: np.ndarray) -> bool:
        """Whether it has turned from its truth at c = 0, by its own event and not by a jump."""
        is_unmoved = (view == before)[self._places[:-3]].all()
        return bool(is_unmoved and self.holds_at_zero(before) and not self.holds_at_zero(view))

    def is_just_beyond_zero(self, view: np.ndarray, origin: np.ndarray, drift: np.ndarray) -> bool:
        """Whether it has turned from its truth at c = 0 since `origin`, and no jump has taken c away."""
        if not self.holds_at_zero(origin) or self.holds_at_zero(view):
            return False
        moves = COINCIDENT * (np.abs(view) + np.abs(drift))[self._places]
        return self._gets_to_zero(view[self._places], self._side(view), moves)

    def pinned(self, view: np.ndarray, approach: Approach, surfaces: list[ca.SX]) -> np.ndarray:
        """A slide holds c at zero, where the steps' polynomials drift by far more than the hysteresis."""
        is_pinned = any(factor_between(surface, self._condition) for surface in surfaces)
        if is_pinned == (abs(view[self._offset]) == PINNED):
            return view
        view = view.copy()
        if is_pinned:
            view[self.own] = self._at_zero, PINNED if self._at_zero else -PINNED, 0.0
            return view
        terms, side = self._measure(view)[1], self._side(view)
        # Unless the event has thrown it off, it leaves from where the slide has kept it. That is known only if a step
        # has led here: a run that goes on from an earlier one may have other parameters.
        kept = min(abs(self._measure(approach.before)[0]), np.inf if approach.path else ON_SLIDE * terms)
        view[self._offset] = side * (kept + HYSTERESIS * terms + TINY)
        view[self._former] = HYSTERESIS * terms
        return self.settled(view)

    def has_reached_zero(self, view: np.ndarray, approach: Approach) -> bool:
        """Whether c has fallen to zero from its side, and the event itself has not turned it already.

        Zero is judged by its terms, its drift, and the terms that an action has assigned to its entries. What it
        was before a jump does not count: that may have been 1e20, for a threshold out of reach.
        """
        (now, terms), side, check = self._measure(view), self._side(view), self._check
        before, drift, assigned, path = approach.columns(self._places)
        if side != self._side(approach.before) or abs(view[self._offset]) == PINNED:
            return False
        node, moves = view[self._places], COINCIDENT * (np.abs(drift) + assigned)
        if not self._gets_to_zero(node, side, moves + COINCIDENT * np.abs(node)):
            return False
        # A drift away from zero must not cancel a jump onto it.
        fall = side * (check.measure(before)[0] - now) + max(-side * (check.gradient(before) @ drift), 0.0)
        if fall > HYSTERESIS * terms:
            return True
        # Without a slope, as a square has none, it may reach zero but does not cross it.
        if path is None or self.holds_at_zero(view):
            return False
        if not self._gets_to_zero(node, side, moves + ROUNDING * np.abs(node)):
            return False
        return side * rate_of_arrival(since_last_flip(path(), -3, view[self._truth]), check.measure, terms > 0) < 0

    def _gets_to_zero(self, node: np.ndarray, side: float, moves: np.ndarray) -> bool:
        """Whether it does if its entries move so far, or to their own zeros. A slope would overstate a steep c."""
        moved = node - side * np.sign(np.nan_to_num(self._check.gradient(node))) * moves
        trials = node, moved, np.where(moved * node > 0, moved, 0.0)
        return any(side * self._check.measure(trial)[0] <= 0 for trial in trials)

    def flipped(self, view: np.ndarray, hysteresis: float) -> np.ndarray:
        """An event may be located a rounding error early. The offset covers that too."""
        (value, terms), side, view = self._measure(view), -self._side(view), view.copy()
        view[self._truth], view[self._former] = side > 0, HYSTERESIS * terms
        view[self._offset] = side * (max(-side * value, 0.0) + hysteresis * terms + TINY)
        return view

    def settled(self, view: np.ndarray) -> np.ndarray:
        (value, terms), view = self._measure(view), view.copy()
        if np.isnan(value):
            raise NoSolution(f"the condition of {self._name} is not a number")
        if not (view[self._offset] and abs(value) <= abs(self._offset_at(view, terms))):
            view[self.own] = self._at_zero if abs(value) <= ROUNDING * terms else value > 0, 0.0, 0.0
        return view
