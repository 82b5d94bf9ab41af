"""The least sizes against which the errors of a vessel's unknowns are measured."""

from collections import defaultdict

import casadi as ca
import numpy as np

from pyomo_daeo.compiled import entry
from pyomo_daeo.criteria.companion import Host
from pyomo_daeo.criteria.equilibrium.filling.container import EMPTY, Container
from pyomo_daeo.criteria.equilibrium.filling.loops import Loop
from pyomo_daeo.criteria.equilibrium.traces import capacity
from pyomo_daeo.graph.symbols import column, entry_keys

# Keeps the ratio of two totals of zero defined.
LEAST_TOTAL = 1e-280
# The floor of an empty vessel's amounts, in the level that ends its spell, and the heat (J) that goes with each mol.
EMPTY_FLOOR, MOLAR_HEAT = 100.0, 1e4
# The floor of a phase's amount, in its capacity. So the steps follow a trace for as long as a phase depends on it.
CAPACITY_FLOOR = 100.0
# The states of a vessel are its amounts and its heat.
AMOUNT, STATE, PHASE = range(3)


@entry
def _follow_totals(
    owners: np.ndarray, levels: np.ndarray, sums: np.ndarray, floor: np.ndarray, sizes: np.ndarray, largest: np.ndarray
) -> None:
    """`owners` is described in `VesselFloors`. `levels` and both rows of scratch `sums` go by the vessels' numbers."""
    totals, peaks = sums[0], sums[1]
    for number in range(len(totals)):
        totals[number] = peaks[number] = LEAST_TOTAL
    for k in range(len(sizes)):
        totals[owners[AMOUNT, k]] += sizes[k]
        peaks[owners[AMOUNT, k]] += largest[k]
    for number in range(len(totals)):
        totals[number] = max(totals[number], EMPTY * peaks[number])
    for k in range(len(sizes)):
        number = owners[STATE, k]
        if number:
            per_level = EMPTY_FLOOR if owners[AMOUNT, k] else EMPTY_FLOOR * MOLAR_HEAT
            floor[k] = max(floor[k] * (totals[number] / peaks[number]), levels[number] * per_level)
        if owners[PHASE, k]:
            floor[k] = totals[owners[PHASE, k]]


@entry
def _follow_capacities(holdings: np.ndarray, floor: np.ndarray, sizes: np.ndarray) -> None:
    """For the `holdings` of several vessels."""
    for vessel in range(len(holdings)):
        for phase in range(holdings.shape[1]):
            place, most = holdings[vessel, phase, 0], CAPACITY_FLOOR * capacity(sizes, holdings[vessel], phase)
            floor[place] = most if 0 < most < floor[place] else floor[place]


class VesselFloors:
    """A vessel's T and x are ratios of its states, so the floors of those fall with its total, beside their peaks.

    The total is also the floor of each phase's amount, unless the phase can hold far less than that.
    """

    def __init__(self, system: Host, loops: dict[Container, Loop]) -> None:
        # By unknown, the number of the vessel of which it is an AMOUNT, a STATE or a PHASE's amount; 0 if none.
        self._owners = owners = np.zeros((3, system.size), dtype=np.int64)
        self._levels, self._sums = np.zeros(1 + len(loops)), np.zeros((2, 1 + len(loops)))
        self._stocks = [vessel.stock for vessel in loops]
        self._rtol = system.settings.rtol
        for number, (stock, loop) in enumerate(zip(self._stocks, loops.values(), strict=True), 1):
            if len(states := system.states_in(stock.amounts)):
                owners[AMOUNT, states - 1] = owners[STATE, states - 1] = number
                owners[STATE, system.places(column([loop.heat.symbol] if loop.heat else [])) - 1] = number
                keys = (key for key in entry_keys(stock.phase_amounts) if key in system.place)
                owners[PHASE, [system.place[key] - 1 for key in keys]] = number
        by_shape = defaultdict(list)
        for stock in self._stocks:
            shape = stock.holdings.shape
            by_shape[shape].append(system.places(ca.vec(stock.holdings.T)).reshape(shape) - 1)
        self._holdings = [np.array(places, dtype=np.int64) for places in by_shape.values()]

    def adjust(self, floor: np.ndarray, sizes: np.ndarray, peaks: np.ndarray) -> None:
        for number, stock in enumerate(self._stocks, 1):
            self._levels[number] = stock.level
        _follow_totals(self._owners, self._levels, self._sums, floor, sizes, peaks)
        for holdings in self._holdings:
            _follow_capacities(holdings, floor, sizes)
        for number, stock in enumerate(self._stocks, 1):
            if stock.blur:
                is_amount, is_state, is_phase = self._owners == number
                per_mol = np.where(is_amount | is_phase, 1.0, MOLAR_HEAT * is_state)
                np.maximum(floor, per_mol * stock.blur / self._rtol, out=floor)
