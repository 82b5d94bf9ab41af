"""The proof that a vessel's phases are the right ones along a path.

The path's radii enclose the exact solution of the vessel's equations, whose phases lie exactly on their tangent
plane. It remains to show that the guards keep their signs, that the phases are real compositions, and that none lies
below that plane. Where the equations are singular, the computed phases take the place of the exact ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.domain_check import DomainCheck
from pyomo_daeo.criteria.equilibrium.deficits import Deficits
from pyomo_daeo.criteria.equilibrium.equations import ROUNDING
from pyomo_daeo.criteria.equilibrium.filling.overdrafts import Overdrafts
from pyomo_daeo.criteria.equilibrium.tangent_plane import Box, TangentPlane, Tracked
from pyomo_daeo.criteria.equilibrium.vessel import Vessel
from pyomo_daeo.criteria.protocol import Settings, given_up
from pyomo_daeo.criteria.sign_check import SignCheck
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.limits import MAX_BOXES, Limits
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict
from pyomo_daeo.thermo.calculator import DEFAULT_GAP
from pyomo_daeo.thermo.flash.phase_system import default_budget

# The ceiling of the default gap, in RT. It is needed where the Gibbs energy is flat, as near a critical point.
WIDEST_GAP = 1e-7
# A phase that is used up within a few roundings of the time may end this far below zero, beside the total.
MOST_ROUNDING = 1e-5


class Examiner:
    def __init__(self, vessel: Vessel, settings: Settings, tally: Callable[[Verdict], Verdict]) -> None:
        self.vessel, self.tally, self.plane = vessel, tally, TangentPlane(vessel, settings.timed)
        given = settings.limits
        # A step takes several times the boxes of an instant.
        defaults = (min(MAX_BOXES, 4 * default_budget(vessel.slots.size, has_terms)) for has_terms in (False, True))
        budget, self._quick_boxes = defaults if given.max_boxes == MAX_BOXES else (given.max_boxes,) * 2
        self._least_quick_boxes = self._quick_boxes // 16
        self.gap = given.gap or DEFAULT_GAP
        self.limits, self._least_boxes = Limits(self.gap, budget, given.gap or WIDEST_GAP), budget // 16
        self.overdrafts = Overdrafts(vessel, settings)
        self._deficits, self._last_objector = Deficits(vessel), 0
        self.domain = DomainCheck(vessel.symbols, vessel.conditions, settings)
        self._guard_count = vessel.slots.margins.numel()

    def prove(self, path: Path, leniency: int) -> Verdict:
        factor = min(10.0**leniency, self.limits.max_gap / self.gap)
        is_exact = path.radii is None or bool(np.isfinite(path.radii).all())
        if path.radii is not None and not is_exact:
            path = path._replace(radii=np.nan_to_num(path.radii, posinf=0.0))
        if (has_ended := self.vessel.spent(path.coefficients[:, 1], factor).any(axis=1)).any():
            return Verdict(Outcome.LEFT_MODE, path.times[1 + has_ended.argmax()], np.zeros(0), path.times[0])
        signs = self._deficits.settle(path, factor * self.gap / 2)
        cost, widened = (0.0, path) if isinstance(signs, Verdict) else signs
        guards = self._guards(path, factor, cost)
        if _objects(guards):
            return _objection(guards, path.times[0])
        if guards.unproved == given_up(path).unproved:
            return given_up(path)
        if isinstance(signs, Verdict):
            return signs
        searches = self._searches(widened, factor * self.gap, cost, is_exact)
        if not _objects(searches):
            return _joined(path, [guards, searches])
        return _objection(searches, path.times[0]) if guards.unproved else searches

    def stability(self, view: np.ndarray) -> Verdict:
        """The searches alone, at one instant."""
        return self._searches(Path.instant(view), self.gap, 0.0)

    def _guards(self, path: Path, factor: float, cost: float) -> Verdict:
        """A phase of closed form is at most as far below the plane as its guard is below zero, plus the `cost`."""
        # Where phases are almost singular, as with a trace, the rounding errors of their amounts are large.
        weights = np.ones(self._guard_count)
        offsets = weights * factor * ROUNDING
        # For an absent phase, the offset and the search's own allowance for rounding each take half the gap.
        absent = np.flatnonzero(path.coefficients[0, 0, self.vessel.flags] == 0)
        weights[absent], offsets[absent] = 2 * MOST_ROUNDING / (factor * self.gap - cost), MOST_ROUNDING
        check = self.vessel.shared("guards", self._guard_check)
        allowances = self.overdrafts.along(path.times, path.coefficients[0, 0])
        columns = path.with_constants([factor, *weights, *offsets, *allowances[0]])
        columns.coefficients[:, 0, -allowances.shape[1] :] = allowances[:-1]
        columns.coefficients[:, 1, -allowances.shape[1] :] = allowances[1:]
        verdict = check.nonnegative(columns, 0.0, MOST_ROUNDING, ties_widen=False)
        return self.tally(replace(verdict, gap=factor * self.gap))

    def _guard_check(self) -> SignCheck:
        slots, total = self.vessel.slots, ca.sum1(self.vessel.slots.n)
        factor, (weights, offsets) = ca.SX.sym("factor"), (ca.SX.sym("scale", self._guard_count) for _ in range(2))
        allowances = ca.SX.sym("allowance", slots.n.numel())
        stocks = slots.stocks(slots.n + allowances) / total
        # A gas owes volume too. Its term is exactly zero for a positive amount, however the pressure moves.
        swollen = ca.fmin(slots.amounts * slots.present, 0) * slots.swellings
        phases = slots.margins + column([swollen, ca.SX(self._guard_count - swollen.numel(), 1)])
        signs = ca.sign(column([total, slots.T - slots.coldest, slots.P]))
        margins = column([weights * phases / total + offsets, stocks, signs, *slots.debts(factor)])
        least = self.vessel.translate(reduce(ca.fmin, ca.vertsplit(margins)))
        return SignCheck(column([self.vessel.symbols, factor, weights, offsets, allowances]), least)

    def _searches(self, path: Path, gap: float, cost: float, is_exact: bool = True) -> Verdict:
        """The general search takes over where the quick one gives up. The `cost` takes its part of the gap."""
        quick = self.plane.quick_search(path, gap - cost, self._quick_boxes) if is_exact else None
        if quick is None:
            return self._general_searches(path, gap, cost, is_exact)
        if self.tally(quick).outcome is not Outcome.EXHAUSTED:
            return quick
        if quick.boxes >= self._quick_boxes:
            self._quick_boxes = max(self._quick_boxes // 2, self._least_quick_boxes)
        first = min(int(path.times.searchsorted(quick.checked_until, side="right")), len(path.coefficients)) - 1
        return self._general_searches(path.pieces(first, len(path.coefficients)), gap, cost, is_exact)

    def _general_searches(self, path: Path, gap: float, cost: float, is_exact: bool) -> Verdict:
        """Where one box is blurred, the others catch up with it, so that the proof can go on from there."""
        boxes = self.plane.boxes(path, is_exact)
        if boxes is None or (boxes and not self.limits.max_boxes):
            return given_up(path)
        if not boxes:
            return _joined(path, [])
        verdicts, blurred, tracked = [], None, self.plane.tracked(path, is_exact)
        # The box that objected last is the likeliest to do so again, and then spares the others.
        for index in sorted(range(len(boxes)), key=lambda index: index != self._last_objector):
            verdict = self._search(tracked, boxes[index], gap, cost)
            verdicts.append(verdict)
            if _objects(verdict):
                self._last_objector, count = index, path.piece_at(verdict.checked_until)
                if verdict.outcome is not Outcome.BLURRED or not count:
                    return _objection(verdict, path.times[0])
                blurred, tracked = verdict, tracked._replace(columns=tracked.columns.pieces(0, count))
            elif verdict.unproved == given_up(path).unproved:
                break
        passed = _joined(tracked.columns, verdicts)
        return passed if blurred is None else replace(_objection(blurred, passed.time), unproved=passed.unproved)

    def _search(self, tracked: Tracked, box: Box, gap: float, cost: float) -> Verdict:
        limits = self.limits._replace(gap=gap - cost, max_gap=self.limits.max_gap - cost)
        verdict = self.plane.search(tracked, box, limits)
        self.tally(replace(verdict, gap=verdict.gap + cost))
        if verdict.outcome is Outcome.EXHAUSTED:
            # The rest of the run would most likely spend as much again, for nothing.
            self.limits = self.limits._replace(max_boxes=max(self.limits.max_boxes // 2, self._least_boxes))
        return verdict


def _objects(verdict: Verdict) -> bool:
    return verdict.outcome not in (Outcome.PROVED, Outcome.EXHAUSTED)


def _objection(verdict: Verdict, checked_until: float) -> Verdict:
    """What one check found, with the time up to which all the checks have come."""
    return Verdict(verdict.outcome, verdict.time, verdict.point, float(checked_until))


def _joined(path: Path, verdicts: Sequence[Verdict]) -> Verdict:
    """The verdict on a path that these have all covered, with one span round all that they left unproved."""
    ends = [time for verdict in verdicts for time in verdict.unproved or ()]
    span, end = (min(ends), max(ends)) if ends else None, float(path.times[-1])
    return Verdict(Outcome.EXHAUSTED if span else Outcome.PROVED, end, np.zeros(0), end, span)
