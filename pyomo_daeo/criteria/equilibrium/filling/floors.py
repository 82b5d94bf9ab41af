"""The least sizes against which the errors of a vessel's unknowns are measured."""

from collections import defaultdict

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.companion import Host
from pyomo_daeo.criteria.equilibrium.filling.container import EMPTY, Container
from pyomo_daeo.criteria.equilibrium.filling.loops import Loop
from pyomo_daeo.criteria.equilibrium.traces import capacities
from pyomo_daeo.graph.symbols import column, entry_keys

# Keeps the ratio of two totals of zero defined.
LEAST_TOTAL = 1e-280
# The floor of an empty vessel's amounts, in the level that ends its spell, and the heat (J) that goes with each mol.
EMPTY_FLOOR, MOLAR_HEAT = 100.0, 1e4
# The floor of a phase's amount, in its capacity. So the steps follow a trace for as long as a phase depends on it.
CAPACITY_FLOOR = 100.0


class VesselFloors:
    """A vessel's T and x are ratios of its states, so the floors of those fall with its total.

    The total is also the floor of each phase's amount, unless the phase can hold far less than that.
    """

    def __init__(self, system: Host, loops: dict[Container, Loop]) -> None:
        # By unknown, the number of the vessel of which it is an amount, the heat or a phase's amount; 0 if none.
        self._amount_of, self._state_of, self._phase_of = np.zeros((3, system.size), dtype=int)
        self._peaks, self._stocks = np.zeros(1 + len(loops)), [vessel.stock for vessel in loops]
        for number, (stock, loop) in enumerate(zip(self._stocks, loops.values(), strict=True), 1):
            if len(states := system.states_in(stock.amounts)):
                self._amount_of[states - 1] = self._state_of[states - 1] = number
                self._state_of[system.places(column([loop.heat.symbol] if loop.heat else [])) - 1] = number
                keys = (key for key in entry_keys(stock.phase_amounts) if key in system.place)
                self._phase_of[[system.place[key] - 1 for key in keys]] = number
        self._phases = np.flatnonzero(self._phase_of)
        by_shape = defaultdict(list)
        for stock in self._stocks:
            shape = stock.holdings.shape
            by_shape[shape].append(system.places(ca.vec(stock.holdings.T)).reshape(shape) - 1)
        self._holdings = [np.array(places) for places in by_shape.values()]
        self._per_level = np.where(self._amount_of, EMPTY_FLOOR, EMPTY_FLOOR * MOLAR_HEAT)

    def adjust(self, floor: np.ndarray, sizes: np.ndarray) -> None:
        totals = np.bincount(self._amount_of, sizes, len(self._peaks)) + LEAST_TOTAL
        self._peaks = np.maximum(self._peaks, totals)
        totals = np.maximum(totals, EMPTY * self._peaks)
        shares = totals / self._peaks
        shares[0] = 1.0
        floor *= shares[self._state_of]
        if any(levels := [0.0, *(stock.level for stock in self._stocks)]):
            np.maximum(floor, np.array(levels)[self._state_of] * self._per_level, out=floor)
        floor[self._phases] = totals[self._phase_of[self._phases]]
        for places in self._holdings:
            amounts = places[..., 0]
            most = CAPACITY_FLOOR * capacities(sizes[amounts], sizes[places[..., 1:]])
            floor[amounts] = np.minimum(floor[amounts], np.where(most > 0, most, np.inf))
