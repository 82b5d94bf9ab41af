"""The proof that a vessel's phases are the right ones along a path.

It has four parts, cheapest first: the guards keep their signs; the polynomials satisfy the equations between
the nodes, so that no excursion of the conditions was stepped over; a cubic's roots stay in the searched
range; and no composition lies below the tangent plane, outside the present phases' convex neighbourhoods.
The second part is then repeated more strictly where a phase is about to come or go.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, reduce
from typing import Any

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.equations import Vessel, VesselPhase
from pyomo_daeo.criteria.sign_check import SignCheck
from pyomo_daeo.graph.buffered import Kernel, column, entry_keys
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.path import Path, basis
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.proof import Outcome, Search, Verdict
from pyomo_daeo.thermo.flash.stability import charts

# A smaller activity is raised to this, which can only lower the tangent-plane distance.
LEAST_ACTIVITY = 1e-15
# A phase that lacks a chart's own component is scaled as if it had this much, which puts it far outside.
LEAST_FRACTION = 1e-30
PACKING_MARGIN = 0.1
MAX_FORMS = 16
SAMPLES = basis(np.linspace(0, 1, 5))


def _constants(path: Path, values: np.ndarray | Sequence[float]) -> np.ndarray:
    columns = np.zeros((len(path.coefficients), 4, len(values)))
    columns[:, :2] = values
    return columns


def _joined(path: Path, *columns: np.ndarray) -> Path:
    return Path(path.times, np.ascontiguousarray(np.concatenate(columns, axis=2)))


def _allowed_misfit() -> tuple[ca.SX, ca.SX]:
    """Symbols for the misfit that is always allowed and for the headroom, and what they allow together."""
    symbols = ca.SX.sym("allowed", 2)
    return symbols, symbols[0] + ca.fmax(symbols[1], 0)


def _shared(build: Callable[["Prover"], Any]) -> Any:
    """A property that is built once for all vessels with the same mixture and the same form of T and P."""

    def get(prover: "Prover") -> Any:
        if build.__name__ not in prover.tapes:
            prover.tapes[build.__name__] = build(prover)
        return prover.tapes[build.__name__]

    return property(get)


class Prover:
    """Checks paths of a vessel's views. Only the last of a mixture's kinds may need a search."""

    def __init__(self, vessel: Vessel, timed: bool) -> None:
        self.vessel, self.slots, self.timed = vessel, vessel.slots, timed
        self.kind = len(self.slots.kinds) - 1
        self._searched = [k for k, kind in enumerate(self.slots.kind_of) if not self.slots.has_closed_form(kind)]
        # T and P stay the model's own expressions, since a polynomial could miss what they do.
        self._state = vessel.conditions[:2]
        self._state_symbols = column(ca.symvar(self._state))
        keys = entry_keys(vessel.parameters)
        self._state_places = [keys.index(key) for key in entry_keys(self._state_symbols)]
        anonymous = ca.SX.sym("p", len(self._state_places))
        form = ca.Function("state", [anonymous], [ca.substitute(self._state, self._state_symbols, anonymous)])
        if len(self.slots.tapes) >= MAX_FORMS:
            self.slots.tapes.clear()
        self.tapes = self.slots.tapes.setdefault((form.serialize(), timed), {})

    def preconditions(
        self, path: Path, fit: float, slack: float, tolerance: float, headroom: np.ndarray | None = None
    ) -> Iterator[Verdict]:
        """No guard is below -tolerance, no component is below -slack, and the equations hold to `fit`.

        The first column of `headroom` is a further misfit to allow. The others weigh each component's
        residual: in the mole balance, and then in each slot.
        """
        size = self.slots.size
        if headroom is None:
            headroom = _constants(path, [0.0, *np.ones(size * (1 + len(self.slots.names)))])
        allowed = np.concatenate([_constants(path, [fit]), headroom[:, :, :1]], axis=2)
        weights = headroom[:, :, 1:]
        yield self._guards.nonnegative(
            _joined(path, path.coefficients, _constants(path, [slack]), allowed, weights), tolerance
        )
        for slot in self._searched if path.times[-1] > path.times[0] else ():
            if self._is_present(path, slot):
                own = weights[:, :, (slot + 1) * size : (slot + 2) * size]
                yield self._fit.nonnegative(_joined(path, self._plane(path), self._phase(path, slot), allowed, own))

    def boxes(self, path: Path) -> tuple[list[Verdict], list[tuple[np.ndarray, np.ndarray]]]:
        """Boxes that cover all compositions, and for a cubic all volumes, with the proof that they do."""
        if not self._searched:
            return [], []
        verdicts, ends = [], []
        if self.slots.is_cubic:
            state = path.coefficients[:, :, self._state_places]
            ranges = np.array([self._range_at(sample)[0].tolist() for piece in SAMPLES @ state for sample in piece])
            ends = [
                np.fmin.reduce(ranges[:, 0]) - PACKING_MARGIN,
                np.fmax.reduce(ranges[:, 1]) + PACKING_MARGIN,
            ]
            verdicts.append(self._range.nonnegative(_joined(path, state, _constants(path, ends))))
        present = self._plane(path)[:, :, -self.slots.size :].reshape(-1, self.slots.size).any(axis=0)
        # A box needs some width, or the anchors of absent phases could not lie outside it.
        upper = np.append(present | (present.sum() == 1), ends[1:]).astype(float)
        return verdicts, [(np.append(corner, ends[:1]), upper) for corner, _ in charts(np.asarray(present))]

    def search(self, path: Path, box: tuple[np.ndarray, np.ndarray], limits: Limits) -> Verdict:
        """Show that nothing in one of the `boxes` is below the plane by more than the gap."""
        corner = box[0][: self.slots.size]
        far_outside = _constants(path, np.append(1 - corner, 1e6)[: len(box[0])])
        anchors = (self._phase(path, k) if self._is_present(path, k) else far_outside for k in self._searched)
        columns = _joined(path, self._plane(path), _constants(path, corner), *anchors)
        return Search(self._problem, columns, box, limits).above_level()

    def suspect(self, verdict: Verdict) -> VesselPhase | None:
        """The composition that a failed search has found."""
        if verdict.outcome is not Outcome.LOWER or not verdict.point.size:
            return None
        amounts, packing = verdict.point[: self.slots.size], verdict.point[-1] if self.slots.is_cubic else 0.0
        return VesselPhase(self.kind, 0.0, amounts / amounts.sum(), packing)

    def _is_present(self, path: Path, slot: int) -> bool:
        return bool(path.coefficients[0, 0, slot - len(self.slots.names)])

    def _plane(self, path: Path) -> np.ndarray:
        """The columns of the symbols in T and P, and of the activities."""
        end = -len(self.slots.names)
        return path.coefficients[:, :, [*self._state_places, *range(end - self.slots.size, end)]]

    def _phase(self, path: Path, slot: int) -> np.ndarray:
        """The columns of a phase's fractions, and of its packing if it has one."""
        size, count = self.slots.size, len(self.slots.names)
        places = [*range(count + slot * size, count + (slot + 1) * size), count * (1 + size) + slot]
        return path.coefficients[:, :, self.vessel.parameters.numel() + np.array(places[: size + self.slots.is_cubic])]

    def _phase_symbols(self) -> tuple[ca.SX, VesselPhase]:
        symbols = ca.SX.sym("phase", self.slots.size + self.slots.is_cubic)
        return symbols, VesselPhase(
            self.kind, 0.0, symbols[: self.slots.size], symbols[-1] if self.slots.is_cubic else ca.SX(0)
        )

    @cached_property
    def _packing_range(self) -> ca.SX:
        return self.slots.kinds[self.kind].packing_range(*ca.vertsplit(self._state))

    @cached_property
    def _range_at(self) -> Kernel:
        return Kernel([self._state_symbols], [self._packing_range])

    @_shared
    def _range(self) -> SignCheck:
        ends, needed = ca.SX.sym("ends", 2), self._packing_range
        return SignCheck(column([self._state_symbols, ends]), ca.fmin(needed[0] - ends[0], ends[1] - needed[1]))

    @cached_property
    def _guards(self) -> SignCheck:
        """In mol. The mole balances and the phases of closed form are cheap, so their fit is checked here."""
        slots, slack, (allowed, fit) = self.slots, ca.SX.sym("slack"), _allowed_misfit()
        weights = ca.SX.sym("weight", slots.size, 1 + len(slots.names))
        total, misfit = ca.sum1(slots.n), ca.dot(weights[:, 0], ca.fabs(slots.imbalance))
        for k, phase in enumerate(slots.phases):
            if k not in self._searched:
                misfit += slots.present[k] * total * slots.misfit(phase, weights[:, k + 1])
        margins = column([slots.margins, slots.n + slack, fit * total - misfit])
        least = self.vessel.translate(reduce(ca.fmin, ca.vertsplit(margins)))
        return SignCheck(column([self.vessel.symbols, slack, allowed, ca.vec(weights)]), least)

    @_shared
    def _fit(self) -> SignCheck:
        slots, (allowed, fit), (symbols, phase) = self.slots, _allowed_misfit(), self._phase_symbols()
        weights = ca.SX.sym("weight", slots.size)
        misfit = ca.substitute(slots.misfit(phase, weights), column([slots.T, slots.P]), self._state)
        parameters = column([self._state_symbols, slots.activities, symbols, allowed, weights])
        return SignCheck(parameters, fit - misfit)

    @_shared
    def _problem(self) -> Problem:
        """sum(u) tpd(u/sum(u)) over mole numbers u. Its anchors are the phases, scaled into the chart."""
        slots, (decisions, trial) = self.slots, self._phase_symbols()
        objective = slots.potential(slots.kinds[self.kind], trial.x, trial.packing, *ca.vertsplit(self._state))
        objective -= ca.dot(trial.x, ca.log(ca.fmax(slots.activities, LEAST_ACTIVITY)))
        for amount in ca.vertsplit(trial.x):
            objective += amount * ca.log(amount)
        corner, phases = ca.SX.sym("corner", slots.size), [self._phase_symbols()[0] for _ in self._searched]
        anchors = [ca.SX(phase) for phase in phases]
        for anchor in anchors:
            anchor[: slots.size] /= ca.fmax(ca.dot(corner, anchor[: slots.size]), LEAST_FRACTION)
        parameters = column([self._state_symbols, slots.activities, corner, *phases])
        return Problem(decisions, parameters, objective, timed=self.timed, anchors=anchors)
