"""The search for a composition below a vessel's tangent plane. Only the last of a mixture's kinds may need one.

Each phase of an exact solution is an anchor: a stationary point of the distance, at height 0. So nothing in a
convex neighbourhood of it is below the plane, and the search leaves that out. The quick search of
`thermo.simplex` goes first, if the liquid has `Terms`; the boxes here are the general one's.
"""

from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.bounds.interval import enclose
from pyomo_daeo.criteria.equilibrium.convexity import is_convex, note_split
from pyomo_daeo.criteria.equilibrium.equations import VesselPhase
from pyomo_daeo.criteria.equilibrium.vessel import Vessel
from pyomo_daeo.criteria.paths import PathRange
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.graph.tape import Tape, lower
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.proof import Outcome, Search, Verdict
from pyomo_daeo.thermo.flash.stability import charts
from pyomo_daeo.thermo.models.terms import Terms
from pyomo_daeo.thermo.simplex import loop, span
from pyomo_daeo.thermo.simplex.moving import MovingSearch, moving_tape
from pyomo_daeo.thermo.simplex.surface import CONSTANT_ERROR

# A smaller activity is raised to this, which can only lower the tangent-plane distance, and its slope along that
# component alone.
LEAST_ACTIVITY = 1e-15
# A phase that lacks a chart's own component is scaled as if it had this much, which puts it far outside.
LEAST_FRACTION = 1e-30
# The terms and the vessel's equations round a model's constants differently. That leaves an anchor off its plane, by at
# most this share of the terms' size.
ANCHOR_ERROR = 8 * CONSTANT_ERROR

_OUTCOMES = {loop.PROVED: Outcome.PROVED, loop.LOWER: Outcome.LOWER, span.BLURRED: Outcome.BLURRED}

Box = tuple[np.ndarray, np.ndarray]


class Tracked(NamedTuple):
    """The `columns` of the state, of the activities, of which some are `raised`, and of so many `anchors`."""

    columns: Path
    anchors: int
    raised: np.ndarray


class TangentPlane:
    def __init__(self, vessel: Vessel, timed: bool) -> None:
        self.vessel, self.slots, self.timed = vessel, vessel.slots, timed
        slots, self.kind = self.slots, len(self.slots.kinds) - 1
        self._searched = [k for k, kind in enumerate(slots.kind_of) if not slots.has_closed_form(kind)]
        # T and P stay the model's own expressions, since a polynomial could miss what they do.
        self._state = vessel.conditions[:2]
        self._state_symbols = column(ca.symvar(self._state))
        keys = entry_keys(vessel.parameters)
        self._state_places = [keys.index(key) for key in entry_keys(self._state_symbols)]

    def quick_search(self, path: Path, gap: float, max_boxes: int) -> Verdict | None:
        """The search of `thermo.simplex` along an exact solution, if it applies. EXHAUSTED leaves the rest open."""
        if self._quick is None:
            return None
        search, term_size = self._quick
        error = ANCHOR_ERROR * term_size.along(path.columns(np.array(self._state_places, dtype=int))).max()
        if not error < gap / 2:
            return None
        places, anchors = self._places(path, True)
        passage = search.prove(path.columns(places), anchors, gap - error, max_boxes)
        outcome = _OUTCOMES.get(passage.outcome, Outcome.EXHAUSTED)
        if outcome is Outcome.BLURRED and path.times[0] == path.times[-1]:  # no cut can sharpen an instant
            outcome = Outcome.EXHAUSTED
        return Verdict(outcome, passage.time, passage.point, passage.until, boxes=passage.boxes, gap=gap)

    @cached_property
    def _quick(self) -> tuple[MovingSearch, PathRange] | None:
        """The search, and the size of its terms."""
        if not self._searched or not (built := self.vessel.shared("moving", self._lower_terms, self._state)):
            return None
        return MovingSearch(*built[:2]), built[2]

    def _lower_terms(self) -> tuple[Terms, Tape, PathRange] | None:
        terms, state = self.slots.kinds[self.kind].scaled_terms(self._state[0]), self._state_symbols
        return terms and (terms, moving_tape(terms, state), PathRange(state, terms.magnitude()))

    def boxes(self, path: Path, is_exact: bool) -> list[Box] | None:
        """Boxes that cover all compositions, and for a cubic all volumes, in which a lower phase may be.

        None if the conditions cannot be bounded.
        """
        if not self._searched:
            return []
        size, ranges = len(self.slots.fed), self._ranges(path)
        if not np.isfinite(packings := ranges[2 + size :][: 2 * self.slots.is_cubic]).all():
            return None
        liquids = sum(self._is_present(path, k) for k in self._searched)
        if liquids > 1:
            note_split(self.slots, self.vessel.conditions_at(path.coefficients[0, 0])[0])
        elif liquids and is_exact and is_convex(self.slots, *ranges[0]):
            return []
        present = self.slots.possible(np.abs(ranges[2 : 2 + size]).max(axis=1) != 0)
        # A box needs some width, or the anchors of absent phases could not lie outside it.
        upper = np.append(present | (present.sum() == 1), packings[1:, 1]).astype(float)
        return [(np.append(corner, packings[:1, 0]), upper) for corner, _ in charts(present)]

    def _ranges(self, path: Path) -> np.ndarray:
        """Rows (lo, hi) that enclose T, P, the amounts and both ends of the packing range along the path."""
        tape, (lows, highs) = self.vessel.shared("ranges", self._range_tape), path.columns(self.vessel.given).hulls()

        def over(first: int, last: int) -> np.ndarray:
            slots = tape.values.copy()
            slots[: lows.shape[1]] = np.column_stack([lows[first:last].min(axis=0), highs[first:last].max(axis=0)])
            enclose(tape.code, 0, len(tape.code), slots)
            ranges = slots[tape.outputs[0][:, 0]]
            if last - first == 1 or (np.isfinite(ranges).all() and ranges[0, 1] < 2 * ranges[0, 0]):
                return ranges
            halves = np.hstack([over(first, (first + last) // 2), over((first + last) // 2, last)])
            return np.column_stack([halves.min(axis=1), halves.max(axis=1)])

        return over(0, len(lows))

    def _range_tape(self) -> Tape:
        packings = self.slots.kinds[self.kind].packing_range(*ca.vertsplit(self._state))
        return lower(self.vessel.parameters, ca.SX(0, 1), [ca.densify(column([self.vessel.conditions, packings]))])

    def tracked(self, path: Path, is_exact: bool) -> Tracked:
        """What all the boxes of a path of views need of it."""
        (places, anchors), first = self._places(path, is_exact), len(self._state_places)
        columns = path.columns(places)
        return Tracked(columns, anchors, _raise_traces(columns, slice(first, first + self.slots.size)))

    def _places(self, path: Path, is_exact: bool) -> tuple[np.ndarray, int]:
        """Those of the state, the activities and so many anchors. Only the phases of an exact solution are anchors."""
        size, count, first = self.slots.size, len(self.slots.names), self.vessel.own.start
        width, end = size + self.slots.is_cubic, self.vessel.own.stop
        places = [*self._state_places, *range(end - size, end)]
        anchors = [k for k in self._searched if is_exact and self._is_present(path, k)]
        for k in anchors:
            own = [*range(count + k * size, count + (k + 1) * size), count * (1 + size) + k][:width]
            places += [first + place for place in own]
        return np.array(places), len(anchors)

    def search(self, tracked: Tracked, box: Box, limits: Limits) -> Verdict:
        """Show that nothing in one of the `boxes` is below the plane by more than the gap."""
        corner = box[0][: self.slots.size]
        far_outside = [*(1 - corner), 1e6][: len(box[0])] * (len(self._searched) - tracked.anchors)
        problem = self.vessel.shared(("distance", self.timed), self._problem, self._state)
        search = Search(problem, tracked.columns.with_constants([*far_outside, *corner]), box, limits)
        search.understate(tracked.raised)
        return search.above_level()

    def suspect(self, verdict: Verdict) -> VesselPhase | None:
        """The composition that a failed search has found."""
        if verdict.outcome is not Outcome.LOWER or not verdict.point.size:
            return None
        amounts, packing = verdict.point[: self.slots.size], verdict.point[-1] if self.slots.is_cubic else 0.0
        return VesselPhase(self.kind, 0.0, amounts / amounts.sum(), packing)

    def _is_present(self, path: Path, slot: int) -> bool:
        return bool(path.coefficients[0, 0, self.vessel.flags.start + slot])

    def _problem(self) -> Problem:
        """sum(u) tpd(u/sum(u)) over mole numbers u. Its anchors are the phases, scaled into the chart."""
        slots, size = self.slots, self.slots.size
        decisions, *phases = (ca.SX.sym("phase", size + slots.is_cubic) for _ in range(1 + len(self._searched)))
        u, packing, corner = decisions[:size], decisions[-1] if slots.is_cubic else ca.SX(0), ca.SX.sym("corner", size)
        objective = slots.potential(self.kind, u, packing, *ca.vertsplit(self._state))
        objective += sum(amount * ca.log(amount) for amount in ca.vertsplit(u)) - ca.dot(u, ca.log(slots.activities))
        anchors = [ca.SX(phase) for phase in phases]
        for anchor in anchors:
            anchor[:size] /= ca.fmax(ca.dot(corner, anchor[:size]), LEAST_FRACTION)
        parameters = column([self._state_symbols, slots.activities, *phases, corner])
        return Problem(decisions, parameters, objective, timed=self.timed, anchors=anchors)


def _raise_traces(path: Path, activities: slice) -> np.ndarray:
    """Where an activity's enclosure reaches zero, put an upper bound with a logarithm in its place. Lists those."""
    lows, highs = path.columns(activities).hulls()
    if (is_trace := lows < LEAST_ACTIVITY).any():
        radii = 0.0 if path.radii is None else path.radii[:, activities].copy()
        lift = np.where(is_trace, 2 * radii + np.maximum(-lows, 0) + LEAST_ACTIVITY * (1 + 100 * np.abs(highs)), 0.0)
        at_nodes = np.maximum(np.vstack([lift[:1], lift]), np.vstack([lift, lift[-1:]]))
        path.coefficients[:, 0, activities] += at_nodes[:-1]
        path.coefficients[:, 1, activities] += at_nodes[1:]
        if path.radii is not None:
            path.radii[:, activities] = np.where(is_trace, 0.0, radii)
    return np.flatnonzero(is_trace.any(axis=0))
