"""A vessel's unknowns and equations, and the numbers in a view of them.

Each phase name has a *slot* with an amount, mole fractions and a packing. The phases share the *activities*
a_i = f_i/s_i, fugacities over a scale that keeps them of order 1. With gamma_i = phi_i/s_i,

    x_ik = a_i/gamma_i(x_k),   sum_i x_ik = 1,   sum_k amount_k x_ik = n_i.

There is no logarithm of a fraction, so the equations stay smooth while a component passes through zero.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Kernel, column, entry_keys, form_of
from pyomo_daeo.graph.model import PHASES, Equilibrium
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind

# Two phases of one kind are one once their `separation` is below this. Near a critical point a split's depth
# falls with the square of the separation, so the phase that they merge into is stable to well within the gap.
MERGED = 4e-6
# A guard that is negative by less than this fraction of the total amount may owe that to rounding.
ROUNDING = 1e-9
MAX_BUILT = 256


class VesselPhase(NamedTuple):
    """`kind` is an index into the mixture's kinds."""

    kind: int
    amount: float
    x: np.ndarray
    packing: float


class Contents(NamedTuple):
    """A view in physical terms. `phases` holds those present, by slot."""

    T: float
    P: float
    n: np.ndarray
    activities: np.ndarray
    phases: dict[int, VesselPhase]


def separation(first: VesselPhase, second: VesselPhase) -> float:
    """A squared distance, in which a difference of small fractions counts for more. It takes symbols too."""
    weighted = (first.x - second.x) ** 2 / (first.x + second.x + 1e-3)
    total = weighted.sum() if isinstance(weighted, np.ndarray) else ca.sum1(weighted)
    return total + (first.packing - second.packing) ** 2 / 10


class Slots:
    """A mixture's equations, in symbols of their own. `kind_of` gives each slot's kind."""

    def __init__(self, kinds: Sequence[PhaseKind]) -> None:
        self.kinds, self.size, self.is_cubic = kinds, kinds[0].size, kinds[0].has_packing
        liquids = 0 if not kinds[-1].can_be_liquid else 1 if kinds[-1].has_closed_form or self.size == 1 else 3
        self.names = PHASES[0 if kinds[0].can_be_vapor else 1 : 1 + liquids]
        self.kind_of = [0 if name == "vapor" else len(kinds) - 1 for name in self.names]
        count = len(self.names)
        # What vessels have built, by the form of their conditions.
        self.built: dict[tuple[Hashable, str], Any] = {}
        self.T, self.P, self.n = ca.SX.sym("T"), ca.SX.sym("P"), ca.SX.sym("n", self.size)
        self.amounts, self.x = ca.SX.sym("amount", count), ca.SX.sym("x", self.size, count)
        self.packings = ca.SX.sym("packing", count) if self.is_cubic else ca.SX.zeros(count)
        self.activities, self.present = ca.SX.sym("activity", self.size), ca.SX.sym("present", count)
        packings = [self.packings] if self.is_cubic else []
        self.unknowns = column([self.amounts, ca.vec(self.x), *packings, self.activities])
        self.phases = [
            VesselPhase(kind, self.amounts[k], self.x[:, k], self.packings[k]) for k, kind in enumerate(self.kind_of)
        ]
        # For each slot, the fractions that the activities call for, and the equation of state's residual.
        self.wanted, self.pressure_residuals = zip(*map(self.response, self.phases), strict=True)

    def has_closed_form(self, kind: int) -> bool:
        """Whether a phase of this kind has one composition for given activities, and so needs no search."""
        return self.kinds[kind].has_closed_form

    def log_scale(self, T: ca.SX, P: ca.SX) -> ca.SX:
        return self.kinds[-1].log_scale(T, P)

    def potential(self, kind: PhaseKind, n: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        return kind.scaled_potential(n, packing, T, P, self.kinds[-1])

    def response(self, phase: VesselPhase) -> tuple[ca.SX, ca.SX]:
        inverse_gamma, pressure_residual = self._responses[phase.kind](ca.SX(phase.x), phase.packing, self.T, self.P)
        return self.activities * inverse_gamma, pressure_residual

    @cached_property
    def _responses(self) -> list[ca.Function]:
        n, packing, functions = self.n, ca.SX.sym("packing"), []
        for kind in self.kinds:
            potential = self.potential(kind, n, packing, self.T, self.P)
            log_gamma = ca.gradient(potential, n) + 1 + ca.log(ca.sum1(n))
            if kind.is_ideal:
                log_gamma = ca.substitute(log_gamma, n, ca.SX.ones(self.size))
            outputs = ca.cse([ca.densify(ca.exp(-log_gamma)), ca.densify(ca.gradient(potential, packing))])
            functions.append(ca.Function("response", [n, packing, self.T, self.P], outputs))
        return functions

    @cached_property
    def imbalance(self) -> ca.SX:
        return self.x @ (self.present * self.amounts) - self.n

    @cached_property
    def equations(self) -> ca.SX:
        """One for each unknown. An absent phase has amount 0, the overall composition, and packing 0."""
        overall, rows = self.n / ca.sum1(self.n), []
        for k, phase in enumerate(self.phases):
            present = ca.vertcat(ca.sum1(phase.x) - 1, phase.x - self.wanted[k], self.pressure_residuals[k])
            rows.append(
                ca.if_else(self.present[k], present, ca.vertcat(phase.amount, phase.x - overall, phase.packing))
            )
        table = ca.horzcat(*rows)
        packings = [table[-1, :].T] if self.is_cubic else []
        return column([table[0, :].T, ca.vec(table[1:-1, :]), *packings, self.imbalance])

    def curvature(self, slot: int, phase: VesselPhase, towards: VesselPhase) -> ca.SX:
        """That of the Gibbs energy in a slot, which now holds the `phase`, along the way to another."""
        way = np.append(towards.x - phase.x, towards.packing - phase.packing)
        weights = way / np.append(np.where(phase.x > 0, phase.x, 1.0), 1.0)
        residuals = column([self.x[:, slot] - self.wanted[slot], self.pressure_residuals[slot]])
        symbols = column([self.x[:, slot], *[self.packings[slot]] * self.is_cubic])
        return ca.dot(weights, ca.jtimes(residuals, symbols, ca.SX(way[: symbols.numel()]))) / (weights @ way)

    @cached_property
    def lightest(self) -> ca.SX:
        """1 for the one slot that may hold a gas: the vapour's, or that of a lone phase."""
        absent = ca.vertsplit(1 - self.present)
        alone = [math.prod(absent[:k] + absent[k + 1 :]) for k in range(len(absent))]
        return self.present * column([1.0 if name == "vapor" else alone[k] for k, name in enumerate(self.names)])

    @cached_property
    def gas_margin(self) -> ca.SX:
        """Positive if that slot does hold a gas. Without an equation of state the names tell, and it is not needed."""
        if not self.is_cubic:
            return ca.SX(0)
        none = 1 - ca.sum1(self.lightest)
        x, packing = self.x @ self.lightest + none * self.x[:, 0], ca.dot(self.packings, self.lightest)
        return (1 - none) * self.kinds[0].gas_margin(x, packing, self.T) - none

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The slots that could merge."""
        return [(j, k) for j, k in combinations(range(len(self.names)), 2) if self.kind_of[j] == self.kind_of[k]]

    @cached_property
    def margins(self) -> ca.SX:
        """A guard for each slot and then each pair. That of a present phase is its amount.

        An absent phase of closed form is stable while the fractions that it would have sum to at most 1.
        """
        margins, total = [], ca.sum1(self.n)
        for k, phase in enumerate(self.phases):
            headroom = 1 - ca.sum1(self.wanted[k]) if self.has_closed_form(phase.kind) else 1
            margins.append(self.present[k] * phase.amount + (1 - self.present[k]) * headroom * total)
        for j, k in self.pairs:
            both = self.present[j] * self.present[k]
            margins.append(total * (both * (separation(self.phases[j], self.phases[k]) - MERGED) + (1 - both)))
        return column(margins)


_SLOTS: WeakKeyDictionary[Any, Slots] = WeakKeyDictionary()


def slots_of(mixture: Any) -> Slots:
    """Blocks and runs share the slots of a mixture, and with them whatever has been derived."""
    if mixture not in _SLOTS:
        mixture._definition.require_fluids_alone("An EquilibriumBlock")
        _SLOTS[mixture] = Slots(mixture._definition.kinds)
    return _SLOTS[mixture]


class Vessel:
    """A block's `Slots`, in the symbols of its model."""

    def __init__(self, block: Equilibrium, slots: Slots) -> None:
        self.slots = slots
        self.conditions = ca.densify(column([block.temperature, block.pressure, *block.amounts]))
        self.parameters = column(ca.symvar(self.conditions))
        self.mode = ca.SX.sym("present", len(slots.names))
        used = [PHASES.index(name) for name in slots.names]
        results = column([*(block.phase_amount[k] for k in used), *(x for k in used for x in block.fractions[k])])
        # Conditions that use the block's own results must see them as variables of the model, like any other.
        is_looped = not set(entry_keys(results)).isdisjoint(entry_keys(self.parameters))
        own = ca.SX.sym("result", results.numel()) if is_looped else results
        self.unknowns = column([own, ca.SX.sym("internal", slots.unknowns.numel() - own.numel())])
        self.symbols = column([self.parameters, self.unknowns, self.mode])
        # A view may go on after the flags of its mode.
        self.own = slice(self.parameters.numel(), self.parameters.numel() + self.unknowns.numel())
        self.flags = slice(self.own.stop, self.symbols.numel())
        self._copies = list(zip(ca.vertsplit(results), ca.vertsplit(own), strict=True)) if is_looped else []
        self._block = block
        self._conditions = Kernel([self.parameters], [self.conditions])
        self._margins = Kernel([self.symbols], [self.translate(slots.margins)])
        self.given, self._forms = slice(self.own.start), dict[int, str]()

    def shared(self, name: Hashable, build: Callable[[], Any], conditions: ca.SX | None = None) -> Any:
        """What `build` gives, once for all vessels of the mixture whose `conditions` (by default all) have one form."""
        conditions = self.conditions if conditions is None else conditions
        if id(conditions) not in self._forms:
            self._forms[id(conditions)] = form_of(conditions, column(ca.symvar(conditions)))
        built, key = self.slots.built, (name, self._forms[id(conditions)])
        if key not in built:
            if len(built) >= MAX_BUILT:
                built.clear()
            built[key] = build()
        return built[key]

    def translate(self, expression: ca.SX, conditions: ca.SX | None = None) -> ca.SX:
        """An expression of the slots' symbols, in those of the model, by default at the block's own conditions."""
        slots, conditions = self.slots, self.conditions if conditions is None else conditions
        old = column([slots.T, slots.P, slots.n, slots.unknowns, slots.present])
        return ca.substitute(expression, old, column([conditions, self.unknowns, self.mode]))

    def derived_at(self, conditions: ca.SX) -> list[tuple[ca.SX, ca.SX]]:
        """The phases' enthalpies and volumes, and all results of the names that this mixture never uses."""
        slots, block, symbols, values = self.slots, self._block, [], []
        for index, name in enumerate(PHASES):
            symbols += [block.phase_enthalpy[index], block.phase_volume[index]]
            if name not in slots.names:
                symbols += [block.phase_amount[index], *block.fractions[index]]
                values += [ca.SX.zeros(3), slots.n / ca.sum1(slots.n)]
                continue
            k = slots.names.index(name)
            kind, amount, x, packing = slots.phases[k]
            state = (x, packing, slots.T, slots.P)
            molar = column([slots.kinds[kind].enthalpy(*state), slots.kinds[kind].properties(*state).volume])
            values.append(ca.if_else(slots.present[k], amount * molar, 0))
        symbols += block.roles
        values += [self.by_name(slots.present), self.by_name(slots.lightest), slots.gas_margin]
        translated = self.translate(ca.densify(column(values)), conditions)
        return [*self._copies, *zip(symbols, ca.vertsplit(translated), strict=True)]

    def by_name(self, by_slot: ca.SX) -> ca.SX:
        """An entry for each of `PHASES`, with 0 for the names that this mixture never uses."""
        names = self.slots.names
        return column([by_slot[names.index(name)] if name in names else 0.0 for name in PHASES])

    def conditions_at(self, view: np.ndarray) -> np.ndarray:
        """T, P and the amounts."""
        return self._conditions(view[: self.own.start])[0].copy()

    def margins(self, view: np.ndarray) -> np.ndarray:
        return self._margins(view[: self.flags.stop])[0].copy()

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
            for k in np.flatnonzero(view[self.flags]).tolist()
        }
        return Contents(conditions[0], conditions[1], conditions[2:], own[-size:], phases)

    def pack(self, view: np.ndarray, contents: Contents) -> np.ndarray:
        """The view's parameters with other phases and activities."""
        slots = self.slots
        absent = VesselPhase(0, 0.0, contents.n / contents.n.sum(), 0.0)
        _, amounts, x, packings = zip(*(contents.phases.get(k, absent) for k in range(len(slots.names))), strict=True)
        mode = [k in contents.phases for k in range(len(slots.names))]
        own = [amounts, *x, packings if slots.is_cubic else (), contents.activities]
        return np.concatenate([view[: self.own.start], *own, mode, view[self.flags.stop :]])
