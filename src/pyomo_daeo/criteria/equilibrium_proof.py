"""The proof that a vessel's phases are the right ones along a path.

It has four parts, cheapest first: the guards keep their signs; the polynomials satisfy the equations between
the nodes; a cubic's roots stay in the searched range; and no composition lies below the tangent plane,
outside the convex neighbourhoods of the phases present.
"""

from collections.abc import Iterator
from functools import cached_property, reduce

import casadi as ca
import numpy as np

from ..graph.buffered import column, entry_keys
from ..search.path import Path, basis
from ..search.problem import Problem
from ..search.proof import Outcome, Search, Verdict
from ..thermo.kernel import Kernel
from ..thermo.tangent import charts
from .equilibrium_vessel import Phase, Vessel
from .sign import SignCheck

# A smaller activity is raised to this, which can only lower the tangent-plane distance.
LEAST_ACTIVITY = 1e-15
# A phase with less than this, over the number of components, of a chart's own component lies far outside it.
FAR = 0.1
PACKING_MARGIN = 0.1
SAMPLES = basis(np.linspace(0, 1, 5))


def _constant_columns(path: Path, values: np.ndarray | list[float]) -> np.ndarray:
    columns = np.zeros((len(path.coefficients), 4, len(values)))
    columns[:, :2] = values
    return columns


def _extended(path: Path, values: list[float]) -> Path:
    return Path(path.times, np.concatenate([path.coefficients, _constant_columns(path, values)], axis=2))


class Prover:
    """Checks paths of a vessel's views. Only the last of a mixture's kinds may need a search."""

    def __init__(self, vessel: Vessel, timed: bool) -> None:
        self.vessel, self.slots, self.timed = vessel, vessel.slots, timed
        self.kind = len(self.slots.kinds) - 1
        self._searched = [k for k, kind in enumerate(self.slots.kind_of) if kind == self.kind]
        self._state = vessel.conditions[:2]
        self._state_symbols = column(ca.symvar(self._state))
        keys = entry_keys(vessel.parameters)
        self._state_columns = [keys.index(key) for key in entry_keys(self._state_symbols)]

    def guards(self, path: Path, slack: float, tolerance: float) -> Verdict:
        """No guard is below -tolerance, and no component's amount below -slack. Both are in mol."""
        return self._guards.nonnegative(_extended(path, [slack]), tolerance)

    def fit(self, path: Path, tolerance: float) -> Verdict:
        """The equations hold to the tolerance at all times, so no excursion of the conditions was stepped over."""
        return self._fit.nonnegative(_extended(path, [tolerance]))

    def stability(self, path: Path, gap: float, max_gap: float, max_boxes: int) -> Iterator[Verdict]:
        """The verdicts of the searches that together cover all compositions, and for a cubic all volumes."""
        if self.slots.has_closed_form(self.kind):
            return
        size, count = self.slots.size, len(self.slots.names)
        ends = self._packing_ends(path) if self.slots.is_cubic else []
        if ends:
            yield self._range.nonnegative(
                _extended(path.columns(np.array(self._state_columns, dtype=int)), ends)
            )
        activities = path.coefficients[:, :, -count - size : -count]
        shared = [path.coefficients[:, :, self._state_columns], activities]
        for lower, upper in charts(activities.any(axis=(0, 1))):
            columns = [
                *shared,
                _constant_columns(path, lower),
                *(self._anchor(path, k, lower) for k in self._searched),
            ]
            search = Search(
                self._problem,
                Path(path.times, np.ascontiguousarray(np.concatenate(columns, axis=2))),
                np.append(lower, ends[:1]),
                np.append(upper, ends[1:]),
                gap=gap,
                max_gap=max_gap,
                max_boxes=max_boxes,
            )
            yield search.above_level()

    def suspect(self, verdict: Verdict) -> Phase | None:
        """The composition that a failed search has found."""
        if verdict.outcome is not Outcome.LOWER or not verdict.point.size:
            return None
        amounts = verdict.point[: self.slots.size]
        return Phase(
            self.kind, 0.0, amounts / amounts.sum(), verdict.point[-1] if self.slots.is_cubic else 0.0
        )

    def _anchor(self, path: Path, slot: int, corner: np.ndarray) -> np.ndarray:
        """The columns of a phase's fractions and packing. An absent one is put far outside the chart."""
        size, count, first = self.slots.size, len(self.slots.names), self.vessel.parameters.numel()
        width = size + self.slots.is_cubic
        if not path.coefficients[0, 0, slot - count]:
            return _constant_columns(path, np.append(1 - corner, 1e6)[:width])
        places = [*range(count + slot * size, count + (slot + 1) * size), count * (1 + size) + slot]
        return path.coefficients[:, :, first + np.array(places[:width])]

    def _packing_ends(self, path: Path) -> list[float]:
        samples = (SAMPLES @ path.coefficients[:, :, self._state_columns]).reshape(
            len(path.coefficients) * len(SAMPLES), -1
        )
        ends = np.array([self._range_at(sample)[0].tolist() for sample in samples])
        return [np.fmin.reduce(ends[:, 0]) - PACKING_MARGIN, np.fmax.reduce(ends[:, 1]) + PACKING_MARGIN]

    @cached_property
    def _packing_range(self) -> ca.SX:
        return self.slots.kinds[self.kind].packing_range(*ca.vertsplit(self._state))

    @cached_property
    def _range_at(self) -> Kernel:
        return Kernel([self._state_symbols], [self._packing_range])

    @cached_property
    def _range(self) -> SignCheck:
        ends, needed = ca.SX.sym("ends", 2), self._packing_range
        return SignCheck(
            column([self._state_symbols, ends]), ca.fmin(needed[0] - ends[0], ends[1] - needed[1])
        )

    @cached_property
    def _guards(self) -> SignCheck:
        slack, vessel = ca.SX.sym("slack"), self.vessel
        margins = column([vessel.translate(self.slots.margins), vessel.conditions[2:] + slack])
        return SignCheck(column([vessel.symbols, slack]), reduce(ca.fmin, ca.vertsplit(margins)))

    @cached_property
    def _fit(self) -> SignCheck:
        tolerance = ca.SX.sym("tolerance")
        return SignCheck(
            column([self.vessel.symbols, tolerance]), tolerance - self.vessel.translate(self.slots.misfit)
        )

    @cached_property
    def _problem(self) -> Problem:
        """sum(u) tpd(u/sum(u)) over mole numbers u, with T and P as the model's own expressions."""
        slots, kind = self.slots, self.slots.kinds[self.kind]
        T, P = ca.vertsplit(self._state)
        u, packing, corner = ca.SX.sym("u", slots.size), ca.SX.sym("packing"), ca.SX.sym("corner", slots.size)
        objective = slots.potential(kind, u, packing, T, P)
        objective -= ca.dot(u, ca.log(ca.fmax(slots.activities, LEAST_ACTIVITY)))
        for amount in ca.vertsplit(u):
            objective += amount * ca.log(amount)
        phases = [ca.SX.sym("phase", slots.size + slots.is_cubic) for _ in self._searched]
        anchors = [ca.SX(phase) for phase in phases]
        for anchor in anchors:
            anchor[: slots.size] /= ca.fmax(ca.dot(corner, anchor[: slots.size]), FAR / slots.size)
        return Problem(
            column([u, packing]) if slots.is_cubic else u,
            column([self._state_symbols, slots.activities, corner, *phases]),
            objective,
            timed=self.timed,
            anchors=anchors,
        )
