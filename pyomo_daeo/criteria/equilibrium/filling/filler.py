"""What flows into an empty vessel sets the level that ends its spell, and the state of its first contents."""

import math
from collections.abc import Callable
from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.companion import Attendant, Host, Solvers
from pyomo_daeo.criteria.equilibrium.filling.blurs import Blurs
from pyomo_daeo.criteria.equilibrium.filling.container import EMPTY, LEAST_AMOUNT, REFILLED, Container, Held
from pyomo_daeo.criteria.equilibrium.filling.loops import Loop
from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.model import Relation
from pyomo_daeo.graph.symbols import column, symbol_keys

# The inflow takes at least this many of the time's last digits to reach the level, which leaves room for steps.
TICKS = 1e4
# A step is at most so many times as long as that takes. Contents that grow by a factor in one step magnify their
# rounding by it, so within these limits the factor is GROWTH_PER_RTOL times `rtol`.
GROWTHS, GROWTH_PER_RTOL = (1e2, 1e6), 1e12
# A level is changed only if it is off by this factor, and held fractions only if they are off by this much.
TOO_LOW, STALE = 4.0, 1e-6
# A level that was raised for the sake of TICKS is proved for at most this many times as long.
PATIENCE = 1e3
# However large the plant, a vessel that has never held anything is not empty with more than this (mol).
MOST_BORROWED = 1e-8


class _Vessel:
    def __init__(self, system: Host, criterion: Container, loop: Loop, solvers: Solvers) -> None:
        self.system, self.index, self.stock, self.loop = system, system.criteria.index(criterion), criterion.stock, loop
        self.criterion, self.view, self._solvers = criterion, system.views[self.index], solvers
        self.states = system.states_in(self.stock.amounts)
        self.fractions = [system.place[key] for key in symbol_keys(self.stock.fractions) if key in system.place]

    def total(self, point: np.ndarray) -> float:
        return self.criterion.total(point[self.view])

    @cached_property
    def rates(self) -> ca.SX:
        """Those of the amounts, as far as they follow from the states."""
        states = self.system.symbols[self.states.tolist(), :]
        return ca.densify(ca.jtimes(self.stock.amounts, states, self.system.rhs[(self.states - 1).tolist(), :]))

    def inflow(self, point: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Each component's, given the states' `rates`."""
        flows = self._slopes(point)[0].reshape(len(self.states), -1).T @ rates[self.states - 1]
        return np.where(flows > 0, flows, 0.0)

    @cached_property
    def _slopes(self) -> Buffered:
        states = self.system.symbols[self.states.tolist(), :]
        return Buffered(self.system.symbols, [ca.densify(ca.jacobian(self.stock.amounts, states))])

    def filled(self, point: np.ndarray) -> np.ndarray:
        """The point with phases, and the temperature that the flows sustain: d(heat/total)/dt = 0.

        The heat that the stand-in took from a wall is dropped, as is any amount below zero.
        """
        point, heat = point.copy(), self.loop.heat
        if self.stock.amounts.is_valid_input() and not self.stock.reacts:
            point[self.states] = np.maximum(point[self.states], 0)
        found = self.system.places(column([unknown.symbol for unknown in self.loop.plain]))
        point[self.view] = self.criterion.filled(point[self.view], np.isin(self.view[self.criterion.given], found))
        if heat is not None and len(self.states):
            point = point if (matched := self._match_heat(point)) is None else matched
        return self._solve_loop(point) if self.loop.rows else point

    @cached_property
    def _match_heat(self) -> Callable[[np.ndarray], np.ndarray | None]:
        assert self.loop.heat is not None
        system, place = self.system, self.system.place[self.loop.heat.symbol.element_hash()]
        return self._solvers.local(system.equations[self.loop.heat_row].residual, [place])

    @cached_property
    def _solve_loop(self) -> Callable[[np.ndarray], np.ndarray]:
        system, (rows, blocks, plain, heat, _) = self.system, self.loop
        relations = [system.equations[row] for row in rows]
        # A result that another criterion reads is an unknown, with an equation in the name of its block.
        results = {symbol.element_hash() for block in blocks for symbol, _ in block.derived}
        relations += [r for r in system.equations if r.name in {block.name for block in blocks}]
        plain = [*plain, *(u for u in system.algebraics if u.symbol.element_hash() in results)]
        if heat is not None and len(self.states):
            rate = system.rhs[system.place[heat.symbol.element_hash()] - 1]
            drift = heat.symbol * ca.sum1(self.rates) - ca.sum1(self.stock.amounts) * rate
            relations, plain = [*relations, Relation(f"the inflow of {heat.name}", drift)], [*plain, heat]
        return self._solvers.staged(relations, [k for k, c in enumerate(system.criteria) if c in blocks], plain)


class Filler(Attendant):
    """Looks after the empty vessels of a run. `fed_at_first` holds those that flows reach from the first moment."""

    def __init__(self, system: Host, loops: dict[Container, Loop], solvers: Solvers) -> None:
        self.system, self._restore = system, solvers.restore
        vessels = (_Vessel(system, criterion, loop, solvers) for criterion, loop in loops.items())
        self.vessels = {vessel.index: vessel for vessel in vessels}
        self._stateful = [vessel for vessel in self.vessels.values() if len(vessel.states)]
        self._peaks = np.zeros(len(self._stateful))
        self.fed_at_first: set[int] = set()
        self._growth = float(np.clip(GROWTH_PER_RTOL * system.settings.rtol, *GROWTHS))
        self._were_empty: list[_Vessel] = []
        stocks = [vessel.stock for vessel in self._stateful]
        self._blurs = Blurs(system, stocks, lambda: column([ca.sum1(vessel.rates) for vessel in self._stateful]))

    @cached_property
    def _rates(self) -> Buffered:
        return Buffered(self.system.symbols, [self.system.rhs[: self.system.differential, :]])

    @cached_property
    def _survey(self) -> Buffered:
        """For all vessels with states at once: their totals, whether they are empty, and what they gain."""
        rows = [
            [ca.sum1(vessel.stock.amounts), vessel.stock.empty, ca.sum1(ca.fmax(vessel.rates, 0))]
            for vessel in self._stateful
        ]
        return Buffered(self.system.symbols, [ca.densify(column(each)) for each in zip(*rows, strict=True)])

    def _empty(self, point: np.ndarray) -> list[_Vessel]:
        return [self._stateful[k] for k in np.flatnonzero(self._survey(point)[1])] if self._stateful else []

    def _state_rates(self, point: np.ndarray) -> np.ndarray:
        """While nothing is drawn from the empty vessels by a fraction."""
        point = point.copy()
        point[[place for vessel in self._empty(point) for place in vessel.fractions]] = 0
        return np.nan_to_num(self._rates(point)[0], posinf=0, neginf=0)

    def _inflows(self, point: np.ndarray) -> dict[_Vessel, np.ndarray]:
        rates = self._state_rates(point)
        return {vessel: vessel.inflow(point, rates) for vessel in self._empty(point)}

    def _without_traces(self, point: np.ndarray) -> np.ndarray:
        """A vessel counts as empty if its inflow swamps it faster than time can be resolved."""
        totals, empty, gains = self._survey(point)
        for k in np.flatnonzero((empty == 0) & (REFILLED * totals < TICKS * math.ulp(point[0]) * gains)):
            vessel = self._stateful[k]
            held, level = vessel.criterion.to_hold(point[vessel.view]), REFILLED * vessel.total(point)
            point = self._holding(point, vessel, held._replace(level=max(held.level, level)))
            vessel.stock.expect_filling(point[0] + PATIENCE * TICKS * math.ulp(point[0]), held.level)
        return point

    def _note_totals(self, point: np.ndarray, has_restarted: bool) -> None:
        totals, empty, _ = self._survey(point)
        self._blurs.review(point, totals, empty != 0, has_restarted)
        for k in np.flatnonzero((empty == 0) & (totals > self._peaks)):
            self._stateful[k].stock.raise_peak(totals[k])
            self._peaks[k] = totals[k]

    def _note_spells(self, point: np.ndarray) -> float:
        """Take note of which vessels are empty, and give the longest step for those that have just filled."""
        were_empty, self._were_empty, longest = self._were_empty, self._empty(point), math.inf
        for vessel in set(were_empty).difference(self._were_empty):
            vessel.stock.level, vessel.stock.deadline = 0.0, math.inf
            total, _, gain = (each[self._stateful.index(vessel)] for each in self._survey(point))
            longest = min(longest, self._growth * total / gain) if gain > 0 else longest
        return longest

    def reviewed(self, point: np.ndarray, has_restarted: bool) -> tuple[np.ndarray | None, float]:
        """The point with other held numbers, if the flows call for them, and the longest step to take from it."""
        if not self._stateful:
            return None, math.inf
        given, point = point, self._without_traces(point) if has_restarted else point
        self._note_totals(point, has_restarted)
        longest = self._note_spells(point)
        if not self._were_empty:
            return None, longest
        changed, plant = point, max(vessel.stock.peak for vessel in self.vessels.values())
        for vessel, flows in self._inflows(point).items():
            held, flow = vessel.stock.held_in(point[vessel.view]), flows.sum()
            level = vessel.stock.level = self._level(vessel, point, flow, plant, may_fall=not has_restarted)
            x = flows / flow if has_restarted and flow > 0 else held.x
            is_first = flow > 0 and point[0] == self.system.points[0]  # it is yet to be `foreseen`
            if level != held.level or np.abs(x - held.x).max() > STALE or (is_first and has_restarted):
                changed = self._holding(
                    changed, vessel, vessel.criterion.raised(point[vessel.view], level)._replace(x=x)
                )
            longest = min(longest, self._growth * level / flow) if flow > 0 else longest
        return None if changed is given else changed, longest

    def _level(self, vessel: _Vessel, point: np.ndarray, flow: float, plant: float, may_fall: bool) -> float:
        """It is negligible beside the vessel's peak, or the `plant`'s if it has none, unless it has a deadline.

        At a restart it may not fall, since `Filling` may just have raised it to a total that is about to be reached.
        """
        stock, instant = vessel.stock, TICKS * math.ulp(point[0])
        negligible = max(REFILLED * EMPTY * stock.peak or min(EMPTY * plant, MOST_BORROWED), LEAST_AMOUNT)
        level, wanted = stock.held_in(point[vessel.view]).level, max(negligible, instant * flow)
        is_new = wanted > TOO_LOW * level or (may_fall and level > TOO_LOW * wanted)
        level = wanted if is_new else level
        if level <= TOO_LOW * negligible:
            stock.deadline = math.inf
        elif is_new or may_fall:
            stock.expect_filling(point[0] + PATIENCE * instant, TOO_LOW * negligible)
        return level

    def _holding(self, point: np.ndarray, vessel: _Vessel, held: Held) -> np.ndarray:
        guess = self.system.with_view(point, vessel.index, vessel.criterion.emptied(point[vessel.view], held))
        return self._restore(point, guess, vessel.index)

    def foreseen(self, start: np.ndarray) -> np.ndarray:
        """The first point, at which vessels hold the state that their inflow will give them, each filling the next.

        A temperature that an initial condition gives is kept.
        """
        given = set(symbol_keys(column([relation.residual for relation in self.system.initial_equations])))
        trial, changed = start, start
        for _ in range(len(self._empty(start))):
            inflows, rates = self._inflows(trial), self._state_rates(trial)
            if (vessel := next((each for each, flows in inflows.items() if flows.any()), None)) is None:
                break
            held, moved = vessel.stock.held_in(start[vessel.view]), trial.copy()
            moved[vessel.states] += held.level / inflows[vessel].sum() * rates[vessel.states - 1]
            try:
                moved = self._restore(trial, moved, vessel.index)
                trial = self._restore(trial, vessel.filled(moved), vessel.index)
            except NoSolution:
                break  # the run reports it, if it comes to that
            first = vessel.criterion.to_hold(trial[vessel.view])._replace(level=held.level)
            is_given = not given.isdisjoint(symbol_keys(vessel.stock.T))
            changed = self._holding(changed, vessel, first._replace(T=held.T) if is_given else first)
            self.fed_at_first.add(vessel.index)
        return changed

    def completed(self, index: int, guess: np.ndarray) -> tuple[np.ndarray, bool]:
        """The guess that follows an event of criterion `index`, with phases if it has ended an empty spell.

        Also whether to leave the event unreported: the first phases of a vessel fed from the start do not appear.
        """
        vessel = self.vessels.get(index)
        if vessel is None or not vessel.criterion.is_due(guess[vessel.view]):
            return guess, False
        is_first = index in self.fed_at_first
        self.fed_at_first.discard(index)
        return vessel.filled(guess), is_first
