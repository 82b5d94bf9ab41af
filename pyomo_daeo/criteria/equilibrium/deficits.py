"""What negative fractions of a vessel's present phases cost its gap.

Let a phase's fractions m have negative parts that sum to D. Then r = max(m, 0)/(1 + D) is a real composition, and lies
exactly on a tangent plane of its own, with the activities r gamma(r). The vessel's plane has m gamma(m), or zero where
that is negative. So the logarithms of the two differ by at most

    tilt = D + max_j |ln gamma_j(r) - ln gamma_j(m)|,

which the mean value theorem bounds. The searches take r as the anchor, and what it holds is at most the tilt below the
vessel's plane, for each mole. A cubic's r also misses its volume, which adds its pressure residual times the distance
to any root. In a chart, a point has at most `size` moles, and an anchor twice as many.
"""

from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.bounds.interval import BROKEN, EMPTY, enclose
from pyomo_daeo.criteria.equilibrium.vessel import Vessel
from pyomo_daeo.criteria.paths import PathRange
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.graph.tape import Tape, lower
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# Covers the rounding in a few sums and products of positive numbers.
OUTWARD = 1 + 1e-12


class Deficits:
    def __init__(self, vessel: Vessel) -> None:
        self._vessel, self._slots = vessel, vessel.slots

    def settle(self, path: Path, most: float) -> tuple[float, Path] | Verdict:
        """The cost in RT per mole, and the path with radii that hold the real phases too; or why it is over `most`."""
        vessel, slots = self._vessel, self._slots
        present = np.flatnonzero(path.coefficients[0, 0, vessel.flags])
        # An inert component has x_ik = n_i/(gamma_ik sum_k amount_k/gamma_ik), which is negative only if an amount is.
        least = path.columns(vessel.amount_places[present]).hulls()[0].min(axis=1, keepdims=True)
        is_safe = (least >= 0) & slots.is_inert | slots.is_derived(path.coefficients[0, 0, vessel.flags.start :])
        if is_safe.all():
            return 0.0, path
        places = vessel.fraction_places[present]
        lows, highs = (each.reshape(-1, *places.shape) for each in path.columns(places.ravel()).hulls())
        deficits = np.where(is_safe[:, None], 0.0, np.maximum(-lows, 0))
        if not deficits.any():
            return 0.0, path
        sums = OUTWARD * deficits.sum(axis=2)
        moves = OUTWARD * (deficits + sums[..., None] * np.maximum(-lows, highs))
        radii = np.zeros(path.coefficients.shape[::2]) if path.radii is None else path.radii.copy()
        radii[:, places] = OUTWARD * (radii[:, places] + moves)
        widened, costs = path._replace(radii=radii), sums.sum(axis=1)
        for k, slot in enumerate(present.tolist()):
            if not slots.has_closed_form(slots.kind_of[slot]) and sums[:, k].any():
                costs += slots.size * sums[:, k] + self._tilting(widened, slot, moves[:, k])
        if (is_dear := ~(OUTWARD * costs <= most)).any():
            piece = int(is_dear.argmax())
            return self._objection(path, present, piece, most * sums[piece].sum() / costs[piece])
        return float(OUTWARD * costs.max()), widened

    def _tilting(self, path: Path, slot: int, moves: np.ndarray) -> np.ndarray:
        """By piece, the cost of the change in gamma and pressure when a phase's fractions make at most these moves."""
        vessel, tape = self._vessel, self._tape
        first = vessel.fraction_places[-1, -1] + 1
        lows, highs = path.columns(np.append(vessel.fraction_places[slot], first + slot * self._slots.is_cubic)).hulls()
        state = np.stack([each.along(path.columns(vessel.given)) for each in self._state], axis=1)
        boxes = np.hstack([state, np.dstack([lows, highs]), np.dstack([moves, moves])])
        costs, values, smooth = np.zeros(len(boxes)), tape.values.copy(), int(tape.sections[0, 1, 1])
        for piece in np.flatnonzero(moves.any(axis=1)).tolist():
            values[: boxes.shape[1]] = boxes[piece]
            has_slopes = enclose(tape.code, 0, smooth, values) < BROKEN
            has_cost = enclose(tape.code, smooth, len(tape.code), values) != EMPTY
            costs[piece] = values[tape.outputs[1][0, 0], 1] if has_slopes and has_cost else np.inf
        return costs

    @cached_property
    def _state(self) -> list[PathRange]:
        return state_ranges(self._vessel)

    @cached_property
    def _tape(self) -> Tape:
        """Its groups are ln gamma and the pressure residual, which must have no kink, and the cost."""
        slots, kind = self._slots, self._slots.kinds[-1]
        x, move, packing = ca.SX.sym("x", slots.size), ca.SX.sym("move", slots.size), ca.SX.sym("packing")
        slopes = ca.densify(column(kind.scaled_slopes(x, packing, slots.T, slots.P, slots.log_scale)))
        changes = ca.densify(ca.fabs(ca.jacobian(slopes, x)) @ move)
        distance = ca.mmax(ca.fabs(kind.packing_range(slots.T, slots.P) - packing)) if slots.is_cubic else 0.0
        cost = (1 + slots.size) * ca.mmax(changes[:-1]) + 2 * slots.size * changes[-1] * distance
        return lower(column([slots.T, slots.P, x, packing, move]), column([]), [slopes, ca.densify(cost)])

    def _objection(self, path: Path, present: np.ndarray, piece: int, allowed: float) -> Verdict:
        """Against a piece whose deficit may be over `allowed`. The mode has ended if a negative amount explains it."""
        places, ends = self._vessel.fraction_places[present].ravel(), path.coefficients[piece, :2]
        radii, (start, end) = 0.0 if path.radii is None else path.radii[piece, places], path.times[piece : piece + 2]
        is_shown = np.maximum(-ends[:, places] - radii, 0).sum(axis=1) > allowed
        is_shown &= (ends[:, self._vessel.amount_places[present]] < 0).any(axis=1)
        if is_shown.any():
            return Verdict(Outcome.LEFT_MODE, start if is_shown[0] else end, np.zeros(0), path.times[0])
        doubts = np.maximum(radii - ends[:, places], 0).sum(axis=1)
        worst = (start + end) / 2 if doubts[0] == doubts[1] else (np.nextafter(start, end), end)[doubts.argmax()]
        return Verdict(Outcome.BLURRED, float(worst), np.zeros(0), path.times[0])


def state_ranges(vessel: Vessel) -> list[PathRange]:
    """For T and P, along a path of the vessel's parameters."""
    return [PathRange(vessel.parameters, vessel.conditions[k]) for k in range(2)]
