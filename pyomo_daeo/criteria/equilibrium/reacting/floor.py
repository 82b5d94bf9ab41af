"""The share of a reacting vessel's gap that is due to the floor of its activities.

The reactions are at equilibrium on the plane of the bent activities b, and the phases are proved stable against that
of the activities a. Scaling one component of a phase by a/b shows that the phase lies further below the first plane by
at most (b - a) max(1/gamma), with the maximum over all compositions. It is also at most ln(b/a) <= (floor/a)^2.
"""

import heapq
from functools import cached_property
from itertools import count

import casadi as ca
import numpy as np

from pyomo_daeo.bounds.interval import enclose
from pyomo_daeo.criteria.equilibrium.deficits import state_ranges
from pyomo_daeo.criteria.equilibrium.reacting.modes import FLOOR, Mode
from pyomo_daeo.criteria.equilibrium.reacting.slots import ReactingSlots
from pyomo_daeo.criteria.equilibrium.vessel import Vessel
from pyomo_daeo.criteria.paths import PathRange, as_computed
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.graph.tape import Tape, lower
from pyomo_daeo.search.path import Path

# From this activity on, the floor costs no more than itself.
AMPLE = FLOOR**0.5
# A bound on 1/gamma is refined until it is this small, or for so many boxes.
SMALL_ENOUGH, MAX_BOXES = 30.0, 2000
# It is found for T and P within these factors of the present ones, so that it lasts.
BANDS = np.array([1.03, 1.5])


class FloorDepth:
    def __init__(self, vessel: Vessel, slots: ReactingSlots) -> None:
        self._vessel, self._slots = vessel, slots
        # By component: a band (lo, hi) of T and P, and the bound on it.
        self._known: dict[int, tuple[np.ndarray, float]] = {}

    def along(self, path: Path) -> float:
        """A bound in RT per mole, along a path of views in one mode."""
        vessel, slots, species = self._vessel, self._slots, len(self._slots.network.species)
        mode = Mode.of(path.coefficients[0, 0, vessel.flags.start :], len(slots.names), species)
        matrix = mode.matrix.reshape(species, species)[: slots.size]
        # Only a basic component that others are made of is seen bent. A solid's bent activity costs at most the floor.
        is_bent = (matrix.diagonal() != 0) & (np.count_nonzero(matrix, axis=1) > 1)
        path = as_computed(path)
        least = path.columns(slice(vessel.own.stop - slots.size, vessel.own.stop)).hulls()[0].min(axis=0)
        traces = np.flatnonzero(is_bent & ~(least >= AMPLE)).tolist()
        if not traces:
            return FLOOR
        ranges = [each.along(path.columns(vessel.given)) for each in self._conditions]
        band = np.array([(each[:, 0].min(), each[:, 1].max()) for each in ranges])
        return FLOOR * (1 + sum(self._largest_share(component, band) for component in traces))

    @cached_property
    def _conditions(self) -> list[PathRange]:
        return state_ranges(self._vessel)

    @cached_property
    def _tapes(self) -> list[Tape]:
        """For each kind of fluid: its fractions at activities of one floor, in units of FLOOR; and its packings."""
        slots, tapes = self._slots, []
        for kind, model in enumerate(slots.kinds):
            slot = slots.kind_of.index(kind)
            shares = ca.substitute(slots.wanted[slot], slots.activities, 1 / slots.volatility[: slots.size])
            packing = slots.packings[slot] if slots.is_cubic else ca.SX.sym("packing")
            inputs = column([slots.T, slots.P, packing, slots.x[:, slot]])
            tapes.append(lower(inputs, column([]), [shares, ca.densify(model.packing_range(slots.T, slots.P))]))
        return tapes

    def _largest_share(self, component: int, band: np.ndarray) -> float:
        known, bound = self._known.get(component, (np.array([[np.inf, -np.inf]]), np.inf))
        if not ((known[:, 0] <= band[:, 0]) & (band[:, 1] <= known[:, 1])).all():
            known = band * np.column_stack([1 / BANDS, BANDS])
            bound = max(_highest(tape, component, known, self._slots.size) for tape in self._tapes)
            self._known[component] = known, bound
        return bound


def _highest(tape: Tape, output: int, band: np.ndarray, size: int) -> float:
    """An upper bound over all compositions and packings, by halving the box that has the highest."""
    values, numbers = tape.values.copy(), count()

    def bounded(box: np.ndarray) -> tuple[float, int, np.ndarray]:
        values[: len(box)] = box
        enclose(tape.code, 0, len(tape.code), values)
        high = values[tape.outputs[0][output, 0], 1]
        return -high if high >= 0 else -np.inf, next(numbers), box

    bounded(whole := np.vstack([band, [0.0, 0.0], [[0.0, 1.0]] * size]))
    whole[2] = values[tape.outputs[1][:, 0], [0, 1]]
    # In each chart, one component is the most abundant.
    heap = [bounded(np.maximum(whole, np.where(np.arange(-3, size) == k, 1.0, -np.inf)[:, None])) for k in range(size)]
    heapq.heapify(heap)
    while -heap[0][0] > SMALL_ENOUGH and len(heap) < MAX_BOXES // 2 and np.isfinite(whole).all():
        box = heapq.heappop(heap)[2]
        axis = (np.diff(box) / np.diff(whole).clip(1e-300)).argmax()
        for side in range(2):
            half = box.copy()
            half[axis, side] = box[axis].mean()
            heapq.heappush(heap, bounded(half))
    return float(-heap[0][0])
