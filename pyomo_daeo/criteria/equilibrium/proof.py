"""The proof that a vessel's phases are the right ones along a path.

The path's radii enclose the exact solution of the vessel's equations, whose phases lie exactly on their tangent
plane. It remains to show that the guards keep their signs, and that no composition lies below that plane.
Where the equations are singular, the computed phases take the place of the exact ones.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.equations import ROUNDING
from pyomo_daeo.criteria.equilibrium.tangent_plane import TangentPlane
from pyomo_daeo.criteria.equilibrium.vessel import Vessel
from pyomo_daeo.criteria.protocol import Settings, given_up
from pyomo_daeo.criteria.sign_check import SignCheck
from pyomo_daeo.graph.buffered import column
from pyomo_daeo.search.limits import MAX_BOXES, Limits
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict
from pyomo_daeo.thermo.calculator import DEFAULT_GAP
from pyomo_daeo.thermo.flash.phase_system import default_budget

# The ceiling of the default gap, in RT. It is needed where the Gibbs energy is flat, as near a critical point.
WIDEST_GAP = 1e-7
# The integration error may take an amount below zero, by 100 rtol of the total but within these limits.
LEAST_SLACK, MOST_SLACK = 1e-5, 1e-2
# A phase that is used up within a few roundings of the time may end this far below zero, beside the total.
MOST_ROUNDING = 1e-5


class Examiner:
    """`slack` is the fraction of the total by which a component may be below zero, and count as zero."""

    def __init__(self, vessel: Vessel, settings: Settings, tally: Callable[[Verdict], Verdict]) -> None:
        self.vessel, self.tally, self.plane = vessel, tally, TangentPlane(vessel, settings.timed)
        given = settings.limits
        # A step takes several times the boxes of an instant.
        budget = (
            min(MAX_BOXES, 4 * default_budget(vessel.slots.size)) if given.max_boxes == MAX_BOXES else given.max_boxes
        )
        self.gap = given.gap or DEFAULT_GAP
        self.limits, self._least_boxes = Limits(self.gap, budget, given.gap or WIDEST_GAP), budget // 16
        self.slack = min(max(LEAST_SLACK, 100 * settings.rtol), MOST_SLACK) if settings.adaptive else MOST_SLACK

    def prove(self, path: Path, leniency: int) -> Verdict:
        factor = min(10.0**leniency, self.limits.max_gap / self.gap)
        is_exact = path.radii is None or bool(np.isfinite(path.radii).all())
        path = path if path.radii is None else path._replace(radii=np.nan_to_num(path.radii, posinf=0.0))
        return _conclude(path, self._guards(path, factor), self._searches(path, factor * self.gap, is_exact))

    def stability(self, view: np.ndarray) -> Verdict:
        """The searches alone, at one instant."""
        path = Path.instant(view)
        return _conclude(path, self._searches(path, self.gap))

    def _guards(self, path: Path, factor: float) -> Iterator[Verdict]:
        """A phase of closed form is at most as far below the plane as its guard is below zero."""
        contents, slots = self.vessel.unpack(path.coefficients[0, 0]), self.vessel.slots
        # Where phases are almost singular, as with a trace, the rounding errors of their amounts are large.
        weights = np.ones(slots.margins.numel())
        offsets = weights * factor * ROUNDING * slots.least_capacity(contents)
        # For an absent phase, the offset and the search's own allowance for rounding each take half the gap.
        absent = [k for k in range(len(slots.names)) if k not in contents.phases]
        weights[absent], offsets[absent] = 2 * MOST_ROUNDING / (factor * self.gap), MOST_ROUNDING
        check = self.vessel.shared("guards", self._guard_check)
        verdict = check.nonnegative(path.with_constants([self.slack, *weights, *offsets]), 0.0, MOST_ROUNDING)
        yield self.tally(replace(verdict, gap=factor * self.gap))

    def _guard_check(self) -> SignCheck:
        slots, total = self.vessel.slots, ca.sum1(self.vessel.slots.n)
        slack, (weights, offsets) = ca.SX.sym("slack"), (ca.SX.sym("scale", slots.margins.numel()) for _ in range(2))
        margins = column(
            [weights * slots.margins / total + offsets, slots.stocks(slots.n) / total + slack, ca.sign(total)]
        )
        least = self.vessel.translate(reduce(ca.fmin, ca.vertsplit(margins)))
        return SignCheck(column([self.vessel.symbols, slack, weights, offsets]), least)

    def _searches(self, path: Path, gap: float, is_exact: bool = True) -> Iterator[Verdict]:
        boxes = self.plane.boxes(path, is_exact)
        if boxes is None or (boxes and not self.limits.max_boxes):
            yield given_up(path)
            return
        for box in boxes:
            verdict = self.tally(self.plane.search(path, box, self.limits._replace(gap=gap), is_exact))
            if verdict.outcome is Outcome.EXHAUSTED:
                # The rest of the run would most likely spend as much again, for nothing.
                self.limits = self.limits._replace(max_boxes=max(self.limits.max_boxes // 2, self._least_boxes))
            yield verdict


def _conclude(path: Path, *groups: Iterator[Verdict]) -> Verdict:
    """The first verdict that is against the mode or blurred, or else one with all the unproved spans."""
    start, end = float(path.times[0]), float(path.times[-1])
    unproved: list[float] = []
    for verdict in (verdict for group in groups for verdict in group):
        if verdict.outcome not in (Outcome.PROVED, Outcome.EXHAUSTED):
            return Verdict(verdict.outcome, verdict.time, verdict.point, start)
        if verdict.outcome is Outcome.EXHAUSTED:
            unproved += verdict.unproved or (start, end)
            if min(unproved) <= start and max(unproved) >= end:
                break
    span = (min(unproved), max(unproved)) if unproved else None
    return Verdict(Outcome.EXHAUSTED if unproved else Outcome.PROVED, end, np.zeros(0), end, span)
