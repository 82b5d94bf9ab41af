"""A mixture's slots in the symbols of one block, and the numbers in a view of them."""

import threading
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.equations import ROUNDING, Contents, Slots, VesselPhase
from pyomo_daeo.criteria.equilibrium.reacting.slots import ReactingSlots
from pyomo_daeo.criteria.equilibrium.traces import OVERDRAFT, fill_capacities
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.forms import form_of
from pyomo_daeo.graph.listing import Listing
from pyomo_daeo.graph.model import Equilibrium
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.thermo.derived import Derived

# A mixture keeps at most so many shared functions, since a sweep may bring new forms without end.
MAX_BUILT = 256


class _SlotsOfThread(threading.local):
    """Each thread has its own, since what is built on them holds scratch arrays."""

    def __init__(self) -> None:
        self.known: WeakKeyDictionary[Derived, Slots] = WeakKeyDictionary()


_SLOTS = _SlotsOfThread()


def slots_of(mixture: Any) -> Slots:
    """Blocks and runs share the slots of equal mixtures, and with them whatever has been built."""
    if (derived := mixture._derived) not in (known := _SLOTS.known):
        known[derived] = (Slots if derived.definition.network is None else ReactingSlots)(derived.definition)
    return known[derived]


class Vessel:
    """A block's `Slots`, in the symbols of its model."""

    def __init__(self, block: Equilibrium, slots: Slots) -> None:
        self.slots = slots
        amounts = ca.SX(slots.weights) * column(block.amounts)
        self.conditions = ca.densify(column([block.temperature, block.pressure, amounts]))
        self.parameters = column(ca.symvar(self.conditions))
        self.mode = ca.SX.sym("mode", slots.mode.numel())
        self.present, used = self.mode[: len(slots.names)], [block.phases.index(name) for name in slots.names]
        fractions = (x for k in used for x in block.fractions[k][: slots.size])
        results = column([*(block.phase_amount[k] for k in used), *fractions])
        # Conditions that use the block's own results must see them as variables of the model, like any other.
        is_looped = not set(entry_keys(results)).isdisjoint(entry_keys(self.parameters))
        own = ca.SX.sym("result", results.numel()) if is_looped else results
        self.unknowns = column([own, ca.SX.sym("internal", slots.unknowns.numel() - own.numel())])
        self.symbols = column([self.parameters, self.unknowns, self.mode])
        # The flags of the phases begin the mode. A view may go on after its `end`.
        self.own = slice(self.parameters.numel(), self.parameters.numel() + self.unknowns.numel())
        self.given = slice(self.own.start)
        # Where a view has the amounts, and the fractions by slot and component. `holdings` has the inert ones.
        self.amount_places = self.own.start + np.arange(count := len(slots.names))
        self.fraction_places = self.own.start + count + np.arange(count * slots.size).reshape(count, slots.size)
        holdings = np.column_stack([self.amount_places, self.fraction_places[:, slots.is_inert]])
        self.holdings = np.ascontiguousarray(holdings, np.int64)
        self.flags, self.end = slice(self.own.stop, self.own.stop + len(slots.names)), self.symbols.numel()
        self._copies = list(zip(ca.vertsplit(results), ca.vertsplit(own), strict=True)) if is_looped else []
        self._block = block
        self._conditions = Buffered(self.parameters, [self.conditions])
        self._old = column([slots.T, slots.P, slots.n, slots.unknowns, slots.mode])
        self._forms: dict[int, tuple] = {}

    def shared(self, name: Hashable, build: Callable[[], Any], conditions: ca.SX | None = None) -> Any:
        """What `build` gives, once for all vessels of the mixture whose `conditions` (by default all) have one form."""
        conditions = self.conditions if conditions is None else conditions
        if id(conditions) not in self._forms:
            self._forms[id(conditions)] = form_of(Listing([conditions], column(ca.symvar(conditions))))
        return self._kept((name, self._forms[id(conditions)]), build)

    def _kept(self, key: Hashable, build: Callable[[], Any]) -> Any:
        built = self.slots.built
        if key not in built:
            if len(built) >= MAX_BUILT:
                built.clear()
            built[key] = build()
        return built[key]

    def translate(self, expression: ca.SX, conditions: ca.SX | None = None) -> ca.SX:
        """An expression of the slots' symbols, in those of the model, by default at the block's own conditions."""
        conditions = self.conditions if conditions is None else conditions
        return ca.substitute(expression, self._old, column([conditions, self.unknowns, self.mode]))

    def derived_at(self, conditions: ca.SX) -> list[tuple[ca.SX, ca.SX]]:
        """The phases' enthalpies and volumes, and all results of the names that this mixture never uses."""
        slots, block, symbols = self.slots, self._block, []
        for index, name in enumerate(block.phases):
            symbols += [block.phase_enthalpy[index], block.phase_volume[index], *block.fractions[index][slots.size :]]
            if name not in slots.names:
                symbols += [block.phase_amount[index], *block.fractions[index][: slots.size]]
        values = self.translate(self._kept(("derived", *block.phases), self._derived_values), conditions)
        return [*self._copies, *zip([*symbols, *block.roles], values.nonzeros(), strict=True)]

    def _derived_values(self) -> ca.SX:
        slots, values = self.slots, []
        for name in self._block.phases:
            if name in slots.names:
                k = slots.names.index(name)
                values.append(ca.if_else(slots.present[k], slots.amounts[k] * slots.molar(slots.phases[k]), 0))
            else:
                values.append(ca.SX.zeros(2))
            values += [float(name == solid) for solid in slots.fed[slots.size :]]
            if name not in slots.names:
                values += [0.0, slots.absent_fractions]
        return ca.densify(column([*values, self.by_name(slots.present), self.by_name(slots.gas_margins)]))

    def by_name(self, by_slot: ca.SX) -> ca.SX:
        """An entry for each of the block's phases, with 0 for the names that this mixture never uses."""
        entries = dict(zip(self.slots.names, ca.vertsplit(by_slot), strict=True))
        return column([entries.get(name, 0.0) for name in self._block.phases])

    def conditions_at(self, view: np.ndarray) -> np.ndarray:
        """T, P and the amounts."""
        return self._conditions(view[self.given])[0].copy()

    def total_at(self, view: np.ndarray) -> float:
        return float(sum(self._conditions(view[self.given])[0].tolist()[2:]))

    @cached_property
    def _margins(self) -> Buffered:
        def build() -> Buffered:
            outputs = self.slots.margins, 1 + self.slots.present * self.slots.swellings
            return Buffered(self.symbols, [ca.densify(self.translate(each)) for each in outputs])

        return self.shared("margins", build)

    def margins(self, view: np.ndarray) -> np.ndarray:
        return self._margins(view[: self.end])[0].copy()

    def bulks(self, view: np.ndarray) -> np.ndarray:
        """By slot, how many times its amount counts against a tolerance, on account of its volume."""
        return self._margins(view[: self.end])[1].copy()

    def overdrawn_slot(self, view: np.ndarray) -> int | None:
        """That of the present phase whose amount is most negative, if by more than rounding."""
        amounts = view[self.amount_places] * (view[self.flags] != 0)
        if not amounts.min() < 0:
            return None
        slot = int((amounts := amounts * self.bulks(view)).argmin())
        return slot if amounts[slot] < -ROUNDING * self.total_at(view) else None

    def capacities(self, views: np.ndarray) -> np.ndarray:
        """For each slot, in one view or in each of several."""
        capacities = np.empty((*views.shape[:-1], len(self.holdings)))
        fill_capacities(np.array(views, order="C", ndmin=2), self.holdings, capacities.reshape(-1, len(self.holdings)))
        if self.slots.capacities is not None:
            for view, row in zip(np.atleast_2d(views), np.atleast_2d(capacities), strict=True):
                np.fmin(row, self._reacting_capacities(view[: self.end])[0], out=row)
        return capacities

    @cached_property
    def _reacting_capacities(self) -> Buffered:
        return self.shared("capacities", lambda: Buffered(self.symbols, [self.translate(self.slots.capacities)]))

    def spent(self, views: np.ndarray, factor: float = 1.0) -> np.ndarray:
        """Whether each phase is present with an amount that is negative beside its capacity."""
        is_below = views[..., self.amount_places] < -factor * OVERDRAFT * self.capacities(views)
        return np.asarray(is_below & (views[..., self.flags] != 0))

    def sizes(self, view: np.ndarray) -> np.ndarray:
        """A magnitude for each unknown."""
        sizes = np.ones(self.unknowns.numel())
        sizes[: len(self.slots.names)] = abs(self.unpack(view).n.sum())
        return np.maximum(sizes, np.abs(view[self.own]))

    def unpack(self, view: np.ndarray) -> Contents:
        slots, count, conditions = self.slots, len(self.slots.names), self.conditions_at(view)
        own, size = view[self.own], slots.size
        x, packings = own[count : count * (1 + size)].reshape(count, size), own[count * (1 + size) : -size]
        phases = {
            k: VesselPhase(slots.kind_of[k], own[k], x[k], packings[k] if slots.is_cubic else 0.0)
            for k in view[self.flags].nonzero()[0].tolist()
        }
        activities = np.concatenate([own[-size:], own[-size - count + slots.fluids : -size]])
        return Contents(conditions[0], conditions[1], conditions[2:], activities, phases)

    def pack(self, view: np.ndarray, contents: Contents) -> np.ndarray:
        """The view's parameters with other phases and activities."""
        slots, (contents, mode) = self.slots, self.slots.mode_of(contents)
        absent = [slots.absent(k, contents.n) for k in range(len(slots.names))]
        _, amounts, x, packings = zip(*(contents.phases.get(k, each) for k, each in enumerate(absent)), strict=True)
        activities = np.roll(contents.activities, -slots.size)
        own = [amounts, *x, packings if slots.is_cubic else (), activities]
        return np.concatenate([view[: self.own.start], *own, mode, view[self.end :]])
