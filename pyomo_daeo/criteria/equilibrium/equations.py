"""A vessel's unknowns and equations, and the numbers in a view of them.

Each phase name has a *slot* with an amount, mole fractions and a packing. The phases share the *activities*
a_i = f_i/s_i, fugacities over a scale that keeps them of order 1. With gamma_i = phi_i/s_i,

    x_ik = a_i/gamma_i(x_k),   sum_i x_ik = 1,   sum_k amount_k x_ik = n_i.

There is no logarithm of a fraction, so the equations stay smooth while a component passes through zero.
"""

from collections.abc import Hashable, Sequence
from functools import cached_property, reduce
from itertools import combinations
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.traces import LEAST_RESOLVED
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.model import PHASES
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind
from pyomo_daeo.thermo.models.pure import R

# Two phases of one kind are one once their `separation` is below this. Near a critical point a split's depth
# falls with the square of the separation, so the phase that they merge into is stable to well within the gap.
MERGED = 4e-6
# A guard that is negative by less than this fraction of the total amount may owe that to rounding.
ROUNDING = 1e-9
# A phase with a negative amount may owe this part of a component. That is the tighter limit for a layer of a trace.
MOST_OWED = 100 * ROUNDING
# The rounding error of a tangent-plane distance, and of an amount beside the total.
NOISE = 1e-14
# The same part of the moles is at most about this many times as large a part of the volume; see `Slots.swellings`.
SWELLING = 1e3
# The molar volume (m³/mol) that stands for any liquid or solid, whether the mixture gives it one or not.
CONDENSED = 1e-5
# In a `separation`, fractions below this count no more than it does.
DILUTE = 1e-3


class VesselPhase(NamedTuple):
    """`kind` is an index into the mixture's kinds."""

    kind: int
    amount: float
    x: np.ndarray
    packing: float


class Contents(NamedTuple):
    """A view in physical terms. `phases` holds those present, by slot. The solids' `activities` come last."""

    T: float
    P: float
    n: np.ndarray
    activities: np.ndarray
    phases: dict[int, VesselPhase]


def separation(first: VesselPhase, second: VesselPhase) -> Any:
    """A squared distance, in which a difference of small fractions counts for more. It takes symbols too, by column."""
    weighted = (first.x - second.x) ** 2 / (first.x + second.x + DILUTE)
    total = weighted.sum() if isinstance(weighted, np.ndarray) else ca.sum1(weighted)
    return total + (first.packing - second.packing) ** 2 / 10


class Slots:
    """A mixture's equations, in symbols of their own. `kind_of` gives each slot's kind."""

    # For each amount, the factor that makes their sum a measure of the contents.
    weights: np.ndarray
    # For each component, whether no reaction or solid takes it up.
    is_inert: np.ndarray
    # By component, the size of its share in each quantity that is conserved.
    makeup: np.ndarray
    # By slot, the amount that would take up all of some total that reactions or solids conserve, if there are any.
    capacities: ca.SX | None = None

    def __init__(self, definition: Any) -> None:
        kinds: Sequence[PhaseKind] = definition.kinds
        self.fed, solids = definition.fed, definition.solids
        self.kinds, self.size, self.is_cubic = kinds, kinds[0].size, kinds[0].has_packing
        self.coldest = definition.lowest_temperature(np.ones(self.size, dtype=bool))
        liquids = 0 if not kinds[-1].can_be_liquid else 1 if kinds[-1].has_closed_form or self.size == 1 else 3
        self.names = PHASES[0 if kinds[0].can_be_vapor else 1 : 1 + liquids]
        self.kind_of = [0 if name == "vapor" else len(kinds) - 1 for name in self.names]
        self.fluids, self.weights = len(self.names), np.ones(len(self.fed))
        self.is_inert, self.makeup = np.ones(self.size, dtype=bool), np.eye(self.size)
        # A solid's kind follows those of the fluids.
        self.names = (*self.names, *solids)
        self.kind_of += range(len(kinds), len(kinds) + len(solids))
        count = len(self.names)
        # What vessels have built, by the form of their conditions.
        self.built: dict[Hashable, Any] = {}
        self.T, self.P, self.n = ca.SX.sym("T"), ca.SX.sym("P"), ca.SX.sym("n", len(self.fed))
        self.amounts, self.x = ca.SX.sym("amount", count), ca.SX.sym("x", self.size, count)
        self.packings = ca.SX.sym("packing", count) if self.is_cubic else ca.SX.zeros(count)
        self.activities, self.present = ca.SX.sym("activity", self.size), ca.SX.sym("present", count)
        self.saturations, self.mode = ca.SX.sym("saturation", len(solids)), self.present
        self.log_scale = kinds[-1].log_scale(self.T, self.P)
        packings = [self.packings] if self.is_cubic else []
        self.unknowns = column([self.amounts, ca.vec(self.x), *packings, self.saturations, self.activities])
        self.phases = [
            VesselPhase(kind, self.amounts[k], self.x[:, k], self.packings[k]) for k, kind in enumerate(self.kind_of)
        ]
        # For each slot, the fractions that the activities call for, and the equation of state's residual.
        self.wanted, self.pressure_residuals = zip(*map(self.response, self.phases), strict=True)

    @cached_property
    def log_scale_at(self) -> Kernel:
        return Kernel([self.T, self.P], [self.log_scale])

    def has_closed_form(self, kind: int) -> bool:
        """Whether a phase of this kind has one composition for given activities, and so needs no search."""
        return kind >= len(self.kinds) or self.kinds[kind].has_closed_form

    def molar(self, phase: VesselPhase) -> ca.SX:
        """A phase's molar enthalpy and volume."""
        return self.kinds[phase.kind].molar(phase.x, phase.packing, self.T, self.P)

    def made_of(self, phase: VesselPhase) -> np.ndarray:
        """What one mole of a phase holds of all that is conserved."""
        return phase.x

    def overall(self, n: Any) -> Any:
        """The fractions of an absent phase. It takes symbols too."""
        return n / (n.sum() if isinstance(n, np.ndarray) else ca.sum1(n))

    def absent(self, slot: int, n: np.ndarray) -> VesselPhase:
        return VesselPhase(self.kind_of[slot], 0.0, self.overall(n), 0.0)

    def scarcest(self, n: np.ndarray) -> tuple[np.ndarray, str]:
        """The weights of the sum of amounts that is most overdrawn, if any is, and the species that it stands for."""
        return np.eye(len(n))[n.argmin()], self.fed[n.argmin()]

    def stocks(self, n: ca.SX) -> ca.SX:
        """Sums of amounts that cannot be negative."""
        return n

    def remnants(self, n: ca.SX) -> ca.SX:
        """Sums of amounts that, beside a small total, are far below zero unless all that is conserved is small."""
        return n

    def possible(self, is_fed: np.ndarray) -> np.ndarray:
        """Which components there may be, given which amounts are not zero."""
        return is_fed

    def mode_of(self, contents: Contents) -> tuple[Contents, np.ndarray]:
        """The numbers of the mode, and the contents as they fit it."""
        return contents, np.array([k in contents.phases for k in range(len(self.names))], dtype=float)

    def shown(self, mode: np.ndarray) -> np.ndarray:
        """Whether each phase counts as present for events."""
        return mode[: len(self.names)] != 0

    def is_derived(self, mode: np.ndarray) -> np.ndarray:
        """For each component, whether a reaction gives its activity as an exponential, which cannot be negative."""
        return np.zeros(self.size, dtype=bool)

    def potential(self, kind: int, n: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        return self.kinds[kind].scaled_potential(n, packing, T, P, self.kinds[-1])

    def response(self, phase: VesselPhase) -> tuple[ca.SX, ca.SX]:
        wanted, pressure_residual = self._responses[phase.kind](phase.x, phase.packing, self.T, self.P, self.activities)
        return wanted, pressure_residual

    @cached_property
    def _responses(self) -> list[ca.Function]:
        state, functions = [ca.SX.sym("n", self.size), ca.SX.sym("packing"), self.T, self.P], []
        for kind in self.kinds:
            log_gamma, pressure_residual = kind.scaled_slopes(state[0], state[1], self.T, self.P, self.log_scale)
            outputs = [self.activities * ca.exp(-log_gamma), ca.densify(pressure_residual)]
            functions.append(ca.Function("response", [*state, self.activities], outputs))
        return functions

    def balances(self, clipped: bool) -> ca.SX:
        """An equation for each saturation and activity. If `clipped`, an overdrawn amount counts as zero."""
        is_overdrawn = self.n * ca.sum1(self.n) < 0
        counted = ca.fmax(self.n, 0) if clipped else ca.if_else(is_overdrawn, 0, self.n)
        return self.x @ (self.present * self.amounts) - counted

    def rows_of(self, slot: int) -> tuple[ca.SX, ca.SX]:
        """The equations of a slot's amount, fractions and packing, if its phase is present and if it is absent."""
        phase = self.phases[slot]
        present = column([ca.sum1(phase.x) - 1, phase.x - self.wanted[slot], self.pressure_residuals[slot]])
        return present, column([phase.amount, phase.x - self.absent_fractions, phase.packing])

    @cached_property
    def absent_fractions(self) -> Any:
        return self.overall(self.n)

    @cached_property
    def equations(self) -> ca.SX:
        """One for each unknown. An absent phase has amount 0, the overall composition, and packing 0."""
        return column([self._phase_equations, self.balances(clipped=False)])

    @cached_property
    def clipped_equations(self) -> ca.SX:
        clipped = ca.substitute(self._phase_equations, self.n, ca.fmax(self.n, 0))
        return column([clipped, self.balances(clipped=True)])

    @cached_property
    def _phase_equations(self) -> ca.SX:
        present, absent = map(ca.hcat, zip(*map(self.rows_of, range(len(self.names))), strict=True))
        table = ca.if_else(ca.repmat(self.present.T, present.size1()), present, absent)
        return column([table[0, :].T, ca.vec(table[1:-1, :]), *[table[-1, :].T] * self.is_cubic])

    def curvature(self, slot: int, phase: VesselPhase, towards: VesselPhase) -> ca.SX:
        """That of the Gibbs energy in a slot, which now holds the `phase`, along the way to another."""
        way = np.append(towards.x - phase.x, towards.packing - phase.packing)
        weights = way / np.append(np.where(phase.x > 0, phase.x, 1.0), 1.0)
        residuals = column([self.x[:, slot] - self.wanted[slot], self.pressure_residuals[slot]])
        symbols = column([self.x[:, slot], *[self.packings[slot]] * self.is_cubic])
        return ca.dot(weights, ca.jtimes(residuals, symbols, ca.SX(way[: symbols.numel()]))) / (weights @ way)

    @cached_property
    def gas_margins(self) -> ca.SX:
        """By slot, positive if it holds the gas: a gas-like fluid, beside which each other is denser or not gas-like.

        That is the rule of the static flash. Without an equation of state the names tell, and it is not needed.
        """
        fluids, present = self.phases[: self.fluids * self.is_cubic], self.present.nonzeros()
        own = [present[k] * (self.kinds[0].gas_margin(p.x, p.packing, self.T) + 1) - 1 for k, p in enumerate(fluids)]
        margins = ca.SX.zeros(len(self.names))
        for k, phase in enumerate(fluids):
            leads = (ca.fmax(other.packing - phase.packing, -own[j]) for j, other in enumerate(fluids) if j != k)
            margins[k] = reduce(ca.fmin, leads, own[k])
        return margins

    @cached_property
    def swellings(self) -> ca.SX:
        """By slot, its molar volume over SWELLING times that of a liquid. A negative amount counts 1 + this many times.

        At 0.01 Pa, 1e-9 of a tank's moles would fill it as a gas. A cubic's packing is ln(b/(v - b)).
        """
        if self.is_cubic:
            ratios = ca.vertsplit(ca.exp(-self.packings))[: self.fluids]
        else:
            ratios = [R / CONDENSED * self.T / self.P] * (self.names[0] == "vapor")
        return column([*(ratio / SWELLING for ratio in ratios), *[0.0] * (len(self.names) - len(ratios))])

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The slots that could merge."""
        return [(j, k) for j, k in combinations(range(len(self.names)), 2) if self.kind_of[j] == self.kind_of[k]]

    @cached_property
    def margins(self) -> ca.SX:
        return self.phase_margins()

    @cached_property
    def guards(self) -> ca.SX:
        """Where the steps pause for the proof. A margin may rest at zero, as that of the liquid on a dry tray does."""
        return self.margins + NOISE * ca.sum1(self.n)

    def debts(self, factor: ca.SX) -> list[ca.SX]:
        """A guard for each fluid: min(amount, 0) x_i >= -factor (MOST_OWED n_i + LEAST_RESOLVED total), for inert i."""
        inert, per_total = np.flatnonzero(self.is_inert).tolist(), 1 / ca.sum1(self.n)
        stocks = [ca.fmax(self.n[i] / self.weights[i] * per_total, 0) for i in inert]
        allowed = column([factor * (MOST_OWED * stock + LEAST_RESOLVED) for stock in stocks])
        return [self.debt(k, self.x[inert, k], allowed) for k in range(self.fluids if inert else 0)]

    def debt(self, slot: int, shares: ca.SX, allowed: ca.SX) -> ca.SX:
        """Negative if the slot owes more than is `allowed` of the total. It goes on rising with a positive amount."""
        amount = self.amounts[slot] * (1 / ca.sum1(self.n)) + (1 - self.present[slot])
        return ca.fmax(amount, 0) + reduce(ca.fmin, ca.vertsplit(ca.fmin(amount, 0) * shares + allowed))

    def phase_margins(self) -> ca.SX:
        """A guard for each slot and then each pair. That of a present phase is its amount.

        An absent phase of closed form is stable while the fractions that it would have sum to at most 1. An overdrawn
        component must not make room for the others.
        """
        total, present, kinds = ca.sum1(self.n), self.present, enumerate(self.kind_of)
        sums = [ca.sum1(ca.fmax(self.wanted[k], 0)) if self.has_closed_form(kind) else 0.0 for k, kind in kinds]
        margins = present * self.amounts + (1 - present) * (1 - column(sums)) * total
        if not self.pairs:
            return margins
        sides = [list(side) for side in zip(*self.pairs, strict=True)]
        first, second = (VesselPhase(0, 0.0, self.x[:, side], self.packings[side, :].T) for side in sides)
        both = present[sides[0]] * present[sides[1]]
        return column([margins, total * (both * (separation(first, second).T - MERGED) + (1 - both))])
