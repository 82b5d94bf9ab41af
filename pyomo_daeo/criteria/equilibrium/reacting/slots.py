"""The equations of a vessel with reactions or solids.

A solid has a slot, and an activity that is 1 while it is present. The mode holds a basis of major species, as a matrix
M whose column j gives what species j is made of. With G the standard potentials, each species has one equation:

    in the basis:  (M (moles - fed))_j = 0,      outside it:  ln a_j + G_j = sum_i M_ij (ln a_i + G_i).

On the right, an activity is bent to stay positive within `FLOOR` of zero. So the equations stay smooth and regular
while an element passes through zero. A row that solids leave empty is *pinned*: see `modes`.
"""

from functools import cached_property, reduce
from typing import Any

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.equations import MOST_OWED, Contents, Slots, VesselPhase
from pyomo_daeo.criteria.equilibrium.reacting.modes import FLOOR, NEGLIGIBLE, Mode, ModeChooser, unfelt, unresolved
from pyomo_daeo.criteria.equilibrium.traces import LEAST_RESOLVED, LEAST_SHARE, OVERDRAFT
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.thermo.calculator import _LOCK

# The basis changes when the species that are made of one of its own outgrow that by this factor.
OUTGROWN = 300.0


class ReactingSlots(Slots):
    """Its amounts `n` are those fed, times `weights`. Their sum is conserved, though single ones may be negative."""

    def __init__(self, definition: Any) -> None:
        self.network = network = definition.network
        self._fractions = [network.fractions(solid) for solid in network.solids]
        super().__init__(definition)
        self._species_weights = network.conserved_weights()
        self.weights = self._species_weights[network.places]
        count, species = len(self.names), len(network.species)
        rest = ca.SX.sym("mode", Mode.length(count, species) - count)
        self.mode = column([self.present, rest])
        self.parts = Mode.of(self.mode, count, species)
        self._matrix = ca.reshape(self.parts.matrix, species, species).T
        self._all_activities = column([self.activities, self.saturations])
        self._spread = np.eye(species)[:, network.places] / self.weights
        standard, *self._solid_properties = network.standard(self.T, self.P)
        log_scale, solids = self.log_scale, ca.SX.zeros(len(network.solids))
        self.standard = standard + column([log_scale, solids])
        # An activity times its volatility is about the largest fraction that the species has in any phase.
        volatility = 1 + ca.exp(log_scale) if len(self.kinds) > 1 else ca.SX.ones(self.size)
        self.volatility = column([volatility, solids + 1])
        self._numbers = Kernel([self.T, self.P], [self.standard, self.volatility])
        self._reacts = np.array([any(row[j] for row in network.reactions) for j in range(species)])
        self.is_inert, self.makeup = ~self._reacts[: self.size], np.abs(network.basis.matrix[:, : self.size].T)
        self._chooser = ModeChooser(network.basis, self.size, self.fluids, self._reacts)
        packings = self.packings if self.is_cubic else ca.SX.sym("packing", count)
        self._bulks = Kernel([self.T, self.P, packings], [ca.densify(1 + self.swellings)])
        self.capacities = self._capacities()

    def is_solid(self, phase: VesselPhase) -> bool:
        return phase.kind >= len(self.kinds)

    def response(self, phase: VesselPhase) -> tuple[ca.SX, ca.SX]:
        if self.is_solid(phase):
            return self.saturations[phase.kind - len(self.kinds)], ca.SX(0)
        return super().response(phase)

    def molar(self, phase: VesselPhase) -> ca.SX:
        if self.is_solid(phase):
            return column([each[phase.kind - len(self.kinds)] for each in self._solid_properties])
        return super().molar(phase)

    def made_of(self, phase: VesselPhase) -> np.ndarray:
        matrix = self.network.basis.matrix
        return (
            matrix[:, self.size + phase.kind - len(self.kinds)]
            if self.is_solid(phase)
            else matrix[:, : self.size] @ phase.x
        )

    def overall(self, n: Any) -> Any:
        """What is fed says nothing of the composition, so an absent fluid has equal fractions."""
        return np.full(self.size, 1 / self.size)

    def absent(self, slot: int, n: np.ndarray) -> VesselPhase:
        phase = super().absent(slot, n)
        return phase._replace(x=self._fractions[slot - self.fluids]) if self.is_solid(phase) else phase

    def vertex(self, n: np.ndarray) -> tuple[np.ndarray, np.ndarray | None, int]:
        """See `Conserved.vertex`."""
        with _LOCK:
            return self.network.basis.vertex((self._spread @ n).tolist())

    def scarcest(self, n: np.ndarray) -> tuple[np.ndarray, str]:
        if n.min() < 0 and np.isfinite(n).all():
            _, row, species = self.vertex(n)
            return (np.ones(len(n)) if row is None else row @ self._spread), self.network.species[species]
        return super().scarcest(n)

    def stocks(self, n: ca.SX) -> ca.SX:
        return column([self.parts.closed * self._totals(n), ca.sum1(n)])

    def remnants(self, n: ca.SX) -> ca.SX:
        """Also the total, less the size of each conserved total. Real contents give those at most half of it."""
        matrix = self.network.basis.matrix
        largest = np.abs(matrix / self._species_weights).max(axis=1, keepdims=True)
        totals = ca.sparsify(ca.SX(matrix / (2 * largest) @ self._spread)) @ n
        return column([self.stocks(n), ca.fmax(ca.sum1(n), 0) - ca.fabs(totals)])

    def possible(self, is_fed: np.ndarray) -> np.ndarray:
        # A search needs one component, even among inert solids.
        return is_fed[: self.size] | self._reacts[: self.size] | (not is_fed[: self.size].any())

    def numbers(self, T: float, P: float) -> list[np.ndarray]:
        """Each species' standard potential on the scale of the activities, and its volatility."""
        with _LOCK:
            return [each.copy() for each in self._numbers(T, P)]

    def _bulks_of(self, contents: Contents) -> np.ndarray:
        """By slot, how many times its amount counts, on account of its volume."""
        packings = [contents.phases[k].packing if k in contents.phases else 0.0 for k in range(len(self.names))]
        with _LOCK:
            return self._bulks(contents.T, contents.P, np.array(packings))[0].copy()

    def mode_of(self, contents: Contents) -> tuple[Contents, np.ndarray]:
        with _LOCK, np.errstate(all="ignore"):
            numbers = *self.numbers(*contents[:2]), self._bulks_of(contents)
            contents, mode = self._chooser.choose(contents, self._spread @ contents.n, *numbers)
        joined = {k: self.absent(k, contents.n) for k in np.flatnonzero(mode.present).tolist()}
        return contents._replace(phases=joined | contents.phases), np.concatenate(mode)

    def free_directions(self, contents: Contents) -> np.ndarray:
        """A row for each way in which the phases let the logarithms of the activities move."""
        species = len(self.network.species)
        mode = Mode.of(self.mode_of(contents)[1], len(self.names), species)
        return mode.matrix.reshape(species, species)[mode.pinned > mode.closed]

    def shown(self, mode: np.ndarray) -> np.ndarray:
        parts = Mode.of(mode, len(self.names), len(self.network.species))
        return parts.present > parts.hidden

    def is_derived(self, mode: np.ndarray) -> np.ndarray:
        species = len(self.network.species)
        return np.asarray(Mode.of(mode, len(self.names), species).matrix[:: species + 1][: self.size] == 0)

    def rows_of(self, slot: int) -> tuple[ca.SX, ca.SX]:
        if slot < self.fluids:
            return super().rows_of(slot)
        phase = self.phases[slot]
        rest = ca.vertcat(phase.x - self._fractions[slot - self.fluids], phase.packing)
        return ca.vertcat(self.wanted[slot] - 1, rest), ca.vertcat(phase.amount, rest)

    def balances(self, clipped: bool) -> ca.SX:
        parts, matrix, floors = self.parts, self._matrix, FLOOR / self.volatility
        levels = matrix.T @ (ca.asinh(self._all_activities / (2 * floors)) + ca.log(floors) + self.standard)
        reactions = self._all_activities - ca.exp(levels - self.standard)
        totals = self._totals(self.n)
        totals += parts.closed * ca.fmax(-totals, 0) if clipped else 0
        rows = ca.if_else(ca.diag(matrix), ca.if_else(parts.pinned, self._pins, self._held - totals), reactions)
        return column([rows[self.size :], rows[: self.size]] if self.network.solids else [rows])

    def _totals(self, n: ca.SX) -> ca.SX:
        return self._matrix @ (ca.sparsify(ca.SX(self._spread)) @ n)

    @cached_property
    def _held(self) -> ca.SX:
        """The totals of the phases."""
        amounts, fluids = ca.vertsplit(self.present * self.amounts), self.fluids
        return self._matrix @ column([self.x[:, :fluids] @ column(amounts[:fluids]), *amounts[fluids:]])

    @cached_property
    def _has_fluid(self) -> ca.SX:
        return 1 - ca.SX(np.prod(ca.vertsplit(1 - self.present[: self.fluids])))

    @cached_property
    def _is_faint(self) -> ca.SX:
        """Whether each fluid is absent or hidden."""
        return ca.SX(np.prod(ca.vertsplit(1 - (self.present - self.parts.hidden)[: self.fluids])))

    @cached_property
    def _scales(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        """The arguments of `unresolved`, for all rows."""
        fed = ca.sparsify(ca.SX(self._spread)) @ self.n
        return ca.sum1(self.n), 1 + ca.dot(self.present, self.swellings), ca.fabs(self._matrix) @ ca.fabs(fed)

    @cached_property
    def _holdings(self) -> tuple[ca.SX, ca.SX]:
        """By row and slot, the size of a mole's terms in a balance that a fluid depends on; and by row, all its terms.

        So a trace has its own measure, whether it is an element's or a difference, as that of lime in calcite is.
        """
        solids = ca.SX.eye(len(self.names) - self.fluids)
        sizes = ca.fabs(self._matrix[:, : self.size]) @ self.x[:, : self.fluids]
        # A present solid is in the basis.
        sizes = ca.horzcat(sizes, ca.vertcat(ca.SX(self.size, solids.size1()), solids))
        sizes = ca.diag((1 - self.parts.pinned) * (1 - self._is_faint)) @ sizes
        return sizes, ca.fmax(sizes @ (self.present * self.amounts), 0)

    def _capacities(self) -> ca.SX:
        sizes, moles = self._holdings
        moles = moles + unresolved(*self._scales) / OVERDRAFT
        limits = (ca.if_else(shares > LEAST_SHARE, moles / shares, np.inf) for shares in ca.horzsplit(sizes))
        return ca.densify(column([reduce(ca.fmin, ca.vertsplit(each)) for each in limits]))

    def debts(self, factor: ca.SX) -> list[ca.SX]:
        """Also a guard for each phase, with the rows' `_holdings` in the place of x and n."""
        sizes, moles = self._holdings
        allowed = factor * (MOST_OWED * moles / ca.sum1(self.n) + LEAST_RESOLVED)
        rows = (shares.row() for shares in ca.horzsplit(sizes))
        return [*super().debts(factor), *(self.debt(k, sizes[j, k], allowed[j]) for k, j in enumerate(rows))]

    @cached_property
    def _pins(self) -> ca.SX:
        """The positive terms of each row, less its ratio times the negative ones."""
        size, fluids, sizes = self.size, self.fluids, self._all_activities * self.volatility
        x = self.x[:, :fluids] @ self.present[:fluids] + (1 - self._has_fluid) * sizes[:size]
        rows = []
        for j, row in enumerate(ca.vertsplit(self._matrix)):
            solids = (1 - self.parts.fluid_alone[j]) * self.saturations
            rows.append((row + (1 - self.parts.ratio[j]) * ca.fmax(-row, 0)) @ column([x, solids]))
        return ca.if_else(self.parts.at_zero, sizes, column(rows))

    @cached_property
    def _held_if_pinned(self) -> ca.SX:
        """The totals of the phases in pinned rows, without terms that the pins cancel and intervals would not.

        A component's row is pinned by ratio only beside at most one fluid, whose positive terms are then known.
        """
        size, fluids, amounts = self.size, self.fluids, self.present * self.amounts
        rows, moles = self._matrix[:size, :], self.x[:, :fluids] @ column(ca.vertsplit(amounts)[:fluids])
        surplus = (self.parts.ratio[:size] - 1) * (ca.fmax(-rows[:, :size], 0) @ moles)
        by_ratio = surplus + rows[:, size:] @ column(ca.vertsplit(amounts)[fluids:])
        held, at_zero = ca.vertsplit(self._held), self.parts.at_zero[:size]
        return column([at_zero * column(held[:size]) + (1 - at_zero) * by_ratio, *held[size:]])

    @cached_property
    def margins(self) -> ca.SX:
        """After those of the phases: for each hidden phase, for each basic component, and two for each pinned row."""
        parts, total, size = self.parts, ca.sum1(self.n), self.size
        bulky = self.present * self.amounts * (1 + self.swellings)
        hidden = parts.hidden * (2 * NEGLIGIBLE * total - bulky) + (1 - parts.hidden) * total
        sizes, squares = (self._all_activities * self.volatility)[:size], self._matrix[:size, :size] ** 2
        others = (squares / (squares + 1e-4) * (1 - np.eye(size))) @ sizes
        own = sizes + parts.closed[:size] * ca.fmax(-sizes, 0)
        matters = ca.diag(self._matrix)[:size] * self._has_fluid
        majors = total * (matters * (own + NEGLIGIBLE / 10 - others / OUTGROWN) + (1 - matters))
        unmet = parts.pinned * (self._held_if_pinned - self._totals(self.n))
        fluid = ca.fmax(ca.sum1(bulky[: self.fluids]), 0)
        # It is magnified, so that the proof's tolerance on a guard shrinks with the limit.
        unmet *= ca.fmax(2 * NEGLIGIBLE * total / unfelt(*self._scales, fluid, self._is_faint), 1)
        allowed = total * (2 * NEGLIGIBLE + (1 - parts.pinned))
        return column([self.phase_margins(), hidden, majors, allowed - unmet, allowed + unmet])
